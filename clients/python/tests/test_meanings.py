"""What frames, geometries, narrow floats and times are taken to mean."""

from datetime import UTC, datetime, timedelta, timezone

import geopandas
import numpy as np
import pandas
import pytest
import shapely

import nigh

PARIS = (2.35, 48.85)


@pytest.mark.parametrize(
    "names", [("latitude", "longitude"), ("stop_lat", "stop_lon"), ("lats", "lons"), ("Y", "X")]
)
def test_the_names_of_columns_decide_their_order(create, names):
    places = create(metric="haversine")
    frame = pandas.DataFrame([PARIS[::-1]], columns=names)
    places.upsert(frame, ["paris"])
    places.upsert_zones(shapely.box(2, 48, 3, 49), "zone")
    assert places.get("paris").coordinates == PARIS
    for queries in [frame, frame[list(names[::-1])], frame.to_records(index=False)]:
        assert places.knn_batch(queries, k=1)[0].tolist() == [[0]]
        assert places.radius_batch(queries, 1)[1].tolist() == ["paris"]
        assert places.locate_batch(queries)[0].tolist() == ["zone"]
        assert [found.distance for found in places.nearest(queries)] == [0]
    row = frame.iloc[0]
    assert places.knn(row, k=1)[0].distance == 0 and places.locate(row) == ["zone"]
    assert [found.distance for found in places.iter_nearest(row)] == [0]
    for rows in [[row], list(frame.itertuples(index=False))]:
        assert places.knn_batch(rows, k=1)[0].tolist() == [[0]]
    for region in [nigh.Ball(row, 1000), nigh.Box(row - 1, row + 1)]:
        assert places.count(region=region) == len(list(places.scan(region=region))) == 1
    with places.watch(row, k=1) as changes:
        assert next(changes).entered[0].distance == 0
    places.update(frame + [1, 0], ids=["paris"])
    assert places.get("paris").coordinates == (2.35, 49.85)


def test_in_a_plane_names_keep_their_order_and_warn(create):
    plane = create(2)
    for names, match in [
        (["lon", "lat"], "degrees"),
        (["lat", "lon"], "degrees"),
        (["y", "x"], "that order"),
    ]:
        with pytest.warns(nigh.NighWarning, match=match):
            plane.upsert(pandas.DataFrame([[1, 2]], columns=names), ["a"])
        assert plane.get("a").coordinates == (1, 2)
    plane.upsert(pandas.DataFrame([[1, 2]], columns=["x", "y"]), ["a"])


def test_the_crs_of_geometries_counts(create):
    degrees = geopandas.GeoSeries([shapely.Point(PARIS)], crs=4326)
    meters = degrees.to_crs(3857)
    sphere, plane = create(metric="haversine"), create(2)
    for use in [
        lambda collection, values: collection.upsert(values, ["a"]),
        lambda collection, values: collection.knn_batch(values, k=1),
        lambda collection, values: collection.upsert_zones(values.to_frame("geometry"), ["z"]),
        lambda collection, values: collection.count(region=nigh.Shape(values, 5)),
        lambda collection, values: list(collection.scan(region=values)),
    ]:
        with pytest.warns(nigh.NighWarning) as warned:
            use(plane, degrees)
        assert "degrees of WGS 84" in str(warned[0].message)
        with pytest.raises(ValueError, match=r"Pseudo-Mercator.*to_crs\(4326\)"):
            use(sphere, meters)
        use(sphere, degrees)
        use(create(2), meters)


def test_other_angles_old_datums_and_meters_among_degrees_are_noticed(create):
    degrees = geopandas.GeoSeries([shapely.Point(PARIS)], crs=4326)
    sphere, plane = create(metric="haversine"), create(2)
    with pytest.raises(ValueError, match="from Greenwich"):
        sphere.upsert(degrees.to_crs(4807), ["a"])
    with pytest.warns(nigh.NighWarning, match="ED50"):
        sphere.upsert(degrees.to_crs(4230), ["a"])
    plane.upsert(PARIS, "a")
    with pytest.warns(nigh.NighWarning, match="Lambert-93.*look like degrees"):
        plane.knn_batch(degrees.to_crs(2154), k=1)


