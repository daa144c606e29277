"""Shapes, zones and events against shapely (GEOS) and spherely (S2), on real outlines and real places."""

import json
import random

import h3
import numpy as np
import pytest
import shapely
import shapely.affinity
import spherely

EARTH_RADIUS = 6_371_008.8
PROBED = ["France", "Russia", "Fiji", "Antarctica", "South Africa", "Italy", "Norway"]


def outline(countries, name):
    [feature] = [it for it in countries if it["properties"]["name"] == name]
    return shapely.geometry.shape(feature["geometry"])


def unwrapped(geometry):
    """world-atlas lets rings jump at the antimeridian. This draws them as nigh's warnings advise."""

    def ring(jumping):
        vertices = shapely.get_coordinates(jumping)
        vertices[1:, 0] -= 360 * np.cumsum(np.round(np.diff(vertices[:, 0]) / 360))
        if abs(vertices[-1, 0] - vertices[0, 0]) > 180:
            vertices = np.vstack([vertices, [vertices[-1, 0], -90], [vertices[0, 0], -90]])
        return vertices

    parts = []
    for part in shapely.get_parts(geometry):
        rings = [ring(it) for it in shapely.get_rings(part)]
        # Antarctica's mainland is given as a ring along the pole, with the coast as its hole.
        rings = [it for it in rings if it[:, 1].max() > -89.9]
        parts.append(shapely.Polygon(rings[0], rings[1:]))
    return shapely.MultiPolygon(parts)


def covered(geometry, points, turns=(0,)):
    """The indexes of the points that are in or on any part, on any turn around the globe."""
    found = set()
    for turn in turns:
        parts = shapely.get_parts(shapely.affinity.translate(geometry, turn))
        found.update(points.query(parts, predicate="intersects")[1].tolist())
    return sorted(found)


@pytest.fixture(scope="module")
def spots(nigh, places, countries):
    """The places, then vertices and points on or a hair off edges, then a grid over the globe."""
    groups = [np.array([[it["longitude"], it["latitude"]] for it in places])]
    for name in PROBED:
        vertices = shapely.get_coordinates(outline(countries, name))
        step = len(vertices) // 3000 + 1
        middles = (vertices[:-1:step] + vertices[1::step]) / 2
        groups += [vertices[::step], middles, np.nextafter(vertices[::step], 0)]
    groups.append(np.mgrid[-180:181:2, -90:91:0.5].reshape(2, -1).T)
    spots = np.vstack(groups).clip([-180, -90], [180, 90])
    for name, metric in [("globe", "METRIC_HAVERSINE"), ("flat", "METRIC_EUCLIDEAN")]:
        nigh.load(name, metric, ((id, at, None) for id, at in enumerate(spots.tolist())))
    return spots


@pytest.fixture(scope="module")
def points(spots):
    return shapely.STRtree(shapely.points(spots))


def test_every_country_holds_what_shapely_says(nigh, countries, points):
    found = 0
    for feature in countries:
        geometry = unwrapped(shapely.geometry.shape(feature["geometry"]))
        expected = covered(geometry, points, turns=(-360, 0, 360))
        assert nigh.passing("globe", shape={"wkb": geometry.wkb}) == expected, feature["properties"]
        found += len(expected)
    assert found > 250_000


def test_france_given_as_its_parts_holds_its_places(nigh, countries, places, points):
    [france] = [it for it in countries if it["properties"]["name"] == "France"]
    found = nigh.passing("globe", shape={"geojson": json.dumps(france)})
    assert found == covered(outline(countries, "France"), points)
    assert sum(id < len(places) for id in found) > 15_000


@pytest.mark.parametrize("name", PROBED)
def test_every_encoding_gives_the_same_points(nigh, countries, points, name):
    geometry = unwrapped(outline(countries, name))
    expected = covered(geometry, points)
    solid = shapely.set_srid(shapely.force_3d(geometry, 7), 4326)
    for shape in [
        {"geojson": json.dumps(shapely.geometry.mapping(solid))},
        {"wkt": shapely.to_wkt(geometry, rounding_precision=-1)},
        {"wkb": shapely.to_wkb(solid, byte_order=0, flavor="iso")},
        {"wkb": shapely.to_wkb(solid, include_srid=True)},
    ]:
        read = shapely.from_wkt(shape["wkt"]) if "wkt" in shape else geometry
        assert nigh.passing("flat", shape=shape) == (expected if read == geometry else covered(read, points))


