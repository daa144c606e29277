"""KnnBatch from Python against FAISS's exact flat index, in many dimensions: k = 10.

Usage: vectors.py NIGH_BINARY
"""

import statistics
import sys
from collections.abc import Callable, Iterator

import faiss
import numpy as np
from harness import load, seconds, serve
from numpy.typing import NDArray
from sklearn.datasets import load_digits

import nigh

POINTS = 100_000
QUERIES = 4_096
K = 10
ROUNDS = 3
# FAISS gets the quickest of these blocks of queries and of points. The first is its default.
BLOCKS = [(4096, 1024), (1024, 4096), (512, 8192), (1024, 16384)]

Vectors = NDArray[np.float64]


def shifted_digits() -> Vectors:
    """scikit-learn's 1,797 images of digits, each moved by up to three pixels either way."""
    images = np.pad(load_digits().images, ((0, 0), (3, 3), (3, 3)))
    moved = [images[:, y : y + 8, x : x + 8] for y in range(7) for x in range(7)]
    return np.random.default_rng(1).permutation(np.concatenate(moved).reshape(-1, 64))


def data_sets() -> Iterator[tuple[str, Vectors]]:
    """Each has its queries first, and then its points."""
    random = np.random.default_rng(1)
    rows = QUERIES + POINTS

    def with_outliers(size: tuple[int, int]) -> Vectors:
        return random.normal(size=size) * np.where(random.random((rows, 1)) < 0.01, 1000, 1)

    kinds: dict[str, Callable[[tuple[int, int]], Vectors]] = {
        "Normal": lambda size: random.normal(size=size),
        "Heavy tails (t, 2 degrees)": lambda size: random.standard_t(2, size=size),
        "1% are 1,000 times as far": with_outliers,
    }
    for name, draw in kinds.items():
        for dimensions in (16, 32, 128):
            yield name, draw((rows, dimensions))
    yield "A 6-D surface", random.random((rows, 6)) @ random.normal(size=(6, 64))
    yield "Shifted digits", shifted_digits()


def compare(client: nigh.Client, name: str, vectors: Vectors) -> None:
    # Both get the same values, which single precision holds.
    narrow = vectors.astype(np.float32)
    queries, points = np.split(narrow.astype(np.float64), [QUERIES])
    dimensions = points.shape[1]
    collection = load(client, points)
    index = faiss.IndexFlatL2(dimensions)
    index.add(narrow[QUERIES:])

    def ask_nigh() -> tuple[Vectors, NDArray[np.int64]]:
        return collection.knn_batch(queries, K, numeric_ids=True)

    def measured(found: NDArray[np.int64]) -> Vectors:
        return np.sort(np.linalg.norm(points[found] - queries[:, None], axis=2))

    distances, ids = ask_nigh()
    assert np.allclose(distances, measured(ids), rtol=1e-12)
    # FAISS rounds, so its neighbors may be farther than nigh's, and never nearer.
    of_faiss = measured(index.search(narrow[:QUERIES], K)[1])
    assert np.all(of_faiss >= distances * (1 - 1e-12))
    wrong = np.mean(np.any(of_faiss > distances * (1 + 1e-12), axis=1))
    assert wrong < 0.05

    def turn(work: Callable[[], object]) -> float:
        return seconds(work) * 1e6 / QUERIES

    def faiss_turn(block: tuple[int, int]) -> float:
        faiss.cvar.distance_compute_blas_query_bs, faiss.cvar.distance_compute_blas_database_bs = block
        return turn(lambda: index.search(narrow[:QUERIES], K))

    best = min(BLOCKS, key=faiss_turn)
    times = [(turn(ask_nigh), faiss_turn(best)) for _ in range(ROUNDS)]
    ours, theirs = (statistics.median(column) for column in zip(*times, strict=True))
    print(f"| {name} | {dimensions} | {ours:.1f} | {theirs:.1f} | {theirs / ours:.2f}× | {wrong:.2%} |")
    client.drop(collection.name)


if __name__ == "__main__":
    print("\n### Batches against FAISS\n")
    print("| Data | Dimensions | nigh, µs | FAISS, µs | Against FAISS | FAISS inexact |")
    print("|---|--:|--:|--:|--:|--:|")
    with serve(sys.argv[1]) as (connected, _):
        for title, data in data_sets():
            compare(connected, title, data)
