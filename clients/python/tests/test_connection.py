"""Keys, TLS, variables, deadlines, and what happens when a connection or a server fails."""

import asyncio
import itertools
import pickle
import shutil
import subprocess

import numpy as np
import pytest
import shapely

import nigh
from support import Proxy, eventually, own_loopback


def test_keys_come_from_arguments_files_and_variables(connect, start, tmp_path, monkeypatch):
    full, read = tmp_path / "full", tmp_path / "read"
    full.write_bytes(b"\xef\xbb\xbf\r\n  secret-1 \r\nsecret-2\r\n")
    read.write_text("reader\n")
    server = start("--api-key-file", full, "--read-only-api-key-file", read)
    monkeypatch.setenv("NIGH_SERVER", f"http://{server.address}")
    assert connect().is_serving()
    with pytest.raises(nigh.Unauthenticated, match="NIGH_API_KEY"):
        connect().collections()
    connect(api_key_file=full).create("a", 1)
    monkeypatch.setenv("NIGH_API_KEY_FILE", str(full))
    connect().create("b", 1)
    monkeypatch.setenv("NIGH_API_KEY", "reader")
    assert len(connect().collections()) == 2
    with pytest.raises(nigh.PermissionDenied):
        connect().create("c", 1)
    connect(api_key="secret-2").create("c", 1)
    connect(api_key_file=full).create("d", 1)
    with pytest.raises(ValueError, match="printable") as caught:
        connect(api_key="secret\r\nx-injected: 1")
    assert "secret" not in str(caught.value)


def certificate(folder, name, *options):
    files = [folder / f"{name}.pem", folder / f"{name}.key"]
    request = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    paths = ["-out", files[0], "-keyout", files[1]]
    subprocess.run([*request, "-subj", f"/CN={name}", *paths, *options], check=True, capture_output=True)
    return files


def test_tls_and_client_certificates(connect, start, tmp_path, monkeypatch):
    host = own_loopback()
    monkeypatch.setattr("support.own_loopback", lambda: host)
    ca, ca_key = certificate(tmp_path, "ca")
    signed = ["-CA", ca, "-CAkey", ca_key, "-addext", "basicConstraints=CA:FALSE"]
    served, served_key = certificate(tmp_path, "server", *signed, "-addext", f"subjectAltName=IP:{host}")
    mine, my_key = certificate(tmp_path, "client", *signed)
    url = "https://" + start("--tls-cert", served, "--tls-key", served_key, "--tls-client-ca", ca).address
    identity = {"tls_client_cert": mine, "tls_client_key": my_key}

    assert connect(url, tls_ca=ca, **identity).collections() == []
    for server, options in [(url, identity), (url, {"tls_ca": ca}), (url.replace("https", "http"), {})]:
        with pytest.raises(nigh.Unavailable):
            connect(server, **options).collections()
    monkeypatch.setenv("SSL_CERT_FILE", str(ca))
    assert connect(url, **identity).collections() == []
    monkeypatch.delenv("SSL_CERT_FILE")
    for name, path in [("CA", ca), ("CLIENT_CERT", mine), ("CLIENT_KEY", my_key)]:
        monkeypatch.setenv(f"NIGH_TLS_{name}", str(path))
    assert connect(url).collections() == []
    with pytest.raises(ValueError, match="https://"):
        connect(f"{host}:50051")


@pytest.mark.parametrize("server", ["", "ftp://localhost:1", "localhost:port", "localhost:1/path", []])
def test_a_bad_address_is_refused(server):
    with pytest.raises(ValueError, match="server: got"):
        nigh.connect(server)


def test_a_server_that_never_answered_is_reported_at_once(connect, tmp_path):
    address = f"{own_loopback()}:50051"
    client = connect(address, retry_for=3600)
    assert not client.is_serving()
    with pytest.raises(nigh.Unavailable) as caught:
        client["c"].upsert([1], "a")
    error = pickle.loads(pickle.dumps(caught.value))
    assert not error.may_have_taken_effect and address in error.__notes__[0]
    (tmp_path / "backup").write_text("the last one")
    with pytest.raises(nigh.Unavailable):
        client.backup(tmp_path / "backup")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["the last one"]


def test_timeouts_are_deadlines(connect, server):
    with Proxy(server.address) as proxy:
        cities = connect(proxy.address, timeout=0.2)["cities"]
        changes = cities.watch([0, 0], 1, heartbeat=1)
        assert next(changes).entered and not next(changes).entered, "the default does not end a watch"
        with pytest.raises(nigh.DeadlineExceeded):
            list(cities.watch([0, 0], 1, timeout=0.2))
        proxy.answers.clear()
        with pytest.raises(TimeoutError):
            cities.count()
        with pytest.raises(nigh.DeadlineExceeded) as caught:
            cities.delete("absent", timeout=0.1)
        assert caught.value.may_have_taken_effect


