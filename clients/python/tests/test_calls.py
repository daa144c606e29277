"""Each method, with both kinds of client."""

import itertools
import re
import subprocess
import warnings
from datetime import UTC, datetime, timedelta
from pathlib import Path

import geopandas
import numpy as np
import pandas
import pytest
import shapely

import nigh
from nigh.v1 import nigh_pb2
from support import BINARY, Server

PARIS = [2.35, 48.85]


@pytest.fixture
def drivers(create):
    drivers = create(metric="haversine")
    attributes = [{"free": True, "seats": 4}, {"free": False, "seats": 6}, {"free": True, "seats": 2}]
    drivers.upsert([[2.36, 48.85], [2.37, 48.85], [2.39, 48.85]], [7, "8", "nine"], attributes)
    return drivers


def ids(points):
    return [point.id for point in points]


def test_every_call_of_the_service_is_made_somewhere():
    source = "".join(file.read_text() for file in Path(nigh.__file__).parent.glob("*.py"))
    methods = nigh_pb2.DESCRIPTOR.services_by_name["SpatialIndexService"].methods
    assert [method.name for method in methods if f'"{method.name}"' not in source] == []


def test_collections_are_created_described_listed_and_dropped(connect, start):
    client = connect(start().address)
    assert client.is_serving() and client.collections() == []
    client.create("b", 3, "cosine").upsert([1, 2, 3], "x")
    assert client["b"].describe() == nigh.CollectionInfo("b", 3, "cosine", 1, 2)
    client.create("a", metric="haversine")
    assert [(each.name, each.dimensions) for each in client.collections()] == [("a", 2), ("b", 3)]

    assert client.create("b", 3, "cosine", exist_ok=True).count() == 1
    for shape, exist_ok in [((3, "cosine"), False), ((4, "cosine"), True), ((3, "euclidean"), True)]:
        with pytest.raises(nigh.AlreadyExists):
            client.create("b", *shape, exist_ok=exist_ok)
    client.drop("b")
    with pytest.raises(nigh.NotFound) as caught:
        client["b"].count()
    assert (caught.value.reason, caught.value.retry_after) == ("COLLECTION_NOT_FOUND", None)


def test_more_collections_than_one_page_holds_are_listed(start):
    with nigh.connect(start("--max-collections", "2000").address) as client:
        names = [client.create(f"c{number:04}", 1).name for number in range(1001)]
        assert [each.name for each in client.collections()] == names


def test_a_collection_that_another_client_dropped_is_not_found(drivers, server):
    with nigh.connect(server.address) as other:
        other.drop(drivers.name)
    with pytest.raises(nigh.NotFound):
        drivers.count()


def test_knn_filters_and_pages(drivers):
    found = drivers.knn(PARIS, k=3, where="free AND seats >= :n", parameters={"n": np.int8(2)})
    assert found[0] == nigh.Neighbor("7", (2.36, 48.85), {"free": True, "seats": 4}, None, found[0].distance)
    assert ids(found) == ["7", "nine"] and found[0].distance == pytest.approx(731.7, abs=0.1)
    assert ids(drivers.knn(PARIS, 5, after=found[0])) == ["8", "nine"]
    assert ids(drivers.knn(PARIS, max_distance=2000)) == ["7", "8"]
    assert drivers.knn(PARIS, 1, ids_only=True)[0].coordinates == ()


def test_iter_nearest_is_read_only_as_far_as_wanted(client):
    cities = client["cities"]
    with cities.iter_nearest(PARIS) as nearest:
        assert list(itertools.islice(nearest, 3000)) == cities.knn(PARIS, 3000)


def test_nearest_answers_a_stream_and_passes_on_its_error(drivers):
    def queries():
        yield from (PARIS, [0, 0], np.array([2.4, 48.85]))
        raise ZeroDivisionError

    answers = drivers.nearest(queries(), max_distance=5000)
    assert [found and found.id for found in itertools.islice(answers, 3)] == ["7", None, "nine"]
    with pytest.raises(ZeroDivisionError):
        next(answers)
    assert list(drivers.nearest([])) == []


