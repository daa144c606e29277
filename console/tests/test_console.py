"""The console in Chromium. Its answers are checked against those of gRPC."""

import csv
import io
import json
import math
import os
import re
import signal
import subprocess
import sys
import uuid
from pathlib import Path
from urllib.parse import parse_qsl, quote, urlsplit

import numpy as np
import pytest
import shapely
from playwright.sync_api import expect

import nigh
from support import BINARY, eventually

AXE = Path(__file__).parents[1] / "node_modules/axe-core/axe.min.js"
EUROPE = "collection=cities&view=5,48,5.5"
MARKUP = "<img src=x onerror=alert(1)></div><script>alert(2)</script>"
POINT_COLOR = [36, 86, 214]


def state(page):
    return dict(parse_qsl(urlsplit(page.evaluate("location.href")).fragment))


def numbers(page, name):
    eventually(lambda: name in state(page))
    return [float(word) for word in state(page)[name].split(",")]


def mercator(latitude):
    return math.degrees(math.asinh(math.tan(math.radians(latitude))))


def screen(page, x, y, project=mercator):
    """Where some coordinates are in the window, going by the URL."""
    center_x, center_y, zoom = numbers(page, "view")
    box = page.locator("#map").bounding_box()
    right, up = (x - center_x) * 2**zoom, (project(y) - project(center_y)) * 2**zoom
    return box["x"] + box["width"] / 2 + right, box["y"] + box["height"] / 2 - up


def color_at(page, place):
    read = """([x, y]) => {
      const canvas = document.getElementById("map");
      const box = canvas.getBoundingClientRect();
      return [...canvas.getContext("2d").getImageData(x - box.x, y - box.y, 1, 1).data].slice(0, 3);
    }"""
    return page.evaluate(read, place)


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=5)
    page.mouse.up()


def wait_for_points(page, text="point"):
    expect(page.locator("#in-view")).to_contain_text(text)


def expect_neighbors(page, expected):
    expect(page.locator("#answer .id")).to_have_text([neighbor.id for neighbor in expected])
    exact = page.locator("#answer .distance").evaluate_all("(all) => all.map((each) => Number(each.title))")
    assert exact == [neighbor.distance for neighbor in expected]


def expect_count(page, count, kind):
    assert count > 1
    expect(page.locator("#answer-title")).to_have_text(f"{count:,} points in the {kind}")


def expect_no_barrier(page):
    page.evaluate(AXE.read_text())
    found = page.evaluate("axe.run()")["violations"]
    assert [(rule["id"], [node["html"] for node in rule["nodes"]]) for rule in found] == []


def download(page, button):
    with page.expect_download() as saving:
        page.get_by_role("button", name=button).click()
    return Path(saving.value.path()).read_bytes().decode("utf-8-sig")


@pytest.fixture
def create(client):
    names = []

    def create(*args, **options):
        names.append(f"-{uuid.uuid4().hex[:8]}")
        return client.create(names[-1], *args, **options)

    yield create
    for name in names:
        client.drop(name)


def test_an_empty_server_says_how_to_import_and_then_shows_the_data(visit, start, tmp_path):
    page = visit(start())
    command = page.locator("#import-command")
    expect(command).to_be_visible()
    (tmp_path / "places.csv").write_text("id,lat,lon,stars,name\na,48.85,2.35,4,x\nb,48.87,2.33,5,y\n")
    subprocess.run([BINARY, *command.inner_text().split()[1:]], cwd=tmp_path, check=True)
    expect(page.locator("#collections li")).to_have_text(["places2 pointslongitude, latitude"])
    expect(page.locator("#keys li")).to_have_text(["nametext", "starsnumber"])
    wait_for_points(page, "2 points")
    eventually(lambda: color_at(page, screen(page, 2.35, 48.85)) == POINT_COLOR)


def test_it_shows_density_from_afar_and_points_from_near(visit, server):
    page = visit(server, "collection=cities")
    wait_for_points(page, "6,204 points")
    expect(page.locator("#ramp")).to_be_visible()
    sahara, pacific, tokyo = (screen(page, *place) for place in [(10, 23), (-140, 0), (139.69, 35.69)])
    eventually(
        lambda: color_at(page, pacific) == [223, 232, 241] and color_at(page, sahara) == [251, 251, 249]
    )
    assert sum(color_at(page, tokyo)) < 400

    page.mouse.move(*tokyo)
    for _ in range(4):
        page.mouse.wheel(0, -400)
    expect(page.locator("#ramp")).to_be_hidden()
    eventually(lambda: numbers(page, "view")[2] > 7)
    assert math.dist(screen(page, 139.69, 35.69), tokyo) < 60, "it zooms around the pointer"
    page.mouse.move(*screen(page, 139.69171, 35.6895))
    expect(page.locator("#tooltip")).to_contain_text("Tokyo")


