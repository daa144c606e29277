"""Coordinate systems against pyproj (PROJ), on files that GDAL, geopandas and laspy write."""

import json
import re
import uuid

import geopandas
import laspy
import numpy as np
import pyarrow.parquet as pq
import pyproj
import pytest
import shapely

GEOD = pyproj.Geod(ellps="WGS84")

MAP_EDGE = 20_037_508.342789244

# Each has a place within its region.
SYSTEMS = {
    "UTM north": (32632, 9.2, 48.8),
    "UTM south": (32756, 151.2, -33.9),
    "UTM on ETRS89": (25833, 13.4, 52.5),
    "New York, US feet": (2263, -73.9, 40.7),
    "California, US feet": (2227, -122.3, 37.7),
    "Arizona, international feet": (2223, -112.0, 33.4),
    "Illinois on NAD27, US feet": (26771, -87.9, 41.8),
    "Britain": (27700, -1.5, 53.0),
    "France": (2154, 2.35, 48.85),
    "Germany, west": (31467, 9.2, 48.8),
    "Germany, east": (31468, 12.4, 52.5),
    "Japan": (6677, 139.7, 35.7),
    "Japan on Tokyo": (30169, 139.7, 35.7),
    "Netherlands": (28992, 5.1, 52.1),
    "Switzerland": (2056, 8.0, 46.9),
    "Europe": (3035, 20.0, 60.0),
    "Web Mercator": (3857, -70.0, -40.0),
    "Antarctica": (3031, 100.0, -80.0),
}


def write(frame, path):
    if path.suffix == ".parquet":
        frame.to_parquet(path)
    else:
        frame.to_file(path)
    return path


def meters_apart(ours, theirs):
    return GEOD.inv(*np.transpose(ours), *np.transpose(theirs))[2]


@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".geojson", ".parquet"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_points_are_reprojected_as_pyproj_does(imported, tmp_path, name, suffix):
    code, *center = SYSTEMS[name]
    degrees = center + np.random.default_rng(code).uniform(-0.2, 0.2, (50, 2))
    frame = geopandas.GeoDataFrame(geometry=shapely.points(degrees), crs=4326).to_crs(code)
    ours = imported(write(frame, tmp_path / f"t{suffix}"), "--metric", "haversine")
    theirs = shapely.get_coordinates(frame.to_crs(4326).geometry)
    assert meters_apart([point["coordinates"] for point in ours], theirs).max() < 0.01


@pytest.mark.parametrize("form", ["WKT1_ESRI", "WKT1_GDAL", "WKT2_2019", "PROJJSON"])
@pytest.mark.parametrize("code", [2154, 2263, 3005, 31467, 2056, 3078, 5514, 3857, 3035, 28992, 3448])
def test_a_definition_without_a_code_is_read_in_each_spelling(imported, tmp_path, code, form):
    known = pyproj.CRS(code)
    own = pyproj.CRS(
        {key: value for key, value in known.to_json_dict().items() if key != "id"} | {"name": "own"}
    )
    area = known.area_of_use
    place = (0.4 * area.west + 0.6 * area.east, 0.4 * area.south + 0.6 * area.north)
    x, y = pyproj.Transformer.from_crs(4326, known, always_xy=True).transform(*place)
    system = {"wkt": own.to_json() if form == "PROJJSON" else own.to_wkt(form)}
    path = tmp_path / "t.json"
    path.write_text(json.dumps({"spatialReference": system, "features": [{"geometry": {"x": x, "y": y}}]}))
    # EPSG has several equally good shifts for the Czech datum.
    tolerance = 1 if code == 5514 else 0.01
    assert meters_apart(imported(path, "--metric", "haversine")[0]["coordinates"], place) < tolerance


def test_the_stated_error_covers_that_of_going_without_a_grid(command, tmp_path):
    """The Ordnance Survey's guide gives this station in both systems, which OSTN15 joins."""
    caister = shapely.Point(651_409.804, 313_177.450)
    path = write(geopandas.GeoDataFrame(geometry=[caister], crs=27700), tmp_path / "t.gpkg")
    said = command("import", "caister", path, "--metric", "haversine").stderr
    stated = float(re.search(r"within about ([\d.]+) m; a grid would do better", said)[1])
    [point] = json.loads(command("export", "caister", "--format", "json").stdout)
    assert 0.1 < meters_apart(point["coordinates"], [1.716073972, 52.658007833]) < 2 * stated


