"""What only the sharded overlay has: ranges that are kept apart, merged answers, and resharding."""

import json
import shutil
import time
from pathlib import Path

import readers
import yaml
from machines import Machine, run, running, servers_of

OVERLAY = Path("kubernetes/sharded")
POINTS = 40


def check_manifests() -> None:
    run("diff", "-r", OVERLAY / "3-shards", regenerated("3"))
    objects = list(yaml.safe_load_all(run("kustomize", "build", OVERLAY)))
    ours = [found for found in objects if found["metadata"]["name"].startswith("nigh")]
    pods = [found["spec"]["template"] for found in ours if found["kind"] == "StatefulSet"]

    def selected(labels: dict[str, str]) -> list[int]:
        return [at for at, pod in enumerate(pods) if labels.items() <= pod["metadata"]["labels"].items()]

    each_alone = [[0], [1], [2]]
    for kind in ["StatefulSet", "PodDisruptionBudget"]:
        selectors = [found["spec"]["selector"]["matchLabels"] for found in ours if found["kind"] == kind]
        assert list(map(selected, selectors)) == each_alone, f"each range needs a {kind} of its own"
    rules = [pod["spec"]["affinity"]["podAntiAffinity"] for pod in pods]
    apart = [rule["requiredDuringSchedulingIgnoredDuringExecution"][0]["labelSelector"] for rule in rules]
    assert [selected(each["matchLabels"]) for each in apart] == each_alone
    assert [selected(found["spec"]["selector"]) for found in ours if found["kind"] == "Service"] == [
        [0, 1, 2]
    ]

    # Resharding ends with `kubectl delete -k` of a layout, which must take nothing that is shared.
    layout = yaml.safe_load_all(run("kustomize", "build", OVERLAY / "3-shards"))
    assert {found["metadata"]["name"] for found in layout} == {f"nigh-{at}-of-3" for at in (1, 2, 3)}


def regenerated(count: str) -> str:
    Path("regenerated").mkdir()
    run(shutil.copy(OVERLAY / "add-layout", "regenerated"), count)
    return f"regenerated/{count}-shards"


def wait_for_group(servers: list[Machine]) -> None:
    """A shard is healthy once it has its own range, which may be before it hears of the others."""
    expected = sorted((server.env["NIGH_SHARD"], "serving") for server in servers)
    for server in servers:
        assert server.env["NIGH_ADVERTISE"] == f"{server.host}:50051"
        for _ in range(300):
            # It fails while a range is missing, but lists the nodes all the same.
            done = server.call("nigh", "cluster", "--format=json", env=readers.CLIENT)
            if sorted((node["range"], node["state"]) for node in json.loads(done.stdout or "[]")) == expected:
                break
            time.sleep(0.1)
        else:
            raise AssertionError(f"{server.host} does not list {expected}:\n{done.stdout}{done.stderr}")


def expect_merged_answers(servers: list[Machine]) -> None:
    wait_for_group(servers)
    for server in servers:
        found = json.loads(readers.nigh(server, f"knn line --at 0 -k {POINTS} --format=json"))
        assert [point["id"] for point in found] == [f"p{at}" for at in range(POINTS)], server.host
        page = server.call(*readers.fetch("http://127.0.0.1:9464/metrics")).stdout
        held = float(page.split('\nnigh_points{collection="line"} ')[1].split()[0])
        assert 0 < held < POINTS, f"{server.host} holds {held} points"


def reshard(old: list[Machine]) -> None:
    """Goes from three shards to two, as docs/deployment.md says."""
    assert sorted(server.env["NIGH_SHARD"] for server in servers_of(old)) == sorted(["1/3", "2/3", "3/3"] * 2)
    with running(old):
        first = servers_of(old)[0]
        readers.nigh(first, "collections create line --dimensions 1")
        for at in range(POINTS):
            readers.nigh(first, f"upsert line p{at} --at {at}")
        expect_merged_answers(servers_of(old))

    run(OVERLAY / "add-layout", "2")
    listing = OVERLAY / "kustomization.yaml"
    listing.write_text(listing.read_text().replace("  - 3-shards\n", "  - 3-shards\n  - 2-shards\n"))
    known = {machine.host for machine in old}
    new = [machine for machine in readers.kubernetes(str(OVERLAY)) if machine.host not in known]
    with running(old + new):
        wait_for_group(servers_of(old + new))
    with running([machine for machine in old if machine not in servers_of(old)] + new):
        expect_merged_answers(new)
    print(f"{OVERLAY}, resharded: ok")
