"""`demo`, `up` and the installed package, as a user runs them."""

import re
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import httpx
import psutil
import pytest

from stowatt.base.timeline import to_text
from stowatt_runtime.local.process import free_port
from tests.deployment import STOWATT, Deployment, clean_environment, eventually
from tests.integration.calls import await_json, days_ago, ok


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "killed"])
def test_the_demo_serves_a_fleet_on_loopback_and_leaves_no_process(tmp_path, ending):
    command = [*STOWATT, "demo", "--port", str(free_port()), "--sites", "5"]
    environment = clean_environment() | {"TMPDIR": str(tmp_path)}
    demo = psutil.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True)
    try:
        banner = ""
        while "Ctrl-C" not in banner:
            banner += (line := demo.stdout.readline())
            assert line, "the demo ended early"
        assert "synthetic" in banner
        family = [demo, *demo.children(recursive=True)]
        sockets = [one for process in family for one in process.net_connections()]
        assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}

        if ending == signal.SIGINT:
            key, url = re.search(r'Bearer (\S+)" (\S+)/v1', banner).groups()
            headers = {"Authorization": f"Bearer {key}"}
            with httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False) as api:
                fleet = await_json(
                    api,
                    "/v1/fleet",
                    lambda fleet: fleet["totals"]["EUR"]["discharged_kwh"] > 0,
                    **{"from": to_text(days_ago(3))[:10]},
                )
                assert (fleet["sites"], fleet["devices_online"]) == (5, 5)
                assert ok(api.get("/v1/sites/synthetic-office-1/schedule"))["intervals"]
                [agent] = ok(api.get("/v1/agents"))["agents"]
                assert agent["connected"]
                assert (
                    ok(api.get(f"/v1/sites/{agent['site']}/telemetry"))["setpoint_kw"] is not None
                )
    finally:
        demo.send_signal(ending)
        code = demo.wait(60)
        demo.stdout.close()
    assert code == (0 if ending == signal.SIGINT else -signal.SIGKILL)
    eventually(lambda: not any(map(is_alive, family)), seconds=20)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_up_drives_a_simulator_that_runs_beside_it(tmp_path, kafka, redis):
    settings = {"simulator_sites": 2, "control_seconds": 0.5}
    with Deployment(tmp_path, kafka, redis, **settings) as deployment:
        deployment.start("simulator", "up")
        with deployment.client("demo") as api:
            await_json(api, "/v1/fleet", lambda fleet: fleet["devices_online"] == 2)
            await_json(api, "/v1/sites/synthetic-office-1/schedule")
    assert [process.exit_code for process in deployment.processes.values()] == [0, 0]


@pytest.mark.parametrize("server", ["kafka", "redis"])
def test_a_server_that_is_away_is_named(redis, server):
    nowhere = f"127.0.0.1:{free_port()}"
    environment = clean_environment(**{"kafka": nowhere, "redis": redis, server: nowhere})
    done = subprocess.run([*STOWATT, "up"], env=environment, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert nowhere in done.stderr
    assert f"STOWATT_{server.upper()}" in done.stderr


def test_the_wheel_holds_every_file_of_the_source(tmp_path):
    root = Path(__file__).parents[2]
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=root, check=True, capture_output=True)
    packed = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    source = {
        str(path.relative_to(root / folder))
        for folder in ("shared", "services")
        for path in (root / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert "stowatt_cli/main.py" in source
    assert source <= packed
