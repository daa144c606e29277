"""Arrays in and arrays out, against scipy and scikit-learn."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from scipy.spatial import cKDTree
from sklearn.datasets import load_digits
from sklearn.metrics.pairwise import cosine_distances

import nigh


@pytest.fixture
def random():
    return np.random.default_rng(1)


def test_arrays_of_several_requests_agree_with_scipy(create, random):
    points, queries = random.random((600_000, 3)), random.random((750_000, 3))
    cloud = create(3)
    assert cloud.upsert(points, ids=np.arange(len(points))).parts == 2
    distances, ids = cloud.knn_batch(queries, k=2, numeric_ids=True)
    expected = cKDTree(points, balanced_tree=False).query(queries, 2, workers=-1)
    assert (distances.dtype, ids.dtype) == (np.float64, np.int64)
    assert np.array_equal(ids, expected[1]) and np.allclose(distances, expected[0], rtol=1e-14, atol=0)


def test_columns_take_no_python_object_for_each_number(server, random):
    points = random.random((50_000, 3))
    with nigh.connect(server.address) as client:
        cloud = client.create("no-objects", 3)
        numbers = np.arange(len(points)) + 1000
        tracemalloc.start()
        cloud.upsert(points, numbers)
        after_upsert = tracemalloc.get_traced_memory()[1]
        distances, ids = cloud.knn_batch(points, 10, numeric_ids=True)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        client.drop("no-objects")
    # A float object and its place in a list would take four times its eight bytes.
    assert after_upsert < 2.5 * (points.nbytes + numbers.nbytes)
    assert peak < 1.6 * (distances.nbytes + ids.nbytes)


def layouts(values, folder):
    yield from (values.astype(dtype) for dtype in ["f2", ">f4", "g", "i1", ">u8", object])
    yield np.asfortranarray(values)
    yield np.repeat(np.repeat(values, 2, 0), 3, 1)[::2, ::3]
    yield values[::-1, ::-1].copy()[::-1, ::-1]
    yield np.ma.array(values)
    yield np.rec.fromarrays(values.T, names="x,y")
    yield values.tolist()
    np.save(folder / "mapped.npy", values)
    yield np.load(folder / "mapped.npy", mmap_mode="r")


def test_every_type_and_layout_gives_the_same_points(create, tmp_path):
    values = np.array([[1.0, 2.0], [30.0, 4.0], [5.0, 60.0]])
    for index, form in enumerate(layouts(values, tmp_path)):
        plane = create(2)
        plane.upsert(form, range(3), None if index % 2 else [{}] * 3)
        assert [point.coordinates for point in plane.get_many(range(3))] == [(1, 2), (30, 4), (5, 60)]
        distances, ids = plane.knn_batch(form, 1)
        assert (distances.tolist(), ids.tolist()) == ([[0]] * 3, [["0"], ["1"], ["2"]])


@pytest.mark.parametrize(
    "ids, expected",
    [
        (np.array([7, 0, 255, 1], "u1")[::2], ["7", "255"]),
        (np.array([2**63 - 1, 5], ">i8"), ["9223372036854775807", "5"]),
        (np.array([2**64 - 1, 5], "u8"), ["18446744073709551615", "5"]),
        (np.array([-1, 5]), ["-1", "5"]),
        (np.array(["é", "b"]), ["é", "b"]),
        (np.array([b"a", b"b"]), ["a", "b"]),
        ([10**30, np.int8(3)], ["1" + "0" * 30, "3"]),
    ],
)
def test_ids_of_every_type_are_their_text(create, ids, expected):
    line = create(1)
    line.upsert([[0], [1]], ids)
    assert line.knn_batch([[0]], 2)[1].tolist() == [expected]
    assert line.delete(ids).deleted == 2


def test_missing_neighbors_are_padded(create):
    line = create(1)
    assert line.knn_batch([[0]], 2, numeric_ids=True)[1].tolist() == [[-1, -1]]
    line.upsert([[0], [1], [9]], [10, 11, 19])
    distances, ids = line.knn_batch([[0], [5], [9]], 2, max_distance=1, numeric_ids=True)
    assert distances.tolist() == [[0, 1], [np.inf, np.inf], [0, np.inf]]
    assert ids.tolist() == [[10, 11], [-1, -1], [19, -1]]
    assert line.knn_batch([[9]], 4, where="id() != '11'")[1].tolist() == [["19", "10", "", ""]]


def test_nothing_is_a_valid_array(create):
    plane = create(2)
    for nothing in ([], np.empty((0, 2))):
        assert plane.upsert(nothing, []).parts == 1
        assert [array.shape for array in plane.knn_batch(nothing, 3)] == [(0, 3)] * 2
        assert [array.tolist() for array in plane.radius_batch(nothing, 1)] == [[], [], [0]]


@pytest.mark.parametrize("numeric_ids", [False, True])
def test_radius_batch_agrees_with_scipy(create, random, numeric_ids):
    points = np.concatenate([random.normal(size=(20_000, 2)) / 30, random.random((5000, 2))])
    queries = np.concatenate([random.random((300, 2)) * 1.3, np.zeros((2, 2)), random.random((300, 2))])
    plane = create(2)
    plane.upsert(points, range(len(points)))
    distances, ids, offsets = plane.radius_batch(queries, 0.1, numeric_ids=numeric_ids)
    counts = np.diff(offsets)
    assert counts.min() == 0 and counts.max() > 16_384
    ids = ids.astype(int)
    for row, expected in enumerate(cKDTree(points).query_ball_point(queries, 0.1)):
        these = slice(*offsets[row : row + 2])
        assert sorted(ids[these]) == sorted(expected) and np.all(np.diff(distances[these]) >= 0)
    assert np.allclose(distances, np.linalg.norm(points[ids] - np.repeat(queries, counts, 0), axis=1))


@pytest.mark.parametrize("data", ["digits", 2, 3, 16, 128])
def test_cosine_agrees_with_scikit_learn(create, random, data):
    if data == "digits":
        vectors = load_digits().data
    else:
        vectors = random.normal(size=(6000, data)) * 10.0 ** random.integers(-6, 30, (6000, 1))
    queries, points = vectors[:200], vectors[200:]
    words = create(points.shape[1], "cosine")
    words.upsert(points, range(len(points)))
    distances, ids = words.knn_batch(queries, 10, numeric_ids=True)
    expected = cosine_distances(queries, points)
    assert np.allclose(distances, np.sort(expected)[:, :10], rtol=0, atol=1e-14)
    assert np.allclose(distances, np.take_along_axis(expected, ids, 1), rtol=0, atol=1e-14)
    for row in range(0, 200, 40):
        found = words.knn(queries[row], 10)
        assert [neighbor.distance for neighbor in found] == distances[row].tolist()
        assert np.array_equal([neighbor.coordinates for neighbor in found], points[ids[row]])


@pytest.mark.parametrize("metric, dimensions", [("euclidean", 2), ("chebyshev", 3), ("haversine", 2)])
def test_grid_agrees_with_numpy(create, random, metric, dimensions):
    # Rounded, so that many points lie on edges, the last ones included.
    points = (random.normal(size=(200_000, dimensions)) * 15).round(1).clip(-80, 80)
    cloud = create(dimensions, metric)
    cloud.upsert(points, range(len(points)))
    cloud.delete(range(0, len(points), 7))
    points = np.delete(points, np.s_[::7], 0)
    for x, y in [
        (np.linspace(-50, 50, 101), np.linspace(-30, 30, 61)),
        ([-np.inf, 0, np.inf], [-1.5, 20]),
        (np.sort(random.normal(size=501) * 20), np.arange(-250, 251) / 10),
    ]:
        assert np.array_equal(cloud.grid(x, y), np.histogram2d(*points.T[:2], [x, y])[0].T)
    inside = points[np.all(np.abs(points) <= 20, axis=1)]
    box = nigh.Box([-20] * dimensions, [20] * dimensions)
    assert np.array_equal(cloud.grid(x, y, region=box), np.histogram2d(*inside.T[:2], [x, y])[0].T)


def test_bad_arrays_are_refused_before_anything_is_written(create):
    plane = create(2)
    many = np.zeros((900_000, 2), "f4")
    many[-1, 1] = np.nan
    for coordinates, ids, message in [
        (many, range(len(many)), r"coordinates\[899999, 1\]: got nan"),
        ([[1, 2], [3]], [1, 2], "rows of one length"),
        ([[1, 2]], [1, 2], "ids: got 2, expected 1"),
        ([1, 2], [1, 2], r"got the shape \(2,\)"),
        ([[1j, 2]], [1], "complex128"),
        ([["1", "2"]], [1], "expected real numbers"),
        (np.ma.masked_equal([[1, 2]], 2), [1], "masked"),
        (scipy.sparse.eye(2), [1, 2], "toarray"),
        ([[1, 2]], np.array([1.0]), r"ids\[0\]: got 1.0"),
        ([[1, 2], [3, 4]], {"a", "b"}, "a set"),
        ([[1, 2]], np.array(["2026-01-01"], "M8[ns]"), "expected text or an integer"),
        ([[1, 2]], [True], r"ids\[0\]: got True"),
        ([[1, 2, 3], [4, 5, 6]], [1, 2], "got 2, expected 3"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            plane.upsert(coordinates, ids)
    assert plane.count() == 0


def test_queries_of_another_width_are_refused(create):
    plane = create(2)
    for shape in [(2, 1), (2, 3), (3, 4)]:
        for ask in (plane.knn_batch, plane.radius_batch):
            with pytest.raises(ValueError, match="dimensions"):
                ask(np.ones(shape), 1)


def test_an_id_that_is_no_number_fails_only_numeric_ids(create):
    line = create(1)
    line.upsert([0], "zero")
    with pytest.raises(nigh.FailedPrecondition, match='"zero"'):
        line.knn_batch([[0]], 1, numeric_ids=True)


def test_rows_are_counted_across_parts(create):
    line = create(1)
    line.upsert([[0], [1]], [5, 100_005])
    result = line.update(ids=np.arange(100_010), attributes=[{"a": 1}] * 100_010)
    assert result.parts == 2 and sorted(set(range(100_010)) - set(result.skipped)) == [5, 100_005]
    assert [point.id for point in line.get_many(range(100_010))] == ["5", "100005"]
    assert line.delete(range(100_010)).deleted == 2


def test_large_attributes_and_long_ids_are_split_by_their_size(create):
    line = create(1)
    assert line.upsert(np.zeros((300, 1)), range(300), [{"text": "x" * 60_000}] * 300).parts == 2
    assert len(line.get_many(range(300))) == 300
    assert line.upsert(np.zeros((70_000, 1)), [f"{row:06}" + "語" * 80 for row in range(70_000)]).parts > 1
    assert line.count() == 70_300


def test_the_largest_part_is_one_that_the_server_takes(create):
    line = create(1)
    rows = (nigh._parts.PART_BYTES - len(line.name) - 2) // 16
    assert line.upsert(np.arange(rows)[:, None], range(rows)).parts == 1


def test_a_split_write_that_fails_says_which_rows_are_stored(create, monkeypatch):
    monkeypatch.setattr("nigh._parts.PART_BYTES", 280)
    places = create(metric="haversine")
    coordinates = np.zeros((100, 2))
    coordinates[43, 1] = 91
    with pytest.raises(nigh.InvalidArgument) as caught:
        places.upsert(coordinates, range(100))
    error = caught.value
    assert error.stored_rows == (range(40), range(50, 60)) and error.may_have_taken_effect
    assert sorted(int(point.id) for point in places.scan()) == [*range(40), *range(50, 60)]
    assert "rows 40 to 49" in error.__notes__[0] and "stored: 0 to 39, 50 to 59" in error.__notes__[1]

    with pytest.raises(TypeError, match=r"attributes\[99\]") as caught:
        places.upsert(np.zeros((100, 2)), range(100), [{}] * 99 + [{"x": object()}])
    assert caught.value.stored_rows[0].start == 0 and caught.value.may_have_taken_effect
