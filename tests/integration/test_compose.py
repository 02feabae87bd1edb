"""docker-compose.yml without a container engine: each service runs as a plain process.

A container's name and its 0.0.0.0 become a loopback address of its own, so ports stay as written.
"""

import json
import os
import re
import secrets
import signal
import socket
import subprocess
import sys
import sysconfig
from contextlib import ExitStack
from pathlib import Path

import httpx
import psutil
import pytest
import yaml

from stowatt_runtime.local.embedded import valkey
from stowatt_runtime.local.process import Process
from tests.deployment import SERVICES, eventually
from tests.integration.calls import await_json

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()
ENTRYPOINT = json.loads(re.search(r"^ENTRYPOINT (.*)", DOCKERFILE, re.MULTILINE)[1])
OURS = (*SERVICES, "notifier", "simulator")
SHELL = {"STOWATT_SIMULATOR_SITES": "2"}
"""What the user has exported, for the file to interpolate."""


def test_the_file_fits_its_schema_and_publishes_only_on_loopback():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    done = subprocess.run([*check, ROOT / "docker-compose.yml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert set(COMPOSE) == {"kafka", "redis", *OURS}
    assert all("healthcheck" in service for service in COMPOSE.values())
    ports = [port for service in COMPOSE.values() for port in service.get("ports", ())]
    assert {port.partition(":")[0] for port in ports} == {"127.0.0.1"}
    inside = COMPOSE["gateway"]["environment"]["STOWATT_KAFKA"]
    assert f"://{inside}," in COMPOSE["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]


def test_the_gateway_and_accounting_share_a_volume_for_the_history():
    folder = re.search(r"^ENV STOWATT_HISTORY=(.*)", DOCKERFILE, re.MULTILINE)[1]
    mounting = {name for name in OURS if f"history:{folder}" in COMPOSE[name]["volumes"]}
    assert mounting == {"gateway", "accounting"}


def test_the_image_is_not_root_and_is_sent_what_it_copies():
    assert int(re.findall(r"^USER (.*)", DOCKERFILE, re.MULTILINE)[-1]) > 0
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    copied = {name for line in copies for name in line.split()}
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert all((ROOT / name).exists() for name in copied)


class Network:
    def __init__(self, folder, kafka, redis_port):
        prefix = f"127.{1 + secrets.randbelow(250)}.{secrets.randbelow(250)}"
        self.addresses = {name: f"{prefix}.{number}" for number, name in enumerate(OURS, 1)}
        self._folder = folder
        self._servers = {"kafka:19092": kafka, "redis:6379": f"127.0.0.1:{redis_port}"}

    def environment(self, name):
        """The image's and the compose file's, and nothing of this process's."""
        given = dict(re.findall(r"^ENV (\w+)=(.*)", DOCKERFILE, re.MULTILINE))
        given |= COMPOSE[name]["environment"]
        mapped = {key: self._mapped(name, value) for key, value in given.items()}
        return mapped | {"PATH": sysconfig.get_path("scripts")}

    def is_healthy(self, name):
        _, *command = COMPOSE[name]["healthcheck"]["test"]
        command = [part.replace("127.0.0.1", self.addresses[name]) for part in command]
        return not subprocess.run(
            command, env=self.environment(name), capture_output=True
        ).returncode

    def _mapped(self, name, value):
        value = re.sub(r"\$\{(\w+):-(.*?)\}", lambda found: SHELL.get(*found.groups()), value)
        for server, address in self._servers.items():
            value = value.replace(server, address)
        own = {"0.0.0.0": self.addresses[name], "/var/cache/stowatt": str(self._folder / "cache")}
        own["/var/lib/stowatt/history"] = str(self._folder / "history")
        return (self.addresses | own).get(value, value)


def test_the_services_drive_the_simulator_as_the_file_starts_them(tmp_path, kafka):
    try:
        socket.create_server(("127.0.0.2", 0)).close()
    except OSError:
        pytest.skip("this system has a single loopback address")
    with valkey(tmp_path, options=COMPOSE["redis"]["command"][1:]) as redis, ExitStack() as stack:
        network, processes = Network(tmp_path, kafka, redis.port), {}
        for name in OURS:
            (home := tmp_path / name).mkdir()
            command = [*ENTRYPOINT, *COMPOSE[name]["command"]]
            process = Process(command, home / "log", environment=network.environment(name))
            processes[name] = stack.enter_context(process)
        for name, process in processes.items():
            eventually(lambda one=process: "running" in one.log.read_text() or one.exit_code, 180)
            assert process.exit_code is None, process.log.read_text()
            eventually(lambda name=name: network.is_healthy(name))

        create = [*ENTRYPOINT, "keys", "create", "--tenant", "demo"]
        key = subprocess.check_output(create, env=network.environment("gateway"), text=True).strip()
        [published] = COMPOSE["gateway"]["ports"]
        url = f"http://{network.addresses['gateway']}:{published.rpartition(':')[2]}"
        headers = {"Authorization": f"Bearer {key}"}
        with httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False) as api:
            await_json(api, "/v1/fleet", lambda fleet: fleet["devices_online"] == 2)
            await_json(api, "/v1/sites/synthetic-office-1/schedule")
            metrics = f"http://{network.addresses['dispatch']}:8100/metrics"
            eventually(lambda: "\nstowatt_devices 2.0\n" in api.get(metrics).text)

        for name, process in processes.items():
            sockets = psutil.Process(process.pid).net_connections()
            listening = {one.laddr.ip for one in sockets if one.status == "LISTEN"}
            assert listening == {network.addresses[name]}
        for process in processes.values():
            os.kill(process.pid, signal.SIGTERM)

    for process in processes.values():
        log = process.log.read_text()
        assert process.exit_code == 0, log
        assert [json.loads(line)["message"] for line in log.splitlines()][-1] == "stopped"
        assert key not in log
        # The container's own file system is read-only.
        assert list(process.log.parent.iterdir()) == [process.log]