@pytest.mark.parametrize(
    ("name", "advice"), [("Russia", "long way"), ("Fiji", "long way"), ("Antarctica", "")]
)
def test_an_outline_that_jumps_is_flat_and_warns(nigh, countries, points, name, advice):
    shape = {"wkb": outline(countries, name).wkb}
    _, call = nigh.stub.Count.with_call(nigh.pb.CountRequest(collection="globe", filter={"shape": shape}))
    warnings = [value for key, value in call.initial_metadata() if key == "nigh-warning"]
    assert any(advice in warning for warning in warnings), warnings


def assert_within(found, distances, buffer, tolerance):
    """Leaves out only the points that are so near the buffer's edge that rounding decides."""
    is_found = np.isin(np.arange(len(distances)), found)
    assert is_found[distances < buffer - tolerance].all()
    assert not is_found[distances > buffer + tolerance].any()


def random_geometry(rng, spots):
    start = spots[rng.randrange(len(spots))]
    size = rng.choice([0.1, 3, 40])
    walk = start + np.cumsum([[rng.uniform(-size, size) for _ in "xy"] for _ in range(4)], axis=0)
    return walk.clip([-540, -90], [540, 90])[: rng.choice([1, 2, 4])], size * rng.random()


def test_buffers_in_the_plane_agree_with_shapely(nigh, spots, points):
    rng = random.Random(1)
    total = 0
    for _ in range(40):
        vertices, buffer = random_geometry(rng, spots)
        make = {1: shapely.MultiPoint, 2: shapely.LineString, 4: shapely.Polygon}[len(vertices)]
        geometry = make(vertices)
        found = nigh.passing("flat", shape={"wkb": geometry.wkb, "buffer": buffer})
        assert_within(found, shapely.distance(geometry, points.geometries), buffer, 1e-12)
        total += len(found)
    assert total > 100_000


