"""Fixtures that start real servers, for the client's tests and the console's."""

import contextlib
import socket
import subprocess
import uuid

import pytest

import nigh
from support import Server, eventually, own_loopback


@pytest.fixture
def start(tmp_path):
    """Starts servers of the test's own."""
    with contextlib.ExitStack() as stack:
        yield lambda *flags: stack.enter_context(Server(tmp_path / uuid.uuid4().hex, flags))


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("shared") / "data", ["--demo"]) as shared:
        yield shared


@pytest.fixture
def nats(tmp_path):
    """The address of a NATS server. Name it before `start`, so that it outlasts the servers."""
    host = own_loopback()

    def is_up():
        with contextlib.suppress(OSError), socket.create_connection((host, 4222)):
            return True

    command = ["nats-server", "--addr", host, "--jetstream", "--store_dir", tmp_path / "nats"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        eventually(is_up)
        yield f"{host}:4222"
        process.kill()


@pytest.fixture
def start_shards(nats, start):
    """Starts a node for each of some ranges, and waits until each knows that all are serving."""

    def start_shards(*ranges):
        servers = [start("--nats", f"nats://{nats}", "--shard", each) for each in ranges]
        for server in servers:
            with nigh.connect(server.address) as client:
                eventually(lambda: sum(node.serving for node in client.cluster().nodes) == len(ranges))
        return servers

    return start_shards
