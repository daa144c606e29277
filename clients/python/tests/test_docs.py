"""The examples in the docs run, and their types check."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]


def python_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))


@pytest.mark.parametrize("page", ["docs/python.md", "clients/python/README.md"])
def test_the_examples_print_what_their_comments_say(page, start, tmp_path):
    server = start("--demo")
    script = python_of(page).replace("127.0.0.1:50051", server.address)
    environment = os.environ | {"NIGH_SERVER": server.address}
    ran = subprocess.run(
        [sys.executable, "-W", "error", "-c", script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert (ran.returncode, ran.stderr) == (0, "")
    assert ran.stdout.splitlines() == re.findall(r"# prints (.*)", script)


TYPED = """
from typing import Any, assert_type
import nigh

client = nigh.connect(timeout=1)
assert_type(client.cluster().nodes, list[nigh.Node])
blocking = client.create("c", 2)
assert_type(blocking, nigh.Collection)
assert_type(blocking.knn([0, 0], k=1, where="a"), list[nigh.Neighbor])
assert_type(blocking.events(), nigh.Stream[nigh.Event])
blocking.knn([0, 0], k="1")  # type: ignore[arg-type]
blocking.count(were="a")  # type: ignore[call-arg]

async def main() -> None:
    other = await nigh.aio.connect().create("c", 2)
    assert_type(other, nigh.aio.Collection)
    assert_type(await nigh.aio.connect().cluster(), nigh.Cluster)
    assert_type(await other.get("a"), nigh.Point | None)
    async for change in other.watch():
        assert_type(change, nigh.Change)
    other.count()  # type: ignore[unused-coroutine]
"""


def test_a_type_checker_sees_each_kind_of_client_as_it_is(tmp_path):
    (tmp_path / "typed.py").write_text(TYPED)
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "typed.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert checked.returncode == 0, checked.stdout
