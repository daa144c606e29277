"""What the Python benchmarks share: a server, its stubs, and a stopwatch."""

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
