"""Real servers for the tests. NIGH_TEST_BINARY names the binary, and `nats-server` must be on the PATH."""

import contextlib
import os
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

import nigh
from support import Facade

pytest_plugins = ["servers"]

for name in [name for name in os.environ if name.startswith("NIGH_") and not name.startswith("NIGH_TEST_")]:
    del os.environ[name]
# Without this, scikit-learn skips one of its checks.
os.environ["SCIPY_ARRAY_API"] = "1"


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request):
    """Each test that uses it runs with both kinds of client."""
    with contextlib.ExitStack() as stack:
        if request.param == "blocking":
            yield lambda *args, **options: stack.enter_context(nigh.connect(*args, **options))
        else:
            yield lambda *args, **options: stack.enter_context(Facade.of(nigh.aio.connect(*args, **options)))


@pytest.fixture
def client(connect, server):
    return connect(server.address)


@pytest.fixture
def create(client):
    """Makes collections, and drops them afterwards."""
    names = []

    def create(*args, **options):
        names.append(uuid.uuid4().hex)
        return client.create(names[-1], *args, **options)

    yield create
    for name in names:
        with contextlib.suppress(nigh.NotFound):
            client.drop(name)


@pytest.fixture
def threads():
    with ThreadPoolExecutor(8) as pool:
        yield pool