def test_a_click_lists_the_nearest_and_the_url_brings_them_back(visit, server, client):
    page = visit(server, EUROPE)
    wait_for_points(page)
    page.mouse.click(*screen(page, 2.35, 48.85))
    at = numbers(page, "at")
    assert math.dist(at, [2.35, 48.85]) < 0.05
    expect_neighbors(page, client["cities"].knn(at, 10))

    where = "name NOT LIKE '%''%' AND population > 1000000"
    page.get_by_label("Where").fill(where)
    page.get_by_label("k", exact=True).fill("3")
    page.keyboard.press("Enter")
    expected = client["cities"].knn(at, 3, where=where)
    expect_neighbors(page, expected)
    expect(page.locator("#answer li").first).to_contain_text("Paris")
    again = visit(server, urlsplit(page.evaluate("location.href")).fragment)
    expect_neighbors(again, expected)
    expect(again.get_by_label("Where")).to_have_value(where)


def test_a_filters_errors_and_warnings_are_shown_in_place(visit, server, client):
    page = visit(server, EUROPE)
    box, message = page.get_by_label("Where"), page.locator("#filter-message")
    box.fill("population >")
    expect(box).to_have_attribute("aria-invalid", "true")
    expect(message).to_have_class("error")
    box.fill("Population > 5")
    expect(message).to_contain_text("did you mean population?")
    expect(box).to_have_attribute("aria-invalid", "false")
    box.fill("country = 'FR'")
    expect(message).to_be_empty()
    count = client["cities"].count(where="country = 'FR'")
    expect(page.locator("#answer-title")).to_have_text(f"{count} points of 6,204")


def test_regions_are_drawn_counted_and_saved_as_zones(visit, start):
    server = start("--demo")
    page = visit(server, EUROPE)
    wait_for_points(page)
    with nigh.connect(server.address) as client:
        cities = client["cities"]

        def save(kind, region):
            count = cities.count(region=region)
            expect_count(page, count, kind)
            page.get_by_label("Zone", exact=True).fill(kind)
            page.keyboard.press("Enter")
            expect(page.locator("#answer-message")).to_contain_text("Saved")
            assert cities.count(zone=kind) == count

        page.get_by_role("button", name="Box").click()
        drag(page, screen(page, 10, 52), screen(page, 4, 48))
        corners = numbers(page, "box")
        assert np.allclose(corners, [4, 48, 10, 52], atol=0.05)
        save("box", nigh.Box(corners[:2], corners[2:]))

        page.get_by_role("button", name="Circle").click()
        drag(page, screen(page, 0, 50), screen(page, 0, 53))
        *center, radius = numbers(page, "circle")
        assert radius == pytest.approx(333_585, rel=0.02)
        save("circle", nigh.Ball(center, radius))

        page.get_by_role("button", name="Polygon").click()
        for corner in [(-2, 43), (12, 43), (10, 47), (-2, 43)]:
            page.mouse.click(*screen(page, *corner))
        save("polygon", shapely.Polygon(np.reshape(numbers(page, "polygon"), (3, 2))))
        wait_for_points(page, "3 zones")

        page.get_by_label("Zone", exact=True).fill("box")
        page.keyboard.press("Enter")
        expect(page.locator("#answer-message")).to_contain_text("already")
        assert cities.count(zone="box") != cities.count(zone="polygon")
        page.get_by_role("button", name="Replace zone").click()
        eventually(lambda: cities.count(zone="box") == cities.count(zone="polygon"))


def test_the_map_works_across_the_antimeridian(visit, server, create):
    islands = create(metric="haversine")
    random = np.random.default_rng(1)
    places = np.column_stack(
        [(random.uniform(176, 184, 4000) + 180) % 360 - 180, random.uniform(-20, -15, 4000)]
    )
    islands.upsert(places, range(len(places)))
    page = visit(server, f"collection={islands.name}")
    wait_for_points(page, "4,000 points")
    x, _, zoom = numbers(page, "view")
    assert abs(abs(x) - 180) < 1 and zoom > 6

    page.get_by_role("button", name="Box").click()
    drag(page, screen(page, x - 1, -16), screen(page, x + 1, -18))
    west, south, east, north = numbers(page, "box")
    longitudes = (places[:, 0] - west) % 360
    inside = (longitudes <= east - west) & (places[:, 1] >= south) & (places[:, 1] <= north)
    assert east - west == pytest.approx(2, abs=0.05)
    expect_count(page, inside.sum(), "box")

    page.get_by_role("button", name="Zoom in").click(click_count=2)
    expect(page.locator("#ramp")).to_be_hidden()
    page.locator("#map").focus()
    for key in ["ArrowRight", "ArrowLeft", "ArrowLeft"]:
        before = numbers(page, "view")[0]
        page.keyboard.press(key)
        eventually(lambda before=before: numbers(page, "view")[0] != before)
    page.keyboard.press("Enter")
    assert 179 < numbers(page, "at")[0] < 180
    expect_neighbors(page, islands.knn(numbers(page, "at"), 10))