def test_points_are_read_updated_and_deleted(drivers):
    claim = {"ids": 7, "attributes": {"free": False, "seats": None}, "only_if": "free"}
    assert [drivers.update(**claim).skipped for _ in range(2)] == [[], [0]]
    assert drivers.update([[1, 2], [3, 4]], ids=["new", 7]).skipped == [0]
    assert drivers.get(7) == nigh.Point("7", (3, 4), {"free": False}, None) and drivers.get("new") is None
    late = drivers.update(
        [[0, 0]] * 2, ids=[1, 1], attributes=[{"t": 2}, {"t": 1}], newer_by="t", create_missing=True
    )
    assert late.skipped == [1]
    assert ids(drivers.get_many(["nine", "absent", 1])) == ["nine", "1"]
    assert drivers.delete([1, 2]).deleted == 1
    assert drivers.delete_where(where="NOT free").deleted == 2
    assert ids(drivers.scan()) == ["nine"]
    with pytest.raises(nigh.InvalidArgument):
        drivers.delete_where(where=None)


def test_points_expire(drivers):
    soon = datetime(2100, 1, 2, 3, 4, 5, 678, UTC)
    drivers.upsert(PARIS, "dated", expire_time=soon)
    drivers.upsert([PARIS], [0], ttl=3600)
    drivers.update(ids="8", ttl=timedelta(hours=1))
    dated, *timed = drivers.get_many(["dated", 0, 8])
    assert dated.expire_time == soon and len(timed) == 2
    assert all(3000 < (point.expire_time - datetime.now(UTC)).total_seconds() <= 3600 for point in timed)
    with pytest.raises(ValueError, match="no zone"):
        drivers.upsert(PARIS, "dated", expire_time=datetime(2100, 1, 1))


def test_attributes_come_back_as_plain_values(drivers):
    plain = {
        "n": 2**53,
        "x": -0.5,
        "big": 1e300,
        "t": "é'\"",
        "none": None,
        "list": [[], {}, [True]],
        "": {"a": 1},
    }
    others = {
        "numpy": np.array([1.5, 2], np.float32),
        "flag": np.True_,
        "at": datetime(2026, 1, 1, tzinfo=UTC),
    }
    drivers.upsert(PARIS, "all", plain | others)
    found = drivers.get("all").attributes
    assert found == plain | {"numpy": [1.5, 2], "flag": True, "at": "2026-01-01T00:00:00+00:00"}
    assert [type(found[key]) for key in ("n", "big", "flag")] == [int, float, bool]
    assert drivers.count(where="at = TIMESTAMP :at", parameters={"at": others["at"]}) == 1

    looped = {}
    looped["self"] = looped
    for bad, message in [
        ({"id": 2**53 + 1}, "store it as text"),
        ({"id": 10**400}, "store it as text"),
        ({"x": [np.nan]}, "attributes['x'][0]: got nan"),
        ({1: 2}, "expected text"),
        ({"x": b"bytes"}, "got bytes"),
        (looped, "32 levels"),
    ]:
        with pytest.raises((ValueError, TypeError), match=re.escape(message)):
            drivers.upsert(PARIS, "bad", bad)
    with pytest.raises(TypeError, match="one dict for many ids"):
        drivers.upsert([PARIS, PARIS], [1, 2], {"seats": [4, 5]})


def test_frames_go_in_and_come_out(create):
    frame = pandas.DataFrame(
        {
            "x": [1.0, 2.0],
            "seats": pandas.array([2**53, None], "Int64"),
            "distance": [np.nan, 0.5],
            "kind": pandas.Categorical(["van", None]),
            "tags": [["a"], np.array([1, 2])],
            "seen": pandas.to_datetime(["2026-01-01T08:00:00+02:00", None]),
        },
        index=["b", "a"],
    )
    line = create(1)
    line.upsert(frame[["x"]], frame.index, frame.drop(columns="x"))
    first, second = found = line.knn([0], 2)
    assert first.attributes == {
        "seats": 2**53,
        "kind": "van",
        "tags": ["a"],
        "seen": "2026-01-01T08:00:00+02:00",
    }
    assert second.attributes == {"distance": 0.5, "tags": [1, 2]}
    back = nigh.to_frame(found)
    assert list(back.index) == ["b", "a"] and list(back.columns[:2]) == ["distance_", "coordinates"]
    assert back.loc["a", ["distance_", "coordinates", "distance"]].tolist() == [2, (2,), 0.5]
    assert nigh.to_frame([]).empty