def test_keepalive_notices_a_server_that_has_gone_silent(connect, server):
    with Proxy(server.address) as proxy:
        cities = connect(proxy.address, keepalive=0.3, retry_for=0)["cities"]
        cities.count()
        proxy.answers.clear()
        with pytest.raises(nigh.Unavailable):
            cities.count(timeout=15)


def test_a_write_whose_answer_is_lost_is_not_sent_again(connect, start, threads):
    server = start()
    with Proxy(server.address) as proxy:
        line = connect(proxy.address).create("line", 1)
        proxy.answers.clear()
        write = threads.submit(line.upsert, [1], "a")
        eventually(lambda: server.calls("UpsertBatch") == 1)
        proxy.cut()
        proxy.answers.set()
        error = write.exception()
        assert isinstance(error, nigh.Unavailable) and error.may_have_taken_effect
        assert (line.count(), server.calls("UpsertBatch")) == (1, 1)


@pytest.mark.parametrize("ids, at_once", [([1, 2, 3], 2), ([1, 2, 1], 1), (["a", "b", "a"], 1)])
def test_parts_overlap_unless_an_id_repeats(connect, start, monkeypatch, ids, at_once):
    monkeypatch.setattr("nigh._parts.PART_BYTES", 16)
    server = start()
    with Proxy(server.address) as proxy:
        line = connect(proxy.address).create("line", 1)
        proxy.answers.clear()
        with pytest.raises(nigh.DeadlineExceeded):
            line.upsert([[1], [2], [3]], np.array(ids), timeout=2)
        eventually(lambda: server.calls("UpsertBatch") >= at_once)
        assert server.calls("UpsertBatch") == at_once
        proxy.answers.set()
        assert line.upsert([[4], [5], [6]], np.array(ids)).parts == 3
        assert line.get(ids[2]).coordinates == (6,)


def test_a_write_that_was_refused_for_a_limit_is_sent_again(connect, start, threads):
    server = start("--max-streams", "1")
    line = connect(server.address).create("line", 1)
    with line.watch():
        with pytest.raises(nigh.ResourceExhausted) as caught:
            connect(server.address, retry_for=0)["line"].upsert([1], "a")
        assert (caught.value.reason, caught.value.retry_after) == ("MAX_STREAMS", 0.1)
        write = threads.submit(line.upsert, [1], "a")
        eventually(lambda: server.calls("UpsertBatch", "RESOURCE_EXHAUSTED") >= 3)
    assert write.result().parts == 1 and line.count() == 1


def test_calls_wait_for_a_server_that_restarts(connect, start, threads):
    server = start()
    client = connect(server.address, retry_for=60)
    line = client.create("line", 1)
    line.upsert([1], "a")
    server.kill()
    eventually(lambda: not client.is_serving())
    read, write = threads.submit(line.get, "a"), threads.submit(line.upsert, [2], "b")
    server.start()
    assert read.result().id == "a" and write.result().revision > 2


def test_a_client_goes_on_with_a_server_that_was_started_anew(connect, start):
    server = start()
    client = connect(server.address, retry_for=60)
    line = client.create("line", 1)
    assert [line.upsert([1], "a").revision for _ in range(3)][-1] == line.min_revision == 4
    server.kill()
    shutil.rmtree(server.folder)
    eventually(lambda: not client.is_serving())
    server.start()
    connect(server.address).create("line", 1)
    line.upsert([1], "b")
    assert line.count() == 1


def test_a_batch_that_breaks_off_is_asked_again_and_a_scan_fails(connect, server):
    queries = np.random.default_rng(1).random((20_000, 2)) * 80
    with Proxy(server.address) as proxy:
        cities = connect(proxy.address)["cities"]
        expected = cities.knn_batch(queries, 10, numeric_ids=True)
        proxy.limit = 1_000_000
        assert np.array_equal(cities.knn_batch(queries, 10, numeric_ids=True), expected)
        assert proxy.limit is None
        # A stream that breaks before its first point is asked again, so one is read before the cut.
        proxy.limit, proxy.at_limit = 300_000, proxy.answers.clear
        points = iter(cities.iter_nearest([0, 0]))
        next(points)
        proxy.cut()
        proxy.answers.set()
        with pytest.raises(nigh.Unavailable):
            list(points)


def test_events_go_on_after_a_restart_with_none_missed_or_repeated(connect, start):
    server = start()
    vans = connect(server.address, retry_for=60).create("vans", 2)
    vans.upsert_zones(shapely.box(0, 0, 1, 1), "depot")
    with Proxy(server.address) as proxy, connect(proxy.address)["vans"].events() as events:
        proxy.cut()
        vans.upsert([0.5, 0.5], 0)
        assert next(events).point.id == "0"
        # The cut comes in the midst of one write's events.
        proxy.limit = 1_500_000
        vans.upsert(np.zeros((40_000, 2)), range(1, 40_001))
        assert [int(event.point.id) for event in itertools.islice(events, 40_000)] == list(range(1, 40_001))
        assert proxy.limit is None
    with vans.events() as events:
        server.kill()
        server.start()
        connect(server.address)["vans"].delete(7)
        assert (next(events).point.id, vans.count()) == ("7", 40_000)


