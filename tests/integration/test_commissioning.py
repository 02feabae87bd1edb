"""`stowatt device check` and `stowatt simulate`."""

import asyncio
import json
import signal
import subprocess
import time
from contextlib import contextmanager

import pytest

from stowatt.drivers import DeviceError
from stowatt_devices.commissioning import survey, try_out
from stowatt_devices.commissioning.trial import Clock
from stowatt_devices.sunspec import SunSpec
from stowatt_simulator.faults import parse_fault
from tests.builders import run_cli
from tests.deployment import STOWATT, clean_environment
from tests.integration.workbench import workbench


async def settings_of(driver, model):
    inverter = await driver.connect()
    block = await inverter.unit.read(model)
    await inverter.close()
    names = {124: ("ChaGriSet", "InOutWRte_RvrtTms", "InWRte"), 704: ("WSetRvrtTms", "WSetMod")}
    return [block.get(name) for name in names[model]]


async def commission(model, *faults, has_meter=True, charge_seconds=600, **quirks):
    """The findings that did not pass, once the device is known to be released."""
    async with workbench(model) as bench:

        async def sleep(seconds):
            bench.now += seconds

        for fault in faults:
            parse_fault(fault).inject(bench.device)
        address = bench.address | ({} if has_meter else {"meter_unit": None})
        driver = SunSpec(**address, quirks=quirks)
        facts, findings = await survey(driver)
        assert bench.device.writes == 0
        before = await settings_of(driver, facts["control_model"])
        clock = Clock(lambda: bench.now, sleep)
        findings = await try_out(driver, facts, None, 10, charge_seconds, clock)
        assert bench.plant.setpoint_kw is None
        assert await settings_of(driver, facts["control_model"]) == before
        assert 0 < bench.plant.charged_kwh < 0.05
        assert 0 < bench.plant.discharged_kwh < 0.05
        failures = (found for found in findings if not found.passed and found.check != "meter sign")
        return {found.check: (found.passed, found.detail) for found in failures}


def wrong(*advice):
    return {"signs": (False, ", and ".join(f"set the quirk {one}" for one in advice))}


REVERSED = {"setpoint_sign": -1, "power_sign": -1}
WEAK = "0.05 kW in charging and 0.05 kW in discharging, for setpoints of 0.5 kW"


@pytest.mark.parametrize(
    ("device", "options", "expected"),
    [
        (["704"], {}, {}),
        (["124"], {}, {}),
        (["704"], {"has_meter": False}, {}),
        (["704", "reversed-setpoint"], {}, wrong("setpoint_sign to -1")),
        (["704", "reversed-setpoint"], {"has_meter": False}, wrong("setpoint_sign to -1")),
        (["704", "reversed-setpoint"], {"setpoint_sign": -1}, {}),
        (["124", "reversed-meter"], {}, wrong("meter_sign to -1")),
        (["124", "reversed-meter"], {"meter_sign": -1}, {}),
        (["704"], {"power_sign": -1}, wrong("power_sign to 1")),
        (["704"], REVERSED, wrong("setpoint_sign to 1", "power_sign to 1")),
        (["704"], REVERSED | {"has_meter": False}, wrong("setpoint_sign to 1", "power_sign to 1")),
        (
            ["704"],
            REVERSED | {"meter_sign": -1},
            wrong("setpoint_sign to 1", "power_sign to 1", "meter_sign to 1"),
        ),
        (
            ["124", "never-reverts"],
            {},
            {"revert": (False, "it did not let go after a timer of 10 s")},
        ),
        (["704", "delivers=0.1"], {}, {"response": (False, WEAK)}),
    ],
)
async def test_the_test_finds_each_fault_and_releases_the_device(device, options, expected):
    assert await commission(*device, **options) == expected


@pytest.mark.parametrize(("quirks", "verdict"), [({}, None), (REVERSED, False)])
async def test_a_direction_that_nothing_confirms_does_not_pass(quirks, verdict):
    found = await commission("704", has_meter=False, charge_seconds=1, **quirks)
    assert found["signs"][0] is verdict
    assert "raise --power-kw or --charge-seconds" in found["signs"][1]


async def test_a_meter_that_is_named_must_answer():
    async with workbench() as bench:
        _, findings = await survey(SunSpec(**bench.address | {"meter_unit": 9}))
    assert [found.check for found in findings if found.passed is False] == ["grid meter"]


async def test_an_interrupted_test_releases_the_device():
    async with workbench(clock=time.time) as bench:
        driver = SunSpec(**bench.address)
        testing = asyncio.create_task(try_out(driver, (await survey(driver)).facts, 1, seconds=2))
        while not (bench.plant.battery_kw or testing.done()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        assert testing.cancel()
        await asyncio.wait([testing])
        assert bench.plant.setpoint_kw is None


async def test_a_device_under_another_controller_is_not_tested():
    async with workbench() as bench:
        bench.plant.command(2, None)
        driver = SunSpec(**bench.address)
        with pytest.raises(DeviceError, match="another controller"):
            await try_out(driver, (await survey(driver)).facts, None, seconds=1)
        assert bench.device.writes == 0


@contextmanager
def simulator(*arguments):
    command = [*STOWATT, "simulate", "--port", "0", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0


def test_the_simulator_runs_alone_and_the_check_reads_it():
    with simulator("--model", "124", "--fault", "unimplemented=ChaState") as process:
        line = next(line for line in process.stdout if "device:" in line)
        device = json.loads(line.partition("device:")[2])
        address = f"127.0.0.1:{device['port']}"
        done = subprocess.run(
            [*STOWATT, "device", "check", address, "--meter-unit", "2", "--test", "--json"],
            env=clean_environment(),
            capture_output=True,
            text=True,
        )
    report = json.loads(done.stdout)
    assert (report["control_model"], report["rated_kw"], report["grid_kw"]) == (124, 5, 2)
    assert (report["soc"], report["device"]) == (None, device)
    assert "response" not in [finding["check"] for finding in report["findings"]]
    assert (done.returncode, done.stderr) == (1, f"stowatt: {address} failed: state of charge\n")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["device", "check", "127.0.0.1:modbus"], "is not HOST:PORT"),
        (["device", "check", "127.0.0.1:0"], "port"),
        (["device", "check", "127.0.0.1:0", "--quirk", "meter_sign=2"], "quirks.meter_sign"),
        (["device", "check", "127.0.0.1:0", "--quirk", "meter_sign"], "is not NAME=VALUE"),
        (["simulate", "--fault", "gremlins"], "choose from rescale"),
        (["simulate", "--fault", "delivers=10"], "from 0 to 1"),
        (["simulate", "--fault", "reboot@soon"], "'soon' is not a number"),
        (["simulate", "--soc", "50"], "initial_soc"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    code, _, errors = run_cli(*arguments)
    assert code == 1
    assert cause in errors