def test_corridors_on_the_sphere_agree_with_s2(nigh, spots):
    rng = random.Random(2)
    sample = np.arange(0, len(spots), 11)
    on_sphere = spherely.points(*spots[sample].T)
    total = 0
    for _ in range(40):
        vertices, degrees = random_geometry(rng, spots)
        buffer = degrees * 111_000
        if len(vertices) == 1:
            ours, theirs = shapely.Point(vertices[0]), spherely.create_point(*vertices[0])
        else:
            vertices[:, 1] *= 0.99
            ours, theirs = shapely.LineString(vertices), spherely.create_linestring(vertices.tolist())
        found = nigh.passing("globe", shape={"wkb": ours.wkb, "buffer": buffer})
        found = [id // 11 for id in found if id % 11 == 0]
        assert_within(found, spherely.distance(theirs, on_sphere, radius=EARTH_RADIUS), buffer, 1e-5)
        total += len(found)
    assert total > 10_000


def store_zones(nigh, name, metric, shapes):
    nigh.stub.CreateCollection(nigh.pb.CreateCollectionRequest(name=name, dimensions=2, metric=metric))
    zones = [{"id": str(id), "shape": shape} for id, shape in enumerate(shapes)]
    nigh.stub.UpsertZones(nigh.pb.UpsertZonesRequest(collection=name, zones=zones))


def events_of_moves(nigh, name, moves):
    """Gives each move a point of its own. Returns the kind of each event, by the move and the zone."""
    for end in [0, 1]:
        points = [{"id": str(id), "coordinates": move[end]} for id, move in enumerate(moves.tolist())]
        revision = nigh.stub.Upsert(nigh.pb.UpsertRequest(collection=name, points=points)).revision
    found = {}
    for message in nigh.stub.Events(nigh.pb.EventsRequest(collection=name, from_oldest=True)):
        for event in (it for it in message.events if it.revision == revision):
            found[int(event.point.id), int(event.zone)] = nigh.pb.EventKind.Name(event.kind)[11:]
        if message.revision >= revision:
            return found


def test_locate_and_the_events_of_moves_agree_with_shapely(nigh, countries, spots, points):
    outlines = [unwrapped(shapely.geometry.shape(it["geometry"])) for it in countries]
    store_zones(nigh, "world", "METRIC_HAVERSINE", [{"wkb": it.wkb} for it in outlines])
    messages = list(nigh.stub.Locate(nigh.pb.LocateRequest(collection="world", queries=spots.ravel())))
    owners = np.repeat(np.arange(len(spots)), [count for it in messages for count in it.counts])
    located = set(zip(owners.tolist(), [int(zone) for it in messages for zone in it.zones], strict=True))
    turns = (-360, 0, 360)
    assert located == {
        (spot, zone) for zone, it in enumerate(outlines) for spot in covered(it, points, turns)
    }

    rng = np.random.default_rng(3)
    starts = spots[rng.integers(len(spots), size=20_000)]
    steps = rng.normal(size=starts.shape) * rng.choice([0.01, 1, 15], size=(len(starts), 1))
    ends = (starts + steps).clip([-360, -90], [360, 90])
    wrapped = np.where(np.abs(ends) > 180, ends - np.copysign(360, ends), ends)
    geometries = [
        shapely.points(starts),
        shapely.points(ends),
        shapely.linestrings(np.stack([starts, ends], 1)),
    ]
    trees = [shapely.STRtree(it) for it in geometries]
    expected = {}
    for zone, geometry in enumerate(outlines):
        was_in, is_in, touches = (set(covered(geometry, tree, turns)) for tree in trees)
        for kind, moves in [
            ("EXIT", was_in - is_in),
            ("ENTER", is_in - was_in),
            ("CROSS", touches - was_in - is_in),
        ]:
            expected |= {(move, zone): kind for move in moves}
    assert events_of_moves(nigh, "world", np.stack([starts, wrapped], 1)) == expected
    assert list(expected.values()).count("CROSS") > 2000


@pytest.mark.parametrize("metric", ["METRIC_EUCLIDEAN", "METRIC_HAVERSINE"])
def test_crossings_of_corridors_agree_with_shapely_and_s2(nigh, metric):
    rng = np.random.default_rng(4)
    lines = rng.uniform([-20, 40], [20, 70], size=(12, 3, 2))
    moves = rng.uniform([-20, 40], [20, 70], size=(300, 2, 2))
    is_flat = metric == "METRIC_EUCLIDEAN"
    buffers = rng.choice([0.001, 0.5, 3], size=len(lines)) * (1 if is_flat else 111_000)
    shapes = [
        {"wkb": shapely.LineString(line).wkb, "buffer": it} for line, it in zip(lines, buffers, strict=True)
    ]
    store_zones(nigh, metric, metric, shapes)
    found = events_of_moves(nigh, metric, moves)

    # S2 joins vertices by arcs, so a move that is straight in degrees needs many.
    make, distance = (
        (shapely.LineString, shapely.distance) if is_flat else (spherely.create_linestring, on_earth)
    )
    paths = [make(np.linspace(*move, 2 if is_flat else 400).tolist()) for move in moves]
    for zone, (line, buffer) in enumerate(zip(lines, buffers, strict=True)):
        to_ends = distance(
            make(line.tolist()), (shapely if is_flat else spherely).points(*moves.reshape(-1, 2).T)
        )
        is_outside = (to_ends.reshape(-1, 2) > buffer).all(axis=1)
        distances = np.where(is_outside, distance(make(line.tolist()), np.array(paths)), np.inf)
        crossing = [move for move in range(len(moves)) if found.get((move, zone)) == "CROSS"]
        assert_within(crossing, distances, buffer, 1e-12 if is_flat else 20)
    assert list(found.values()).count("CROSS") > 500


def on_earth(a, b):
    return spherely.distance(a, b, radius=EARTH_RADIUS)


def test_a_polygons_buffer_agrees_with_s2_on_the_polygon_as_it_is_filled(nigh):
    rng = np.random.default_rng(5)
    for number, box in enumerate([(-109, 37, -102, 41), (170, 70, 200, 89.9), (-30, -85, 60, -20)]):
        west, south, east, north = box
        polygon = shapely.Polygon([(west, south), (east, south), (east - 2, north), (west, north)])
        buffer = 10.0 ** (2 + number)
        # S2 joins vertices by arcs. With these many, they follow the flat edges to within 10 cm.
        theirs = spherely.create_linestring(shapely.get_coordinates(polygon.segmentize(0.02)).tolist())
        along = shapely.line_interpolate_point(polygon.exterior, rng.random(3000), normalized=True)
        near = shapely.get_coordinates(along) + rng.normal(size=(3000, 2)) * buffer / 80_000
        near[:, 1] = near[:, 1].clip(-90, 90)
        distances = on_earth(theirs, spherely.points(*near.T)) * ~shapely.intersects_xy(polygon, *near.T)
        near[:, 0] = (near[:, 0] + 180) % 360 - 180
        nigh.load(
            f"near{number}", "METRIC_HAVERSINE", ((id, at, None) for id, at in enumerate(near.tolist()))
        )
        found = nigh.passing(f"near{number}", shape={"wkb": polygon.wkb, "buffer": buffer})
        assert_within(found, distances, buffer, 0.1)
        assert 1500 < len(found) < 2900


def test_a_real_outlines_buffer_holds_all_that_is_near_its_border(nigh, countries):
    usa = unwrapped(outline(countries, "United States of America"))
    mainland = max(usa.geoms, key=lambda part: part.area)
    rng = np.random.default_rng(6)
    along = shapely.line_interpolate_point(mainland.exterior, rng.random(4000), normalized=True)
    near = shapely.get_coordinates(along) + rng.uniform(-1, 1, size=(4000, 2)) * 70 / 111_195
    nigh.load("border", "METRIC_HAVERSINE", ((id, at, None) for id, at in enumerate(near.tolist())))
    assert len(nigh.passing("border", shape={"wkb": usa.wkb, "buffer": 500})) == 4000


def test_polygons_of_great_circles_agree_with_s2(nigh, spots):
    rng = np.random.default_rng(7)
    sample = np.flatnonzero((np.arange(len(spots)) % 23 == 0) | (np.abs(spots) == [180, 90]).any(axis=1))
    on_sphere = spherely.points(*spots[sample].T)
    centers = [
        (0, 90),
        (0, -90),
        (180, 0),
        (179, 85),
        (-178, -80),
        *rng.uniform([-180, -90], [180, 90], (15, 2)),
    ]
    total = 0
    for number, center in enumerate(centers):
        size = rng.choice([8, 30, 85])
        shell, hole = star(rng, center, size / 2, size), star(rng, center, size / 10, size / 5)
        shell = shell[:: rng.choice([1, -1])]
        theirs = spherely.create_polygon(shell, [hole] if number % 2 else None)
        ours = shapely.Polygon(shell, [hole] if number % 2 else None)
        distances = on_earth(theirs, on_sphere)
        for buffer in [0, 200_000]:
            found = nigh.passing("globe", shape={"wkb": ours.wkb, "buffer": buffer, "great_circles": True})
            found = np.flatnonzero(np.isin(sample, found))
            assert_within(found, distances - 1e-4 * (distances == 0), buffer, 1e-5)
            total += len(found)
    assert total > 30_000


def star(rng, center, least, most):
    """A ring around a center, whose vertices are between so many degrees from it."""
    longitude, latitude = np.radians(center)
    up = np.array(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    bearings = np.linspace(0, 2 * np.pi, 9, endpoint=False)[:, None] + rng.random()
    angles = np.radians(rng.uniform(least, most, (9, 1)))
    outward = np.cos(bearings) * east + np.sin(bearings) * np.cross(up, east)
    x, y, z = (np.cos(angles) * up + np.sin(angles) * outward).T
    return np.degrees([np.arctan2(y, x), np.arcsin(z)]).T.tolist()


def test_each_place_is_in_the_cell_that_h3_gives(nigh, places):
    cells = [child for cell in h3.get_res0_cells() for child in h3.cell_to_children(cell, 1)]
    rings = [[vertex[::-1] for vertex in h3.cell_to_boundary(cell)] for cell in cells]
    shapes = [{"wkb": shapely.Polygon(ring).wkb, "great_circles": True} for ring in rings]
    store_zones(nigh, "h3", "METRIC_HAVERSINE", shapes)
    spots = [(it["longitude"], it["latitude"]) for it in places]
    spots += [(x, y) for x in [-180, -179.99, 33.3, 179.99, 180] for y in np.linspace(-90, 90, 181)]
    messages = list(nigh.stub.Locate(nigh.pb.LocateRequest(collection="h3", queries=np.ravel(spots))))
    assert {count for it in messages for count in it.counts} == {1}
    found = [cells[int(zone)] for it in messages for zone in it.zones]
    assert found == [h3.latlng_to_cell(y, x, 1) for x, y in spots]


def test_crossings_of_great_circles_agree_with_s2(nigh):
    rng = np.random.default_rng(8)
    rings = [star(rng, center, 3, 9) for center in [(180, 60), (170, 75), (0, 90)]]
    shapes = [{"wkb": shapely.Polygon(ring).wkb, "great_circles": True} for ring in rings]
    store_zones(nigh, "arcs", "METRIC_HAVERSINE", shapes)
    moves = rng.uniform([120, 45], [240, 88], size=(300, 2, 2))
    found = events_of_moves(nigh, "arcs", np.where(moves > 180, moves - 360, moves))
    paths = np.array([spherely.create_linestring(np.linspace(*move, 400).tolist()) for move in moves])
    for zone, ring in enumerate(rings):
        theirs = spherely.create_polygon(ring)
        ends_inside = spherely.intersects(theirs, spherely.points(*moves.reshape(-1, 2).T)).reshape(-1, 2)
        expected = np.flatnonzero(spherely.intersects(theirs, paths) & ~ends_inside.any(axis=1))
        assert [move for move in range(300) if found.get((move, zone)) == "CROSS"] == expected.tolist()
    assert list(found.values()).count("CROSS") > 50
