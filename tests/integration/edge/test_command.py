"""`stowatt edge` as a process, on the wall clock, beside the whole platform."""

import asyncio
import time

import pytest

from stowatt_runtime.local.process import Process
from tests.builders import run_cli, site_fields
from tests.deployment import STOWATT, clean_environment
from tests.integration.calls import ok
from tests.integration.edge.rig import until
from tests.integration.workbench import workbench
from tests.relay import relay_to

SITE = "/v1/sites/handed-over"


async def test_a_site_goes_to_an_agent_and_back_and_its_stop_outlasts_a_kill(
    platform, api, tmp_path
):
    async with workbench(clock=time.time) as bench, relay_to(platform.settings.port) as line:
        plant, setpoints = bench.plant, []

        async def held_at(battery_kw):
            await until(lambda: plant.setpoint_kw == pytest.approx(battery_kw, abs=0.05))

        def agent_is(**wanted):
            return wanted.items() <= api.get(f"{SITE}/agent").json().items()

        battery = {"capacity_kwh": 10, "initial_soc": 0.5}
        ok(
            api.post(
                "/v1/sites",
                json=site_fields(id="handed-over", battery=battery, device=bench.choice),
            )
        )
        ok(api.put(f"{SITE}/override", json={"battery_kw": 2, "minutes": 30}))
        await held_at(2)
        ok(api.patch(SITE, json={"control": "edge"}))
        await until(lambda: plant.setpoint_kw is None)

        key = ok(api.post("/v1/keys", json={"role": "edge", "site": "handed-over"}))["secret"]
        environment = clean_environment(url=line.url, key=key, allowed_devices="127.0.0.1")
        command = [*STOWATT, "edge", "--state", tmp_path / "state"]
        with Process(command, tmp_path / "agent.log", None, environment) as agent:
            await held_at(2)
            await until(lambda: ok(api.get(f"{SITE}/telemetry"))["battery_kw"] == pytest.approx(2))
            ok(api.put(f"{SITE}/stop"))
            await until(lambda: agent_is(stop="confirmed"))
            assert plant.setpoint_kw == 0

            line.cut()
            agent.stop(kill=True)
            bench.device.reboot()
            agent.start()
            await held_at(0)
            line.mend()
            await until(lambda: agent_is(connected=True))

            obey = plant.command
            plant.command = lambda kw, seconds: (setpoints.append(kw), obey(kw, seconds))
            ok(api.patch(SITE, json={"control": "central"}))
            await until(lambda: "left the device" in agent.log.read_text())
            await asyncio.to_thread(agent.stop)
            assert agent.exit_code == 0
            assert set(setpoints) <= {0}, "the hand-over lifted the stop"
            assert key not in agent.log.read_text()
        ok(api.delete(f"{SITE}/stop"))
        await held_at(2)
        ok(api.delete(SITE))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"KEY": ""}, "set STOWATT_KEY"),
        ({"KEY": "stw_ünknown"}, "key: is not a key"),
        ({"URL": "http://stowatt.example.com"}, "must begin with https://"),
        ({"URL": "stowatt.example.com"}, "must be the gateway's address"),
        ({"URL": "https://127.0.0.1", "CA_FILE": "absent.pem"}, "ca_file"),
    ],
)
def test_bad_settings_are_named(settings, cause, tmp_path, monkeypatch):
    for name, value in ({"KEY": "stw_key"} | settings).items():
        monkeypatch.setenv(f"STOWATT_{name}", value)
    code, _, errors = run_cli("edge", "--state", tmp_path)
    assert code == 1
    assert cause in errors