def test_other_collections_get_plain_axes(visit, server, create):
    cloud = create(4, "manhattan")
    points = np.random.default_rng(1).normal(size=(300, 4)) * 1e-6 + 1000
    cloud.upsert(points, range(300))
    page = visit(server, f"collection={cloud.name}")
    wait_for_points(page, "300 points")
    expect(page.locator("#credit")).to_be_hidden()
    expect(page.get_by_role("button", name="Circle")).to_be_disabled()
    outlier = points[:, 0].argmin()
    page.mouse.click(*screen(page, *points[outlier, :2], project=float))
    expected = cloud.knn(numbers(page, "at"), 10)
    assert expected[0].id == str(outlier)
    expect_neighbors(page, expected)

    page.goto(f"http://{server.address}/#collection={create(1).name}")
    expect(page.get_by_role("heading", name="No map for one dimension")).to_be_visible()
    page.goto(f"http://{server.address}/#collection={quote(MARKUP)}&view=x&box=1,2&k=-1")
    expect(page.locator("#notice-text")).to_contain_text(MARKUP)


@pytest.mark.parametrize("form", ["wkt", "wkb", "ewkb", "geojson"])
def test_zones_are_drawn_from_every_form(visit, server, create, form):
    ring = shapely.box(0, 0, 6, 6).difference(shapely.box(2, 2, 4, 4))
    whole = shapely.force_3d(
        shapely.GeometryCollection(
            [shapely.MultiPolygon([ring, shapely.box(8, 0, 9, 1)]), shapely.MultiPoint([(9, 9)])]
        ),
        7e-9,
    )
    written = {
        "wkt": whole.wkt,
        "wkb": shapely.to_wkb(whole, flavor="iso", byte_order=0),
        "ewkb": shapely.to_wkb(shapely.set_srid(whole, 4326), include_srid=True),
        "geojson": {"type": "Feature", "properties": {}, "geometry": whole.__geo_interface__},
    }
    plane = create(2)
    plane.upsert_zones([written[form], nigh.Shape("LINESTRING (0 8.5, 6 8.5)", 0.9)], ["parts", "corridor"])
    page = visit(server, f"collection={plane.name}&view=5,5,6")
    wait_for_points(page, "2 zones")

    def is_tinted(x, y):
        return color_at(page, screen(page, x, y, project=float))[0] < 240

    eventually(lambda: is_tinted(1.3, 1.3))
    assert all(is_tinted(*place) for place in [(8.5, 0.3), (9, 9), (1.3, 9.2)])
    assert not any(is_tinted(*place) for place in [(2.5, 2.5), (7.3, 0.3), (1.3, 9.6)])


@pytest.mark.parametrize("great_circles", [False, True])
def test_a_zone_is_drawn_where_the_server_fills_it(visit, server, create, great_circles):
    ocean = create(metric="haversine")
    ocean.upsert_zones([shapely.box(-170, -45, -90, -40)], ["band"], great_circles=great_circles)
    # The first place is between the parallels, and the second between the great circles.
    places = [(-121.3, -42.7), (-121.3, -49.3)]
    page = visit(server, f"collection={ocean.name}&view=-130,-46,3")
    wait_for_points(page, "1 zone")

    def is_tinted(place):
        return color_at(page, screen(page, *place)) != color_at(page, screen(page, -121.3, -33.3))

    filled = [ocean.locate(place) == ["band"] for place in places]
    assert filled == [not great_circles, great_circles]
    eventually(lambda: [is_tinted(place) for place in places] == filled)


