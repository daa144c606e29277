"""Stand-ins for containers: commands that each have their own network, /run and /var/lib."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

MOUNTED = ["/run", "/var/lib", "/etc/nats"]


@dataclass
class Machine:
    host: str
    command: list[str]
    env: dict[str, str]
    files: dict[str, str]
    volume: str
    health: list[str]
    root: Path = field(default_factory=lambda: Path(tempfile.mkdtemp(dir=".")).resolve())
    pid: int = 0

    def call(self, *command: str, env: dict[str, str] | None = None) -> subprocess.CompletedProcess[str]:
        """Runs a command beside its own, by default with the same variables."""
        variables = [f"{name}={value}" for name, value in (self.env if env is None else env).items()]
        inside = [
            "nsenter",
            f"--target={self.pid}",
            "--net",
            "--mount",
            "env",
            "-i",
            f"PATH={os.environ['PATH']}",
        ]
        return subprocess.run(
            [*inside, *variables, *command], capture_output=True, text=True, timeout=60, check=False
        )

    def wait_until_healthy(self) -> None:
        for _ in range(600):
            if self.call(*self.health).returncode == 0:
                return
            time.sleep(0.1)
        sys.exit(f"{self.host} never passed {self.health}: {self.call(*self.health).stderr}")


def servers_of(machines: list[Machine]) -> list[Machine]:
    return [machine for machine in machines if machine.host.startswith("nigh")]


def run(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    if done.returncode != 0:
        sys.exit(f"{command} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def isolate(binary: Path) -> None:
    """Installs the binary, and makes a switch. This process must have namespaces of its own."""
    Path("bin").mkdir()
    shutil.copy(binary, "bin/nigh")
    # A copy of /etc in which files can be added.
    subprocess.run(["cp", "-a", "/etc", "etc"], capture_output=True, check=False)
    Path("etc/nats").mkdir(exist_ok=True)
    run("mount", "--bind", "etc", "/etc")
    run("mount", "--bind", "bin", "/usr/local/bin")
    os.environ["PATH"] = "/usr/local/bin:" + os.environ["PATH"]
    run("ip", "link", "add", "switch", "up", "type", "bridge")


@contextmanager
def running(machines: list[Machine]) -> Iterator[None]:
    """Starts them on one network, and expects each to end cleanly at SIGTERM."""
    hosts = [f"10.0.0.{number} {machine.host}\n" for number, machine in enumerate(machines, 1)]
    Path("/etc/hosts").write_text("127.0.0.1 localhost\n" + "".join(hosts))
    processes: list[subprocess.Popen[bytes]] = []
    try:
        for number, machine in enumerate(machines, 1):
            processes.append(start(machine, f"10.0.0.{number}"))
        for machine in machines:
            machine.wait_until_healthy()
        yield
    finally:
        for process in processes:
            process.terminate()
        for machine, process in zip(machines, processes, strict=False):
            if process.wait(timeout=30) != 0 or sys.exception():
                print(
                    f"{machine.host} ended with {process.returncode}:\n{(machine.root / 'log').read_text()}"
                )
    assert not any(process.returncode for process in processes)


def start(machine: Machine, address: str) -> subprocess.Popen[bytes]:
    for path in MOUNTED:
        Path(f"{machine.root}{path}").mkdir(parents=True, exist_ok=True)
    for path, text in machine.files.items():
        Path(f"{machine.root}{path}").parent.mkdir(parents=True, exist_ok=True)
        Path(f"{machine.root}{path}").write_text(text)
    steps = [
        "ip link set lo up",
        f"ip link add eth0 type veth peer name port$$ netns {os.getpid()}",
        f"ip address add {address}/24 dev eth0",
        "ip link set eth0 up",
        *(f"mount -n --bind {machine.root}{path} {path}" for path in MOUNTED),
        "echo ready",
        'exec "$@" >&2',
    ]
    with (machine.root / "log").open("w") as log:
        process = subprocess.Popen(
            ["unshare", "--net", "--mount", "sh", "-ec", "; ".join(steps), "sh", *machine.command],
            env=machine.env | {"PATH": os.environ["PATH"]},
            stdout=subprocess.PIPE,
            stderr=log,
        )
    assert process.stdout and process.stdout.readline(), (machine.root / "log").read_text()
    machine.pid = process.pid
    run("ip", "link", "set", f"port{process.pid}", "master", "switch", "up")
    return process