def test_geopandas_and_missing_values(create):
    frame = geopandas.GeoDataFrame({"n": [1, 2]}, ["a", "b"], geometry=shapely.points([[1, 2], [3, 4]]))
    plane = create(2)
    plane.upsert(frame.geometry, frame.index, frame, ttl=np.timedelta64(3600 * 10**9, "ns"))
    (found,) = plane.knn(shapely.Point(3, 4), 1)
    assert (found.id, found.distance, found.attributes) == ("b", 0, {"n": 2})
    assert found.expire_time < datetime.now(UTC) + timedelta(hours=2)
    assert ids(plane.nearest(frame.get_coordinates())) == ["a", "b"]
    plane.upsert_zones(frame.set_geometry(frame.buffer(1)), frame.index, frame)
    assert plane.locate([1, 2]) == ["a"]

    missing = {
        "a": pandas.NaT,
        "b": np.datetime64("NaT", "s"),
        "c": pandas.NA,
        "d": np.ma.masked_equal([1, 2], 2),
    }
    plane.upsert([0, 0], "gaps", missing | {"e": np.datetime64("2026-01-02")})
    assert plane.get("gaps").attributes == {
        "a": None,
        "b": None,
        "c": None,
        "d": [1, None],
        "e": "2026-01-02",
    }


def test_regions_hold_what_shapely_says(client):
    cities = client["cities"]
    everywhere = list(cities.scan())
    places = shapely.points([city.coordinates for city in everywhere])
    area = shapely.union(
        shapely.Point(10, 50).buffer(12) - shapely.box(5, 45, 12, 52), shapely.box(100, 0, 120, 30)
    )
    expected = sorted(itertools.compress(ids(everywhere), shapely.covers(area, places)))
    assert len(expected) > 500
    feature = {"type": "Feature", "properties": {"at": datetime.now()}, "geometry": area.__geo_interface__}
    for form in [area, feature, shapely.to_geojson(area), area.wkt, area.wkb, nigh.Shape(area)]:
        assert sorted(ids(cities.scan(region=form))) == expected

    assert (
        cities.count(region=nigh.Box([0, 40], [9, 50]))
        == shapely.covers(shapely.box(0, 40, 9, 50), places).sum()
    )
    near = len(cities.knn(PARIS, max_distance=3e5))
    assert cities.count(region=nigh.Ball(PARIS, 3e5)) == near > 10
    assert cities.count(region=nigh.Shape(shapely.Point(PARIS), buffer=3e5)) == near


def test_zones_are_stored_listed_and_located(drivers):
    square = shapely.box(2.355, 48, 2.38, 49)
    drivers.upsert_zones([square, nigh.Shape("POINT (2.36 48.85)", 50)], ["center", 5], [{"fee": 2}, None])
    drivers.upsert_zones(square.wkb, "gone")
    assert drivers.delete_zones(["gone", "absent"]).deleted == 1
    circle, center = drivers.zones()
    assert circle == nigh.Zone("5", nigh.Shape("POINT (2.36 48.85)", 50), {})
    assert shapely.geometry.shape(center.shape.geometry) == square
    assert list(drivers.zones("center", shapes=False)) == [nigh.Zone("center", None, {"fee": 2})]

    assert drivers.locate([2.36, 48.85]) == ["5", "center"]
    zones, offsets = drivers.locate_batch([[2.37, 48.85], [0, 0], [2.36, 48.85]])
    assert (zones.tolist(), offsets.tolist()) == (["center", "5", "center"], [0, 1, 1, 3])
    assert sorted(ids(drivers.scan(zone="center"))) == ["7", "8"]
    assert drivers.update(ids=[7, 8], attributes=[{"a": 1}] * 2, zone=5).skipped == [1]


