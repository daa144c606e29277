"""What the Python benchmarks share: a server, its stubs, loading and asking it, and a stopwatch."""

import importlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import grpc
import numpy as np
from numpy.typing import NDArray


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    result = work()
    elapsed = time.perf_counter() - started
    del result
    return elapsed


def generate_stubs(folder: str) -> tuple[Any, Any]:
    proto = Path(__file__).parent.parent / "proto"
    outputs = [f"--python_out={folder}", f"--grpc_python_out={folder}"]
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{proto}", *outputs]
    subprocess.run([*protoc, "nigh/v1/nigh.proto"], check=True)
    sys.path.insert(0, folder)
    messages = importlib.import_module("nigh.v1.nigh_pb2")
    return messages, importlib.import_module("nigh.v1.nigh_pb2_grpc")


@contextmanager
def serve(binary: str) -> Iterator[tuple[Any, Any]]:
    """Gives the module of messages, and a client of a new server."""
    with tempfile.TemporaryDirectory() as folder:
        pb, services = generate_stubs(folder)
        flags = ["--listen=127.0.0.1:0", f"--data-dir={folder}/data", "--log-level=error"]
        with subprocess.Popen([binary, "serve", *flags], stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout is not None
                with grpc.insecure_channel(server.stdout.readline().split()[-1]) as channel:
                    yield pb, services.SpatialIndexServiceStub(channel)
            finally:
                server.terminate()


def load(pb: Any, client: Any, points: NDArray[np.float64]) -> None:
    """Creates the collection `c`, in which each point's id is its row."""
    client.CreateCollection(pb.CreateCollectionRequest(name="c", dimensions=points.shape[1]))
    step = 300_000 // points.shape[1]
    for start in range(0, len(points), step):
        rows = enumerate(points[start : start + step].tolist(), start)
        batch = [pb.Point(id=str(number), coordinates=row) for number, row in rows]
        client.Upsert(pb.UpsertRequest(collection="c", points=batch))
    time.sleep(3)  # Until the server has one tree.


def knn_batch(
    pb: Any, client: Any, queries: NDArray[np.float64], k: int
) -> tuple[list[str], NDArray[np.float64]]:
    """The ids and the distances of all the neighbors in `c`, one query after another."""
    request = pb.KnnBatchRequest(collection="c", queries=queries.ravel().tolist(), k=k)
    ids: list[str] = []
    distances = []
    for message in client.KnnBatch(request):
        ids += message.ids[:]
        distances.append(np.asarray(message.distances))
    return ids, np.concatenate(distances)