def test_a_whole_geodataframe_works_and_a_row_without_a_point_is_named(create):
    places = create(metric="haversine")
    frame = geopandas.GeoDataFrame({"name": ["Paris"]}, geometry=[shapely.Point(PARIS)], crs=4326)
    places.upsert(frame, frame.index, frame)
    assert places.get(0) == nigh.Point("0", PARIS, {"name": "Paris"}, None)
    assert places.knn_batch(frame, k=1)[1].tolist() == [["0"]]
    for bad, found in [
        (None, "no geometry"),
        (shapely.Point(), "an empty Point"),
        (shapely.box(0, 0, 1, 1), "a Polygon"),
    ]:
        with pytest.raises(ValueError, match=rf"coordinates\[1\]: got {found}"):
            places.upsert(geopandas.GeoSeries([shapely.Point(PARIS), bad]), ["a", "b"])
    with pytest.raises(ValueError, match=r"coordinates\[0\]: got no geometry"):
        places.upsert(geopandas.GeoSeries([None]), ["a"])


def test_a_datetime_parameter_compares_as_an_instant(create):
    points = create(1)
    new_york = timezone(timedelta(hours=-5))
    seen = datetime(2026, 3, 1, 9, tzinfo=new_york)
    points.upsert([0], "a", {"seen": seen, "local": datetime(2026, 3, 1, 9)})
    noon = datetime(2026, 3, 1, 12, tzinfo=UTC)
    for time in [noon, pandas.Timestamp(noon)]:
        assert points.delete_where(where="seen < :t", parameters={"t": time}).deleted == 0
        assert points.count(where="seen > TIMESTAMP :t", parameters={"t": time}) == 1
    assert points.count(where="seen IN (:some)", parameters={"some": [seen.astimezone(UTC)]}) == 1
    assert points.update(ids="a", only_if="seen < :t", parameters={"t": noon}).skipped == [0]

    naive = {"t": datetime(2026, 3, 1, 12)}
    assert points.count(where="local < :t", parameters=naive) == 1
    with pytest.warns(nigh.NighWarning, match="TIMESTAMP"):
        points.count(where="seen < :t", parameters=naive)


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]", "float16"])
def test_a_narrow_float_is_exact_as_a_coordinate_and_shortest_as_an_attribute(create, dtype):
    points = create(1)
    narrow = np.float32([[4.1], [0]])
    points.upsert(narrow, ["a", "b"], pandas.DataFrame({"stars": [4.1, None]}, dtype=dtype))
    assert points.get("a") == nigh.Point("a", (float(narrow[0, 0]),), {"stars": 4.1}, None)
    assert points.get("b").attributes == {}
    points.upsert([0], "c", {"stars": narrow[0, 0], "all": narrow})
    assert points.get("c").attributes == {"stars": 4.1, "all": [[4.1], [0]]}
    assert points.count(where="stars >= 4.1 AND stars = :n", parameters={"n": narrow[0, 0]}) == 2


def test_great_circles_are_an_argument_of_a_shape_and_of_many_zones(create, client):
    places = create(metric="haversine")
    places.upsert([[-107.5, 49.4], [-107.5, 40.3]], ["north", "south"])
    states = shapely.box(-120, 40, -95, 49)
    assert [it.id for it in places.scan(region=nigh.Shape(states, great_circles=True))] == ["north"]
    places.upsert_zones([states.wkt], ["states"], great_circles=True)
    assert [zone.shape for zone in places.zones()] == [nigh.Shape(states.wkt, 0, great_circles=True)]
    assert places.locate([-107.5, 49.4]) == ["states"]
    assert client.cluster().zone_limits.max_polygon_vertices == 1_000_000


def test_a_shape_too_long_as_geojson_is_sent_as_wkb(create):
    places = create(metric="haversine")
    places.upsert(PARIS, "paris")
    assert places.count(region=shapely.Point(PARIS).buffer(1, quad_segs=120_000)) == 1