def test_live_shows_points_moving_and_events_arriving(visit, server, create):
    vans = create(metric="haversine")
    vans.upsert([[1, 1], [3, 3]], [MARKUP, "parked"])
    vans.upsert_zones(shapely.box(1.5, 1.5, 2.5, 2.9), MARKUP)
    page = visit(server, f"collection={vans.name}&view=2,2,7")
    wait_for_points(page, "2 points")
    page.get_by_role("switch", name="Live").check()
    expect(page.locator("#feed-note")).to_contain_text("Waiting")
    vans.update([2, 1.7], ids=MARKUP)
    expect(page.locator("#events li")).to_contain_text([f"{MARKUP} entered {MARKUP}"])
    eventually(
        lambda: color_at(page, screen(page, 2, 1.7))[2] > 190 > color_at(page, screen(page, 2, 1.7))[1]
    )
    assert color_at(page, screen(page, 1, 1)) != POINT_COLOR
    vans.upsert([[1, 3], [3, 1]], [1, 2])
    wait_for_points(page, "4 points")
    expect(page.locator("#answer-title")).to_have_text("4 points")


def test_markup_and_formulas_stay_text(visit, server, create, tmp_path):
    plane = create(2)
    attributes = [{MARKUP: MARKUP, "distance": "=1+1", "n": -5}, {"list": [1, "a,b"], "text": 'say "hi"\n'}]
    plane.upsert([[0, 0], [3, 4]], [MARKUP, "@cmd"], attributes)
    page = visit(server, f"collection={plane.name}&at=0,0")
    expect_neighbors(page, plane.knn([0, 0], 10))
    expect(page.locator("#keys")).to_contain_text(MARKUP)
    wait_for_points(page)
    page.mouse.move(*screen(page, 0, 0, project=float))
    expect(page.locator("#tooltip .id")).to_have_text(MARKUP)
    assert page.locator("main img, nav img, main script").count() == 0
    assert "TrustedHTML" in page.evaluate(
        "try { document.body.innerHTML = '<b>' } catch (error) { error.message }"
    )

    assert list(csv.reader(io.StringIO(download(page, "Save CSV")))) == [
        ["id", "distance", "x", "y", MARKUP, '"distance"', "list", "n", "text"],
        [MARKUP, "0", "0", "0", MARKUP, "'=1+1", "", "-5", ""],
        ["'@cmd", "5", "3", "4", "", "", '[1,"a,b"]', "", 'say "hi"\n'],
    ]
    features = json.loads(download(page, "Save GeoJSON"))["features"]
    assert [(it["id"], it["distance"], it["properties"]) for it in features] == [
        (MARKUP, 0, attributes[0]),
        ("@cmd", 5, attributes[1]),
    ]


def test_a_region_is_saved_whole(visit, server, client):
    page = visit(server, f"{EUROPE}&box=-10,35,30,60")
    expected = sorted(city.id for city in client["cities"].scan(region=nigh.Box([-10, 35], [30, 60])))
    expect_count(page, len(expected), "box")
    expect(page.locator("#answer li")).to_have_count(100)
    assert sorted(row["id"] for row in csv.DictReader(io.StringIO(download(page, "Save CSV")))) == expected


@pytest.mark.parametrize(
    "query", ["at=-1.5,-2&k=1", "box=-3,-3,1,1", "circle=-1,-1,250000", "polygon=-4,-3,2,-3,-1,2"]
)
def test_each_copied_query_runs_and_gives_the_same_answer(visit, start, tmp_path, query):
    (tmp_path / "keys").write_text("s3cret")
    server = start("--api-key-file", tmp_path / "keys")
    text = 'it\'s "$(touch hit)" `touch hit` \\n é!'
    with nigh.connect(server.address, api_key="s3cret") as client:
        places = client.create("-odd", metric="haversine")
        places.upsert([[-1, -1]] * 38 + [[-1.5, -2]], range(7001, 7040), [{"t": text}] * 37 + [{"t": ""}] * 2)
    where = "t = '{}'".format(text.replace("'", "''"))
    page = visit(
        server,
        f"collection=-odd&{query}&where={quote(where)}",
        permissions=["clipboard-read", "clipboard-write"],
    )
    page.get_by_label("API key").fill("s3cret")
    page.keyboard.press("Enter")
    expect(page.locator("#answer-title")).to_contain_text("1 nearest" if "at=" in query else "37 points")

    environment = os.environ | {
        "NIGH_API_KEY": "s3cret",
        "PATH": f"{Path(BINARY).parent}:{os.environ['PATH']}",
        "no_proxy": "*",
    }
    for language in ["curl", "grpcurl", "nigh", "Python"]:
        page.get_by_role("button", name=language, exact=True).click()
        page.locator("#copy").click()
        shown = page.locator("#snippet").text_content()
        eventually(lambda shown=shown: page.evaluate("navigator.clipboard.readText()") == shown)
        runner = [sys.executable if language == "Python" else "bash", "-c", shown]
        output = subprocess.check_output(
            runner, cwd=tmp_path, env=environment, text=True, stderr=subprocess.DEVNULL
        )
        assert re.search(r"\b7001\b" if "at=" in query else r"\b37\b", output), (shown, output)
        assert "s3cret" not in shown
    assert not (tmp_path / "hit").exists()


