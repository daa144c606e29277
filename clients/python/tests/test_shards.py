"""The client on real shards."""

import signal

import numpy as np
import pytest
import shapely

import nigh
from support import eventually


def test_a_standalone_server_lists_only_itself(client, server):
    cluster = client.cluster()
    (node,) = cluster.nodes
    assert (node.address, node.range, node.serving, node.answering) == (server.address, "1/1", True, True)
    assert (cluster.missing_ranges, cluster.ranges_without_spare) == ([], ["1/1"])


def test_any_shard_answers_for_all(start_shards, connect):
    servers = start_shards("1/2", "2/2", "2/2")
    client = connect(servers[1].address)
    points = np.random.default_rng(1).random((500, 2))
    cloud = client.create("cloud", 2)
    revision = cloud.upsert(points, range(500)).revision

    eventually(lambda: all(node.revision == revision for node in client.cluster().nodes))
    cluster = client.cluster()
    assert [(node.range, node.address) for node in cluster.nodes] == sorted(
        zip(["1/2", "2/2", "2/2"], [server.address for server in servers], strict=True)
    )
    assert [node.address for node in cluster.nodes if node.answering] == [servers[1].address]
    assert all(node.serving and node.following and node.lag_messages == 0 for node in cluster.nodes)
    first, second, spare = (node.point_count for node in cluster.nodes)
    assert 0 < first < 500 and second == spare == 500 - first
    assert (cluster.missing_ranges, cluster.ranges_without_spare) == ([], ["1/2"])

    nearest = np.linalg.norm(points[:20, None] - points, axis=2).argsort()[:, :5]
    assert np.array_equal(cloud.knn_batch(points[:20], k=5, numeric_ids=True)[1], nearest)
    assert cloud.update(ids=[*range(20), "none"], attributes=[{"old": True}] * 21).skipped == [20]
    assert cloud.delete_where(where="old").deleted == 20
    assert cloud.count() == 480

    cloud.upsert_zones(shapely.box(4, 4, 6, 6), "yard")
    vans = {f"van-{number}" for number in range(20)}
    with cloud.events() as events, cloud.watch(zone="yard") as changes:
        assert next(changes).entered == []
        cloud.upsert([[5, 5]] * len(vans), sorted(vans))
        assert {next(events).point.id for _ in vans} == vans
        entered = set()
        while entered != vans:
            entered |= {van.id for van in next(changes).entered}


def test_a_call_that_needs_a_missing_range_is_tried_again(start_shards, connect, threads):
    near, far = start_shards("1/2", "2/2")
    hasty = connect(near.address, retry_for=0)
    hasty.create("line", 1).upsert([[at] for at in range(20)], range(20))
    far.stop()
    eventually(lambda: hasty.cluster().missing_ranges == ["2/2"])
    for call in (hasty["line"].count, lambda: hasty["line"].delete(range(20))):
        with pytest.raises(nigh.Unavailable, match="2/2") as caught:
            call()
        assert (caught.value.reason, caught.value.may_have_taken_effect) == ("RANGE_UNAVAILABLE", False)

    deleting = threads.submit(connect(near.address, retry_for=60)["line"].delete, range(20))
    eventually(lambda: near.calls("Delete", "UNAVAILABLE") > 2)
    far.start()
    assert deleting.result().deleted == 20, "no refused try deleted any"


def test_a_write_whose_outcome_is_unknown_is_not_sent_again(start_shards, connect):
    near, far = start_shards("1/2", "2/2")
    line = connect(near.address, retry_for=60).create("line", 1)
    line.upsert([[at] for at in range(20)], range(20))
    # It counts as live for some seconds more, so the write is made, and then it cannot say what it deleted.
    far.process.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(nigh.Unavailable, match="took effect") as caught:
            line.delete(range(15))
    finally:
        far.process.send_signal(signal.SIGCONT)
    assert (caught.value.reason, caught.value.may_have_taken_effect) == ("OUTCOME_UNKNOWN", True)
    eventually(lambda: line.count() == 5)
    assert (near.calls("Delete", "UNAVAILABLE"), near.calls("Delete")) == (1, 0)
