"""Checks the files in deploy/, and runs the command lines that they contain.

Usage: check.py NIGH_BINARY. No container engine or service manager is used, and nothing here can
reach a network outside the namespaces that it makes.
"""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import readers
import shards
import yaml
from machines import Machine, isolate, run, running, servers_of
from readers import nigh


def exercise(name: str, machines: list[Machine]) -> None:
    servers = servers_of(machines)
    scrape = yaml.safe_load(Path("prometheus/prometheus.yaml").read_text())["scrape_configs"][0]
    with running(machines):
        nigh(servers[0], "collections create c --dimensions 2")
        nigh(servers[-1], "upsert c a --at 1,2")
        assert "Bearer KEY" in servers[0].call("nigh", "count", "c", env={}).stderr, "it asks for no key"
        page = (
            servers[0]
            .call(*readers.fetch(f"http://{scrape['static_configs'][0]['targets'][0]}/metrics"))
            .stdout
        )
        for metric in re.findall(r"nigh_\w+", Path("prometheus/alerts.yaml").read_text()):
            is_expected = len(servers) > 1 or not re.match("nigh_(replication|cluster|range)", metric)
            assert (f"\n{metric}" in page) == is_expected, f"an alert reads {metric}"
    for machine in machines:
        assert any(Path(f"{machine.root}{machine.volume}").iterdir()), "the data is not in the volume"
    with running(machines):
        if "NIGH_SHARD" in servers[0].env:
            shards.wait_for_group(servers)
        assert [nigh(server, "count c") for server in servers] == ["1\n"] * len(servers)
    print(f"{name}: ok")


def main() -> None:
    binary, source = Path(sys.argv[1]).resolve(), Path(__file__).resolve().parents[2] / "deploy"
    if "--inside" not in sys.argv:
        os.execvp("unshare", ["unshare", "-rnm", sys.executable, "-B", __file__, str(binary), "--inside"])
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(shutil.copytree(source, f"{scratch}/deploy"))
        for path in ["keys", "kubernetes/base/keys"]:
            Path(path).write_text(readers.KEY)
        Path("kubernetes/replicated/nats.env").write_text(f"NATS_PASSWORD={readers.PASSWORD}\n")
        run("hadolint", "Dockerfile")
        run("promtool", "check", "config", "prometheus/prometheus.yaml")
        run("promtool", "test", "rules", "prometheus/alerts_test.yaml")
        replicated = run("kustomize", "build", "kubernetes/replicated")
        assert "NIGH_MAX_CONNECTION_AGE" in replicated, "new replicas would get no traffic"
        shards.check_manifests()
        isolate(binary)
        for read, path in [
            (readers.systemd, "systemd/nigh.service"),
            (readers.compose, "compose.yaml"),
            (readers.compose, "compose.replicated.yaml"),
            (readers.kubernetes, "kubernetes/base"),
            (readers.kubernetes, "kubernetes/replicated"),
        ]:
            exercise(path, read(path))
        sharded = readers.kubernetes("kubernetes/sharded")
        exercise("kubernetes/sharded", sharded)
        shards.reshard(sharded)


if __name__ == "__main__":
    main()
