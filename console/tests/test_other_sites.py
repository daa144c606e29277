"""Other sites in a real browser: gRPC-Web from one that is let in, and attempts from one that is not."""

import functools
import http.server
import json
import os
import subprocess
import threading
from pathlib import Path

import pytest

import nigh
from support import eventually

CONSOLE = Path(__file__).parents[1]
TOOLS = CONSOLE / "node_modules/.bin"


@pytest.fixture
def site(tmp_path):
    """Serves a folder, and notes what is asked for."""
    asked = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(Handler, directory=tmp_path)
    ) as site:
        threading.Thread(target=site.serve_forever).start()
        site.address, site.asked = f"127.0.0.1:{site.server_port}", asked
        yield site
        site.shutdown()


def test_a_generated_grpc_web_client_works_from_a_listed_origin(browser, site, start, tmp_path):
    plugin = {"version": "v2", "plugins": [{"local": str(TOOLS / "protoc-gen-es"), "out": "generated"}]}
    template = json.dumps(plugin)
    subprocess.run(
        ["buf", "generate", CONSOLE.parent / "proto", "--template", template], cwd=tmp_path, check=True
    )
    bundle = [TOOLS / "esbuild", "--bundle", "tests/grpc-web.js", f"--outfile={tmp_path}/client.js"]
    where = {"NODE_PATH": f"{tmp_path}:{CONSOLE}/node_modules", "PATH": os.environ["PATH"]}
    subprocess.run([*bundle, "--log-level=error"], cwd=CONSOLE, env=where, check=True)
    (tmp_path / "index.html").write_text('<script src="client.js"></script>')
    (tmp_path / "keys").write_text("secret")
    listed = start("--cors-origin", f"http://{site.address}", "--api-key-file", tmp_path / "keys")
    unlisted = start()

    with browser.new_context() as context:
        page = context.new_page()
        page.goto(f"http://{site.address}/")

        def try_calls(server, key):
            return page.evaluate("([url, key]) => tryCalls(url, key)", [f"http://{server.address}", key])

        seen = try_calls(listed, "secret")
        assert "Free" in seen.pop("warning")
        assert seen == {"entered": {"free": True}, "distance": 5, "error": [5, 1]}
        assert try_calls(listed, "wrong")["error"] == [16, 1]
        assert "entered" not in try_calls(unlisted, "secret")
    assert unlisted.calls("CreateCollection") == 0


ATTEMPTS = """async (url) => {
  const body = '{"name": "cities"}';
  const json = {"content-type": "application/json"};
  const tries = [
    {mode: "no-cors", body},
    {mode: "no-cors", body: new Blob([body])},
    {mode: "no-cors", body, headers: json},
    {body, headers: json},
    {body, headers: {"content-type": "application/grpc"}},
  ];
  navigator.sendBeacon(url, body);
  const outcomes = await Promise.allSettled(tries.map((init) => fetch(url, {method: "POST", ...init})));
  return outcomes.map((outcome) => outcome.value?.type ?? "refused");
}"""


def test_a_page_that_is_not_listed_cannot_delete_anything(browser, site, start):
    server = start("--demo")
    with browser.new_context() as context, nigh.connect(server.address) as client:
        page = context.new_page()
        page.goto(f"http://{site.address}/")
        url = f"http://{server.address}/nigh.v1.SpatialIndexService/DeleteCollection"
        assert page.evaluate(ATTEMPTS, url) == ["opaque"] * 3 + ["refused"] * 2
        assert client["cities"].count() == 6204


def test_tiles_come_only_from_the_server_that_is_named(visit, site, start):
    template = f"http://{site.address}/{{z}}/{{x}}/{{y}}.png"
    server = start("--demo", "--map-tiles", template, "--map-credit", "<b>© Somebody</b>")
    # At this scale the world is 2¹² tiles wide, and the Eiffel Tower is in tile 2074, 1409.
    page = visit(server, "collection=cities&view=2.2945,48.8584,11.51", other_host=site.address)
    page.get_by_text("<b>© Somebody</b>").wait_for()
    eventually(lambda: "/12/2074/1409.png" in site.asked)