def test_events_start_with_the_next_write_and_resume_from_a_cursor(drivers):
    drivers.upsert_zones(shapely.box(0, 0, 1, 1), "depot")
    with drivers.events("depot") as events:
        revision = drivers.upsert([0.5, 0.5], "van", {"load": 3}).revision
        drivers.delete("van")
        entered, left = next(events), next(events)
    assert (entered.kind, entered.cause, entered.zone, entered.revision) == (
        "enter",
        "written",
        "depot",
        revision,
    )
    assert entered.point == nigh.Point("van", (0.5, 0.5), {"load": 3}, None)
    assert (left.kind, left.cause) == ("exit", "deleted") and abs(datetime.now(UTC) - left.time) < timedelta(
        hours=1
    )
    with drivers.events(from_oldest=True) as oldest, drivers.events(cursor=entered.cursor) as rest:
        assert (next(oldest), next(rest)) == (entered, left)


def test_watch_gives_the_answer_and_then_its_changes(drivers, client):
    with drivers.watch(PARIS, 1, where="free") as changes:
        assert ids(next(changes).entered) == ["7"]
        drivers.update(ids=7, attributes={"seats": 5})
        assert ids(next(changes).updated) == ["7"]
        revision = drivers.update(ids=7, attributes={"free": False}).revision
        change = next(changes)
        assert (change.revision, ids(change.entered), change.left) == (revision, ["nine"], ["7"])
        client.drop(drivers.name)
        with pytest.raises(nigh.NotFound):
            next(changes)


def test_a_watched_answer_of_many_messages_is_one_change(create):
    line = create(1)
    line.upsert(np.arange(60_000)[:, None], range(60_000))
    with line.watch(heartbeat=1) as changes:
        assert len(next(changes).entered) == 60_000
        assert next(changes) == nigh.Change(line.min_revision, [], [], [])


def test_a_backup_restores(client, tmp_path):
    client.backup(tmp_path / "backup")
    assert [file.name for file in tmp_path.iterdir()] == ["backup"]
    subprocess.run([BINARY, "restore", tmp_path / "backup", "--data-dir", tmp_path / "data"], check=True)
    with Server(tmp_path / "data", []) as restored, nigh.connect(restored.address) as other:
        assert other["cities"].knn(PARIS, 5) == client["cities"].knn(PARIS, 5)


def test_a_bad_request_names_its_field(drivers):
    with pytest.raises(nigh.InvalidArgument, match="latitude") as caught:
        drivers.upsert([[0, 0], [48.85, 120]], ["a", "b"], [{}, {}])
    assert (caught.value.field, caught.value.may_have_taken_effect) == ("points[1].coordinates[1]", False)
    with pytest.raises(TypeError, match="'were'"):
        drivers.delete_where(where="free", were="seats > 3")
    assert drivers.count() == 3


@pytest.mark.parametrize("ask", ["knn", "knn_batch", "nearest", "scan", "update"])
def test_the_servers_warning_is_a_python_warning(drivers, ask):
    where = '"sièges" > 1'
    asks = {
        "knn": lambda: drivers.knn(PARIS, 1, where=where),
        "knn_batch": lambda: drivers.knn_batch([PARIS], 1, where=where),
        "nearest": lambda: list(drivers.nearest([PARIS], where=where)),
        "scan": lambda: list(drivers.scan(where=where)),
        "update": lambda: drivers.update(ids=7, only_if=where),
    }
    with pytest.warns(nigh.NighWarning, match="sièges"):
        asks[ask]()


def test_a_warning_points_at_the_callers_line(server):
    with nigh.connect(server.address) as client, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        client["cities"].count(where="Population > 1")
    assert [warning.filename for warning in caught] == [__file__]
