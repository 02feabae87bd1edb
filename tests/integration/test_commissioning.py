"""`stowatt device check` and `stowatt simulate`."""

import asyncio
import json
import signal
import subprocess
import time
from contextlib import contextmanager

import pytest

from stowatt.drivers import DeviceError
from stowatt_devices.sunspec import SunSpec
from stowatt_devices.sunspec.commissioning import survey, try_out
from stowatt_simulator.faults import parse_fault
from tests.builders import run_cli
from tests.deployment import STOWATT, clean_environment
from tests.integration.workbench import workbench


async def commission(model, *faults, **quirks):
    """The findings of a test that failed, once the device is known to be released."""
    async with workbench(model, clock=time.time) as bench:
        for fault in faults:
            parse_fault(fault).inject(bench.device)
        driver = SunSpec(**bench.address, quirks=quirks)
        facts, findings = await survey(driver)
        assert bench.device.writes == 0
        findings += await try_out(driver, facts, None, seconds=2)
        assert bench.plant.setpoint_kw is None
        assert 0 < bench.plant.charged_kwh + bench.plant.discharged_kwh < 0.5 * 60 / 3600
        return {found.check: found.detail for found in findings if not found.passed}


async def test_the_test_finds_each_fault_and_releases_the_device():
    cases = {
        ("704",): {},
        ("124",): {},
        ("704", "reversed-setpoint"): {"signs": "set the quirk setpoint_sign to -1"},
        ("124", "reversed-meter"): {"signs": "set the quirk meter_sign to -1"},
        ("124", "never-reverts"): {"revert": "it did not let go after a timer of 2 s"},
        ("704", "delivers=0.1"): {"response": "0.05 kW for a setpoint of 0.5 kW"},
    }
    wrong_quirk, *found = await asyncio.gather(
        commission("704", power_sign=-1), *(commission(*case) for case in cases)
    )
    assert found == list(cases.values())
    assert wrong_quirk == {"signs": "set the quirk power_sign to 1"}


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
