"""Grid against NumPy's histogram2d, and the console's frames, at 10M points.

Usage: grid.py NIGH_BINARY
"""

import shutil
import statistics
import sys
import time
from functools import partial

import numpy as np
from harness import load, seconds, serve
from numpy.typing import NDArray
from playwright.sync_api import sync_playwright

import nigh

POINTS = 10_000_000
ROUNDS = 5

# Turns the wheel at every frame, and gives the milliseconds between frames.
ROAM = """async () => {
  const map = document.getElementById("map");
  const gaps = [];
  let last = await new Promise(requestAnimationFrame);
  for (let frame = 0; frame < 600; frame++) {
    const deltaY = frame < 300 ? -10 : 10;
    const at = {clientX: 700 + 100 * Math.sin(frame / 20), clientY: 400};
    map.dispatchEvent(new WheelEvent("wheel", {deltaY, ...at}));
    const now = await new Promise(requestAnimationFrame);
    gaps.push(now - last);
    last = now;
  }
  return gaps;
}"""


def compare(client: nigh.Client, name: str, points: NDArray[np.float64]) -> None:
    collection = load(client, points)
    time.sleep(15)  # Until its merges are done.
    limits = [(column.min(), column.max()) for column in points.T[:2]]
    x, y = np.linspace(*limits[0], 101), np.linspace(*limits[1], 61)
    ours = partial(collection.grid, x, y)
    theirs = partial(np.histogram2d, points[:, 0].copy(), points[:, 1].copy(), [x, y])
    assert np.array_equal(ours(), theirs()[0].T)
    rounds = [(seconds(ours), seconds(theirs)) for _ in range(ROUNDS)]
    grid, histogram = (1e3 * statistics.median(column) for column in zip(*rounds, strict=True))
    print(f"| {name} | {grid:,.1f} | {histogram:,.0f} | {grid / histogram:.3f} |")
    client.drop(collection.name)


def frames(client: nigh.Client, address: str, places: NDArray[np.float64]) -> None:
    client.create("places", metric="haversine").upsert(places, np.arange(len(places)))
    time.sleep(20)
    with sync_playwright() as playwright:
        quiet = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page = browser.new_page(viewport={"width": 1400, "height": 850})
        page.goto(f"http://{address}/")
        page.locator("#ramp").wait_for()
        median, slow = np.percentile(page.evaluate(ROAM), [50, 95])
    print(f"\nThe console, zooming in and out: {median:.0f} ms a frame, and {slow:.0f} ms at p95.")


if __name__ == "__main__":
    print("\n### Grid\n\n| 10M points | Grid, ms | NumPy, ms | Share |\n|---|--:|--:|--:|")
    random = np.random.default_rng(1)
    with serve(sys.argv[1]) as (connected, host):
        compare(connected, "Uniform 2-D", random.random((POINTS, 2)))
        compare(connected, "Normal 2-D", random.normal(size=(POINTS, 2)))
        compare(connected, "Uniform 3-D", random.random((POINTS, 3)))
        frames(connected, host, random.uniform([-180, -60], [180, 70], (POINTS, 2)))
