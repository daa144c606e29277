"""A real server and a real browser. NIGH_TEST_BINARY names the binary, and `chromium` must be on the PATH."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

import nigh

pytest_plugins = ["servers"]

# These only turn a hang into a failure.
expect.set_options(timeout=30_000)

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="session")
def client(server):
    with nigh.connect(server.address) as client:
        yield client


@pytest.fixture(scope="session")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "chromium is not on the PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*QUIET, "--no-proxy-server"])


@pytest.fixture
def visit(browser):
    """Opens a console. The test fails if the page throws, breaks its policy, or calls another host."""
    contexts, problems = [], []

    def visit(server, fragment="", *, other_host=None, **options):
        contexts.append(browser.new_context(**{"viewport": {"width": 1400, "height": 850}, **options}))
        page = contexts[-1].new_page()
        allowed = tuple(f"http://{host}/" for host in (server.address, other_host) if host)
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: problems.append(dialog.message))
        page.on("console", lambda line: "Content Security" in line.text and problems.append(line.text))
        page.on("request", lambda sent: sent.url.startswith(allowed) or problems.append(sent.url))
        page.goto(f"http://{server.address}/#{fragment}")
        return page

    yield visit
    for context in contexts:
        context.close()
    assert problems == []