@pytest.mark.parametrize(
    ("code", "shape"),
    [
        (2154, shapely.box(3e5, 63e5, 9e5, 70e5).difference(shapely.box(5e5, 65e5, 6e5, 66e5))),
        (32660, shapely.box(5e5, 60e5, 9e5, 66e5).difference(shapely.box(75e4, 62e5, 85e4, 63e5))),
        (3031, shapely.box(-9e5, -8e5, 7e5, 6e5).difference(shapely.box(-1e5, -1e5, 2e5, 1e5))),
        (3031, shapely.Polygon([(0, 0), (9e5, 1e5), (2e5, 8e5)])),
        (3857, shapely.Polygon([(-2e7, -5e6), (2e7, -5e6), (2e7, 5e6)])),
        (3857, shapely.box(-MAP_EDGE, -8e6, MAP_EDGE, 8e6)),
        (3857, shapely.box(-MAP_EDGE, 0, 0, 8e6)),
    ],
    ids=[
        "France",
        "across the antimeridian",
        "around a pole",
        "from a pole",
        "half the map",
        "a band",
        "a tile",
    ],
)
def test_a_reprojected_zone_holds_what_it_holds_on_its_map(nigh, command, tmp_path, code, shape):
    name = uuid.uuid4().hex
    path = write(geopandas.GeoDataFrame(geometry=[shape], crs=code), tmp_path / "t.gpkg")
    ran = command("zones", "import", name, path, "--metric", "haversine")
    assert ran.returncode == 0 and "warning" not in ran.stderr, ran.stderr
    rng = np.random.default_rng(1)
    along = shapely.line_interpolate_point(shape.boundary, rng.random(4000), normalized=True)
    spots = shapely.get_coordinates(along) + rng.normal(size=(4000, 2)) * rng.choice([1, 1e4], (4000, 1))
    spots = spots[shapely.distance(shape.boundary, shapely.points(spots)) > 0.05]
    spots = spots[np.abs(spots[:, 0]) < MAP_EDGE]
    degrees = np.transpose(pyproj.Transformer.from_crs(code, 4326, always_xy=True).transform(*spots.T))
    messages = nigh.stub.Locate(nigh.pb.LocateRequest(collection=name, queries=degrees.ravel()))
    assert [count == 1 for it in messages for count in it.counts] == shapely.contains_xy(
        shape, *spots.T
    ).tolist()


def test_a_scan_is_reprojected_and_keeps_its_height(imported, tmp_path):
    for version, point_format in [("1.2", 1), ("1.4", 6)]:
        scan = laspy.create(point_format=point_format, file_version=version)
        scan.header.add_crs(pyproj.CRS(25832))
        scan.x, scan.y, scan.z = [500_000], [5_400_000], [250]
        scan.write(tmp_path / "t.las")
        [point] = imported(tmp_path / "t.las", "--metric", "haversine")
        theirs = pyproj.Transformer.from_crs(25832, 4326, always_xy=True).transform(500_000, 5_400_000)
        assert meters_apart(point["coordinates"], theirs) < 0.01 and point["attributes"]["z"] == 250


LOCAL = 'ENGCRS["Hall",EDATUM["Door"],CS[Cartesian,2],AXIS["x",east],AXIS["y",north],LENGTHUNIT["metre",1]]'


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("suffix", [".parquet", ".gpkg", ".shp"])
@pytest.mark.parametrize(("crs", "metric"), [(None, "haversine"), (LOCAL, "euclidean"), (7844, "haversine")])
def test_a_local_system_is_a_plane_and_none_is_warned_of(command, tmp_path, suffix, crs, metric):
    frame = geopandas.GeoDataFrame(geometry=shapely.points([(10, 20), (30, 60)]), crs=crs)
    path = write(frame, tmp_path / f"t{suffix}")
    said = command("import", "new", path, "--dry-run").stderr
    assert f"{metric})" in said and ("warning" in said) == (crs is None), said
    name = uuid.uuid4().hex
    said = command("zones", "import", name, path, "--buffer", "1").stderr
    assert f"{metric})" in said and ("warning" in said) == (crs is None), said


@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".geojson", ".parquet"])
@pytest.mark.parametrize("code", [4807, 2048], ids=["grads from Paris", "westings and southings"])
def test_a_system_is_refused_or_warned_of_unless_it_is_read_rightly(command, tmp_path, code, suffix):
    place = {4807: (2.35, 48.85), 2048: (18.4, -33.9)}[code]
    frame = geopandas.GeoDataFrame(geometry=[shapely.Point(place)], crs=4326).to_crs(code)
    name = uuid.uuid4().hex
    command("collections", "create", name, "--metric", "haversine")
    ran = command("import", name, write(frame, tmp_path / f"t{suffix}"))
    if ran.returncode == 0 and "warning" not in ran.stderr:
        [point] = json.loads(command("export", name, "--format", "json").stdout)
        assert meters_apart(point["coordinates"], place) < 10
    else:
        assert "ogr2ogr" in ran.stderr or "does not know" in ran.stderr, ran.stderr


def test_a_file_that_declares_spherical_edges_gets_great_circles(command, tmp_path):
    path = write(
        geopandas.GeoDataFrame(geometry=[shapely.box(-120, 40, -95, 49)], crs=4326), tmp_path / "t.parquet"
    )
    table = pq.read_table(path)
    geo = json.loads(table.schema.metadata[b"geo"])
    geo["columns"]["geometry"]["edges"] = "spherical"
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path)
    assert command("zones", "import", "spherical", path).returncode == 0
    for latitude, is_inside in [(49.4, True), (40.3, False)]:
        assert bool(command("locate", "spherical", "--at", f"-107.5,{latitude}").stdout) == is_inside
        command("upsert", "spherical", "a", "--at", f"-107.5,{latitude}")
        assert int(command("count", "spherical", "--shape", path).stdout) == is_inside
