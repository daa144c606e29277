"""Fixtures that start real servers, for the client's tests and the console's."""

import contextlib
import uuid

import pytest

from support import Server


@pytest.fixture
def start(tmp_path):
    """Starts servers of the test's own."""
    with contextlib.ExitStack() as stack:
        yield lambda *flags: stack.enter_context(Server(tmp_path / uuid.uuid4().hex, flags))


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("shared") / "data", ["--demo"]) as shared:
        yield shared
