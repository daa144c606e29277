"""The console's list of nodes, on real shards."""

import json

from playwright.sync_api import expect
from test_console import MARKUP, expect_no_barrier, wait_for_points

import nigh
from support import Proxy, eventually


def test_it_lists_the_nodes_and_says_which_ranges_are_in_danger(start_shards, visit):
    first, second, spare = start_shards("1/2", "2/2", "2/2")
    with nigh.connect(first.address) as client:
        client.create("grid", 2).upsert([[at % 10, at // 10] for at in range(100)], range(100))
        eventually(lambda: sum(node.point_count for node in client.cluster().nodes[:2]) == 100)
        nodes = client.cluster().nodes
    own, other = nodes[0].point_count, 100 - nodes[0].point_count
    page = visit(first)
    wait_for_points(page, "100 points")
    rows, missing, alone = map(page.locator, ["#nodes li", "#missing-ranges", "#ranges-without-spare"])
    expect(rows).to_have_text(
        [
            f"Range {node.range}serving{node.address}{count} pointsno lag"
            for node, count in zip(nodes, [own, other, other], strict=True)
        ]
    )
    expect(alone).to_have_text("There is no spare node for the range 1/2.")
    expect(missing).to_be_hidden()

    spare.kill()
    expect(alone).to_have_text("There is no spare node for the ranges 1/2 and 2/2.")
    second.kill()
    expect(missing).to_contain_text("No serving node has the range 2/2.")

    # A page that is opened now never gets the collections.
    for theme, width in [("light", 1400), ("dark", 360)]:
        late = visit(first, color_scheme=theme, viewport={"width": width, "height": 800})
        expect(late.locator("#connection")).to_contain_text("2/2")
        expect(late.locator("#missing-ranges")).to_be_visible()
        expect(late.locator("#nodes code")).to_have_text([first.address])
        expect_no_barrier(late)
        late.close()

    second.start()
    spare.start()
    expect(missing).to_be_hidden()
    expect(rows).to_have_count(3)
    expect(page.locator("#connection")).to_have_text(first.address)
    expect_no_barrier(page)
    page.set_viewport_size({"width": 360, "height": 800})
    expect_no_barrier(page)
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    first.kill()
    expect(page.locator("#group")).to_be_hidden()


def test_a_server_that_is_alone_lists_no_nodes(nats, start, visit, server):
    with Proxy(nats) as link:
        replica = start("--nats", f"nats://{link.address}")
        for alone in (server, replica):
            page = visit(alone)
            # The second is asked for only once the first has been shown.
            for _ in range(2):
                page.wait_for_event("response", lambda response: response.url.endswith("/ListNodes"))
            expect(page.locator("#group")).to_be_hidden()
            expect(page.locator("#ranges")).to_be_hidden()

        start("--nats", f"nats://{nats}")
        expect(page.locator("#nodes b")).to_have_text(["Range 1/1"] * 2)
        expect(page.locator("#ranges")).to_be_hidden()
        link.answers.clear()
        expect(page.locator("#nodes li", has_text=replica.address)).to_contain_text("not following")


def test_what_nodes_say_is_shown_as_text(visit, server):
    page = visit(server)
    node = {"address": MARKUP, "range": MARKUP, "following": True, "lagMessages": "9", "lagSeconds": 2.5}
    answer = {"nodes": [node], "missingRanges": [MARKUP]}
    page.route("**/ListNodes", lambda route: route.fulfill(body=f"{json.dumps(answer)}\n"))
    expect(page.locator("#nodes li")).to_have_text([f"Range {MARKUP}catching up{MARKUP}0 points2.5 s behind"])
    expect(page.locator("#missing-ranges")).to_contain_text(MARKUP)
