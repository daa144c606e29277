"""KnnBatch from Python against scipy's cKDTree: 1M points in 3-D, k = 10.

Usage: batch.py NIGH_BINARY
"""

import statistics
import sys
from typing import Any

import numpy as np
from harness import knn_batch, load, seconds, serve
from numpy.typing import NDArray
from scipy.spatial import cKDTree

POINTS = 1_000_000
K = 10
ROUNDS = 5


def compare(pb: Any, client: Any) -> None:
    random = np.random.default_rng(1)
    points = random.random((POINTS, 3))
    load(pb, client, points)
    tree = cKDTree(points)

    def ask_nigh(queries: NDArray[np.float64]) -> tuple[list[str], NDArray[np.float64]]:
        return knn_batch(pb, client, queries, K)

    def row(count: int) -> None:
        queries = random.random((count, 3))
        (ids, distances), expected = ask_nigh(queries), tree.query(queries, K)
        assert np.array_equal(np.array(ids, dtype=np.int64), expected[1].ravel())
        assert np.allclose(distances, expected[0].ravel(), rtol=1e-12, atol=0)
        times = [
            (seconds(lambda: ask_nigh(queries)), seconds(lambda: tree.query(queries, K, workers=-1)))
            for _ in range(ROUNDS)
        ]
        ours, theirs = (statistics.median(column) * 1e3 for column in zip(*times, strict=True))
        print(f"| {count:,} | {ours:,.0f} | {theirs:,.0f} | {theirs / ours:.2f}× |")

    print("\n### KnnBatch from Python\n")
    print("| Queries | nigh, ms | cKDTree, ms | Against scipy |\n|---|--:|--:|--:|")
    for count in (10_000, 100_000, 500_000):
        row(count)


if __name__ == "__main__":
    with serve(sys.argv[1]) as (messages, stub):
        compare(messages, stub)
