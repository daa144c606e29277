"""What the Python benchmarks share: a server, loading it, and a stopwatch."""

import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

import nigh


def seconds(work: Callable[[], object]) -> float:
    time.sleep(0.2)  # The threads of OpenMP spin for a while after their work.
    started = time.perf_counter()
    result = work()
    elapsed = time.perf_counter() - started
    del result
    return elapsed


@contextmanager
def serve(binary: str) -> Iterator[tuple[nigh.Client, str]]:
    """Gives a client of a new server, and its address."""
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--listen=127.0.0.1:0", f"--data-dir={folder}", "--log-level=error"]
        with subprocess.Popen([binary, "serve", *flags], stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout is not None
                address = server.stdout.readline().split()[-1]
                with nigh.connect(address) as client:
                    yield client, address
            finally:
                server.terminate()


def load(client: nigh.Client, points: NDArray[np.float64]) -> nigh.Collection:
    """Creates the collection `c`, in which each point's id is its row."""
    collection = client.create("c", points.shape[1])
    collection.upsert(points, np.arange(len(points)))
    time.sleep(3)  # Until the server has one tree.
    return collection