def test_a_watch_goes_on_with_the_net_change_of_what_it_missed(connect, start, caplog):
    server = start()
    line = connect(server.address).create("line", 1)
    line.upsert([[1], [2], [3]], ["same", "moved", "gone"], [{"a": 1, "b": 2, "c": 3}] * 3)
    with Proxy(server.address) as proxy, connect(proxy.address)["line"].watch() as changes:
        assert len(next(changes).entered) == 3
        proxy.answers.clear()
        line.upsert([[4], [5]], ["moved", "new"])
        revision = line.delete("gone").revision
        proxy.cut()
        proxy.answers.set()
        change = next(changes)
    assert (change.revision, change.left) == (revision, ["gone"])
    assert [[point.id for point in each] for each in (change.entered, change.updated)] == [["new"], ["moved"]]
    assert "reconnecting" in caplog.text


def test_it_reads_its_own_writes_from_a_replica_that_is_behind(nats, connect, start, threads):
    with Proxy(nats) as slow_link:
        ahead, behind = (start("--nats", f"nats://{address}") for address in (nats, slow_link.address))
        line = connect([ahead.address, behind.address], retry_for=60).create("line", 1)
        stranger = connect(behind.address)["line"]
        stranger.min_revision = line.min_revision
        assert stranger.count() == 0

        slow_link.answers.clear()
        line.upsert([1], "mine")
        ahead.kill()
        reads = [threads.submit(line.get, "mine"), threads.submit(line.describe)]
        assert stranger.count() == 0, "the replica is behind"
        with pytest.raises(nigh.DeadlineExceeded):
            line.count(timeout=1)
        slow_link.answers.set()
        assert (reads[0].result().id, reads[1].result().point_count) == ("mine", 1)
        assert line.upsert([2], "next").revision == line.min_revision


def test_closing_a_client_ends_its_streams(connect, server, threads):
    client = connect(server.address)
    changes = client["cities"].watch([0, 0], 1)
    next(changes)
    waiting = threads.submit(next, changes)
    eventually(waiting.running)
    client.close()
    assert isinstance(waiting.exception(), nigh.Cancelled)
    with pytest.raises(nigh.Cancelled, match="closed"):
        client.collections()


def test_a_stream_is_cancelled_when_another_thread_closes_it_or_it_is_dropped(start, threads):
    server = start()
    with nigh.connect(server.address) as client:
        line = client.create("line", 1)
        changes = line.watch()
        next(changes)
        waiting = threads.submit(list, changes)
        eventually(waiting.running)
        changes.close()
        assert waiting.result() == []
        next(line.watch())
        eventually(lambda: server.calls("Watch", "CANCELLED") == 2)


def test_a_stream_that_was_interrupted_does_not_end_as_if_it_were_whole(server, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    with nigh.connect(server.address) as client, client["cities"].iter_nearest([0, 0]) as cities:
        monkeypatch.setattr("nigh._queries.read_neighbor", interrupt)
        with pytest.raises(KeyboardInterrupt):
            list(cities)
        with pytest.raises(nigh.Cancelled, match="interrupted"):
            next(cities)


def test_threads_share_a_client(client, threads):
    counts = threads.map(lambda k: len(client["cities"].knn([0, 0], k)), range(1, 200))
    assert list(counts) == list(range(1, 200))


def test_asyncio_takes_asynchronous_queries_and_its_streams_outlast_a_timeout(start):
    server = start()

    async def main():
        async with nigh.aio.connect(server.address) as client:
            line = await client.create("line", 1)
            await asyncio.gather(*(line.upsert([place], place) for place in range(20)))
            queries = asyncio.Queue()

            async def each():
                while True:
                    yield await queries.get()

            async with line.nearest(each()) as answers:
                for place in (3, 17):
                    queries.put_nowait([place + 0.1])
                    assert (await anext(answers)).id == str(place)

            changes = line.watch()
            await anext(changes)
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(changes), 0.1)
            await line.delete(0)
            assert (await anext(changes)).left == ["0"], "a wait that timed out lost nothing"
            reader = asyncio.create_task(anext(changes, "ended"))
            await asyncio.sleep(0)
            await changes.close()
            assert await reader == "ended"
            await asyncio.to_thread(eventually, lambda: server.calls("Watch", "CANCELLED") == 1)
            # As in a notebook, whose cells run inside an event loop.
            with nigh.connect(server.address) as blocking:
                assert len(list(blocking["line"].scan())) == 19

    asyncio.run(main())
