"""The Python client against k-d trees in the caller's own process: 1M points in 3-D, k = 10.

Usage: batch.py NIGH_BINARY
"""

import os
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import napf
import numpy as np
from harness import load, seconds, serve
from numpy.typing import NDArray
from pykdtree.kdtree import KDTree
from scipy.spatial import cKDTree

import nigh

POINTS = 1_000_000
QUERIES = 200_000
K = 10
ROUNDS = 7
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
# Each peer gets the quickest of these, and scipy also the quicker of its two ways to split.
LEAF_SIZES = (8, 16, 32, 64)

Matrix = NDArray[np.float64]
Search = Callable[[], tuple[Matrix, NDArray[Any]]]


def medians(turns: dict[str, Callable[[], float]]) -> dict[str, float]:
    """In milliseconds. The contenders take turns."""
    rounds = [{name: turn() for name, turn in turns.items()} for _ in range(ROUNDS)]
    return {name: 1e3 * statistics.median(each[name] for each in rounds) for name in turns}


def peers(points: Matrix, queries: Matrix) -> dict[str, Search]:
    def of_napf(tree: Any) -> tuple[Matrix, NDArray[Any]]:
        squares, rows = tree.knn_search(queries, K, nthread=CORES)
        return np.sqrt(squares), rows

    settings: dict[str, list[Search]] = {"scipy": [], "pykdtree": [], "napf": []}
    for leaf in LEAF_SIZES:
        for is_balanced in (False, True):
            tree = cKDTree(points, leaf, balanced_tree=is_balanced)
            settings["scipy"].append(partial(tree.query, queries, K, workers=CORES))
        settings["pykdtree"].append(partial(KDTree(points, leaf).query, queries, K))
        settings["napf"].append(partial(of_napf, napf.KDT(points, leaf_size=leaf, nthread=CORES)))
    return {name: min(all, key=lambda it: min(seconds(it), seconds(it))) for name, all in settings.items()}


def querying(client: nigh.Client, points: Matrix, queries: Matrix) -> None:
    cloud = load(client, points)
    searches: dict[str, Search] = {
        "nigh": partial(cloud.knn_batch, queries, K, numeric_ids=True),
        "nigh, with ids as text": partial(cloud.knn_batch, queries, K),
        **peers(points, queries),
    }
    expected_distances, expected_rows = searches["nigh"]()
    for search in searches.values():
        distances, rows = search()
        assert np.array_equal(rows.astype(np.int64), expected_rows)
        assert np.allclose(distances, expected_distances, rtol=1e-12, atol=0)

    times = medians({name: partial(seconds, search) for name, search in searches.items()})
    print(f"\n| {QUERIES:,} queries | ms | Against nigh |\n|---|--:|--:|")
    for name, each in times.items():
        print(f"| {name} | {each:,.0f} | {each / times['nigh']:.2f}× |")
    client.drop(cloud.name)


def loading(client: nigh.Client, points: Matrix) -> None:
    def load_and_ask() -> None:
        cloud = client.create("c", 3)
        cloud.upsert(points, np.arange(POINTS))
        assert cloud.knn(points[-1], 1)[0].id == str(POINTS - 1)

    def ours() -> float:
        elapsed = seconds(load_and_ask)
        time.sleep(2)  # Its merges, and then freeing its pages, must not slow the next contender.
        client.drop("c")
        time.sleep(1)
        return elapsed

    quickest = partial(cKDTree, points, 64, balanced_tree=False, compact_nodes=False)
    times = medians(
        {
            "nigh: create, upsert, sync and a first query": ours,
            "scipy, with its defaults": partial(seconds, partial(cKDTree, points)),
            "scipy, with its quickest build": partial(seconds, quickest),
        }
    )
    print(f"\n| Loading {POINTS:,} points | ms | nigh takes |\n|---|--:|--:|")
    for name, each in times.items():
        print(f"| {name} | {each:,.0f} | {next(iter(times.values())) / each:.2f}× |")


if __name__ == "__main__":
    print("\n### From Python")
    random = np.random.default_rng(1)
    data = random.random((POINTS, 3))
    with serve(sys.argv[1]) as (connected, _):
        querying(connected, data, random.random((QUERIES, 3)))
        loading(connected, data)