def test_it_asks_for_a_key_and_keeps_it_out_of_urls(visit, start, tmp_path):
    (tmp_path / "read").write_text("reader-key")
    page = visit(start("--demo", "--read-only-api-key-file", tmp_path / "read"), f"{EUROPE}&box=0,45,9,50")
    urls = []
    page.on("request", lambda request: urls.append(request.url))
    for key in ("wrong", "reader-key"):
        expect(page.locator("#key-dialog")).to_be_visible()
        page.get_by_label("API key").fill(key)
        page.keyboard.press("Enter")
        if key == "wrong":
            expect(page.locator("#key-message")).to_contain_text("does not know")
    wait_for_points(page)
    page.reload()
    page.get_by_label("Zone", exact=True).fill("z")
    page.keyboard.press("Enter")
    expect(page.locator("#answer-message")).to_contain_text("read-only")
    assert not any("reader-key" in url for url in [*urls, page.url])


def test_it_says_when_the_server_is_gone_and_goes_on_when_it_is_back(visit, start):
    server = start("--demo")
    page = visit(server, EUROPE)
    wait_for_points(page)
    status = page.locator("#connection")
    server.kill()
    expect(status).to_contain_text("not answering")
    page.mouse.click(*screen(page, 2.35, 48.85))
    server.start()
    expect(status).to_have_text(server.address)
    expect(page.locator("#answer li")).to_have_count(10)
    server.process.send_signal(signal.SIGSTOP)
    try:
        expect(status).to_contain_text("not answering")
    finally:
        server.process.send_signal(signal.SIGCONT)


def test_a_phone_can_pinch_pan_and_tap(visit, server):
    page = visit(server, EUROPE, viewport={"width": 360, "height": 740}, has_touch=True, is_mobile=True)
    wait_for_points(page)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    x, y = screen(page, 5, 48)
    session = page.context.new_cdp_session(page)

    def touch(*steps):
        for index, fingers in enumerate([*steps, []]):
            kind = "touchStart" if index == 0 else "touchMove" if fingers else "touchEnd"
            points = [{"x": x + right, "y": y, "id": finger} for finger, right in enumerate(fingers)]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    touch([-40, 40], [-60, 60], [-80, 80])
    eventually(lambda: numbers(page, "view") == pytest.approx([5, 48, 6.5], abs=0.05))
    touch([0], [45], [90.5])
    eventually(lambda: numbers(page, "view") == pytest.approx([4, 48, 6.5], abs=0.05))
    assert "at" not in state(page)
    page.touchscreen.tap(x, y)
    expect(page.locator("#answer li")).to_have_count(10)


@pytest.mark.parametrize("width", [1400, 360])
@pytest.mark.parametrize("theme", ["light", "dark"])
def test_axe_finds_no_barrier(visit, server, create, start, tmp_path, theme, width):
    options = {"color_scheme": theme, "viewport": {"width": width, "height": 800}}
    vans = create(metric="haversine")
    vans.upsert_zones(shapely.box(0, 0, 2, 2), "depot")
    for fragment in ["at=1,1&where=Nam+IS+NULL", "box=0,0,3,3&live=1", "where=("]:
        page = visit(server, f"collection={vans.name}&{fragment}", **options)
        vans.upsert([1, 1], "van", {"name": "x"})
        if "live" in fragment:
            expect(page.locator("#feed-note")).to_contain_text("Waiting")
            vans.upsert([[5, 5], [1, 1]], ["van", "van"])
            vans.upsert([1, 1], "other")
            expect(page.locator("#events li").first).to_be_visible()
        page.locator("#answer-title").filter(has_not_text="Answer").or_(
            page.get_by_text("No answer")
        ).wait_for()
        expect_no_barrier(page)
    assert page.evaluate("document.documentElement.dataset.theme") == theme
    page.locator("#theme").click()
    page.reload()
    assert page.evaluate("document.documentElement.dataset.theme") != theme

    (tmp_path / "keys").write_text("k")
    page = visit(start("--api-key-file", tmp_path / "keys"), **options)
    page.get_by_label("API key").fill("k")
    expect_no_barrier(page)
    page.keyboard.press("Enter")
    expect(page.locator("#welcome")).to_be_visible()
    expect_no_barrier(page)
