"""What each file in deploy/ would run."""

import base64
import json
import re
import shlex
import sys
from pathlib import Path
from typing import Any

import yaml
from machines import Machine, run

KEY = "a-key-for-this-check"
PASSWORD = "p0123abc"
CLIENT = {"NIGH_API_KEY": KEY}


def nigh(machine: Machine, line: str) -> str:
    done = machine.call("nigh", *line.split(), env=CLIENT)
    assert done.returncode == 0, done.stderr
    return done.stdout


def fetch(url: str) -> list[str]:
    return [sys.executable, "-c", f"import urllib.request as u; print(u.urlopen('{url}').read().decode())"]


def container(
    host: str, image: str, arguments: list[str], env: dict[str, str], files: dict[str, str]
) -> Machine:
    if image.startswith("nats:"):
        return Machine(host, arguments, env, files, "/var/lib/nats", fetch("http://127.0.0.1:8222/healthz"))
    last_stage = Path("Dockerfile").read_text().rsplit("\nFROM ", 1)[1]
    lines = dict(line.split(" ", 1) for line in last_stage.splitlines() if " " in line)
    command = json.loads(lines["ENTRYPOINT"]) + (arguments or json.loads(lines["CMD"]))
    built_in = dict(pair.split("=") for pair in lines["ENV"].split())
    health = json.loads(lines["HEALTHCHECK"].split("CMD", 1)[1])
    return Machine(host, command, built_in | env, files, lines["VOLUME"], health)


def compose(path: str) -> list[Machine]:
    run("check-jsonschema", "--builtin-schema", "vendor.compose-spec", path)
    whole = yaml.safe_load(re.sub(r"\$\{NATS_PASSWORD(:\?)?\}", PASSWORD, Path(path).read_text()))
    machines = []
    for name, service in whole["services"].items():
        sources = {
            f"/run/secrets/{secret}": whole["secrets"][secret] for secret in service.get("secrets", [])
        }
        sources |= {
            config["target"]: whole["configs"][config["source"]] for config in service.get("configs", [])
        }
        files = {target: Path(source["file"]).read_text() for target, source in sources.items()}
        machine = container(name, service["image"], service.get("command", []), service["environment"], files)
        assert [volume.split(":")[1] for volume in service["volumes"]] == [machine.volume]
        machines.append(machine)
    return machines


def systemd(path: str) -> list[Machine]:
    assert run("sh", "-c", f"systemd-analyze verify {path} 2>&1") == "", "systemd has warnings"
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", path)
    lines = [line for line in Path(path).read_text().splitlines() if "=" in line and line[0] != "#"]
    # Any other specifier fails here. systemd 249 has these.
    specifiers = {"%S": "/var/lib", "%t": "/run", "%n": Path(path).name}
    settings = [re.sub("%.", lambda used: specifiers[used[0]], line).split("=", 1) for line in lines]
    service = dict(settings)
    command = shlex.split(service["ExecStart"])
    assert command[1:] == ["serve"], "a flag would override its variable in the environment file"
    variables = [pair for name, value in settings if name == "Environment" for pair in shlex.split(value)]
    env = dict(pair.split("=", 1) for pair in variables)
    files = {f"/run/credentials/{Path(path).name}/{service['LoadCredential'].split(':')[0]}": KEY}
    return [Machine("nigh", command, env, files, f"/var/lib/{service['StateDirectory']}", ["nigh", "health"])]


def kubernetes(folder: str) -> list[Machine]:
    Path("built.yaml").write_text(run("kustomize", "build", folder))
    run("kubernetes-validate", "--strict", "built.yaml")
    objects = list(yaml.safe_load_all(Path("built.yaml").read_text()))
    data = {found["metadata"]["name"]: found["data"] for found in objects if "data" in found}
    for secret in (found["data"] for found in objects if found["kind"] == "Secret"):
        secret.update({key: base64.b64decode(value).decode() for key, value in secret.items()})
    sets = [found for found in objects if found["kind"] == "StatefulSet"]
    return [pod(found, number, data) for found in sets for number in range(found["spec"]["replicas"])]


def pod(stateful_set: dict[str, Any], number: int, data: dict[str, dict[str, str]]) -> Machine:
    name, spec = f"{stateful_set['metadata']['name']}-{number}", stateful_set["spec"]["template"]["spec"]
    (its,) = spec["containers"]
    host = f"{name}.{stateful_set['spec']['serviceName']}"
    # A machine gets its address only when it starts, so its name stands in for that.
    fields = {"metadata.name": name, "status.podIP": host}
    env: dict[str, str] = {}
    for variable in its.get("env", []):
        if secret := variable.get("valueFrom", {}).get("secretKeyRef"):
            env[variable["name"]] = data[secret["name"]][secret["key"]]
        elif field := variable.get("valueFrom", {}).get("fieldRef"):
            env[variable["name"]] = fields[field["fieldPath"]]
        else:
            env[variable["name"]] = re.sub(r"\$\((\w+)\)", lambda used: env[used[1]], variable["value"])
    mounts = {mount["name"]: mount["mountPath"] for mount in its["volumeMounts"]}
    files: dict[str, str] = {}
    for volume in spec["volumes"]:
        source = volume["secret"]["secretName"] if "secret" in volume else volume["configMap"]["name"]
        files |= {f"{mounts[volume['name']]}/{file}": text for file, text in data[source].items()}

    machine = container(host, its["image"], its.get("command", []) + its.get("args", []), env, files)
    assert mounts["data"] == machine.volume
    if "grpc" in its["readinessProbe"]:
        (port,) = {its[f"{kind}Probe"]["grpc"]["port"] for kind in ["startup", "readiness", "liveness"]}
        machine.health.append(f"--server=http://{host}:{port}")
    return machine
