"""`stowatt device check` on the vendors' mocks."""

import asyncio
import json
import subprocess
import time

import pytest
import yaml

from stowatt.drivers import DeviceError
from stowatt_devices.commissioning import recognise, survey, try_out
from stowatt_devices.commissioning.trial import Clock
from stowatt_devices.modbus import Modbus
from stowatt_devices.modbus.family import Family
from tests.deployment import STOWATT, clean_environment
from tests.integration.workbench import workbench
from tests.mocks import vendors
from tests.mocks.modbus_server import Mock, VirtualClock, serving
from tests.mocks.mosquitto import PASSWORD, USER, mosquitto

HOST = "127.0.0.1"


async def commission(mock, clock, family=None):
    async with serving(mock):
        address, before = {"host": HOST, "port": mock.port}, dict(mock.values)
        family = family or await recognise(address)
        driver = Modbus(family=family, **address)
        facts, findings = await survey(driver)
        assert not mock.writes
        findings += await try_out(driver, facts, None, 10, 900, Clock(clock.now, clock.sleep))
        clock.seconds += 30
        assert mock.held_w is None
        assert {at: mock.values[at] for at in mock.owners} == {at: before[at] for at in mock.owners}
        return family, {found.check: found for found in findings}


async def test_every_family_is_recognised_and_moved_both_ways():
    async def check(kind, name):
        mock = kind((clock := VirtualClock()).now)
        family, found = await commission(mock, clock)
        assert family == name
        assert not [one for one in found.values() if one.passed is False], name
        assert found["signs"] == ("signs", True, "the meter confirms both directions")
        assert {500, -500} <= set(mock.powers_w)
        assert ("revert" in found) == (Family.of(name).watchdog is not None)

    await asyncio.gather(*(check(*pair) for pair in vendors.FAMILIES.items()))


async def test_a_file_with_both_signs_reversed_fails_without_a_meter():
    fields = Family.of("foxess").model_dump()
    for name in ("power", "battery_power"):
        fields["registers"][name]["sign"] = 1
    fields["readings"]["grid_kw"] = ()
    clock = VirtualClock()
    _, found = await commission(vendors.FoxEss(clock.now), clock, fields)
    assert found["signs"].passed is False
    assert found["signs"].detail.startswith("reverse the setpoint in the family's file, and ")


async def test_a_device_that_only_charges_or_never_lets_go_fails():
    class OnlyCharging(vendors.GoodWe):
        def forced_w(self):
            return super().forced_w() and max(super().forced_w(), 0)

    class Stubborn(vendors.FoxEss):
        def on_expiry(self):
            pass

    clock = VirtualClock()
    _, found = await commission(OnlyCharging(clock.now), clock, "goodwe")
    assert found["response"].passed is False
    assert found["response"].detail.startswith("0.5 kW in charging and 0 kW in discharging")
    _, found = await commission(Stubborn(clock.now), clock, "foxess")
    assert (found["signs"].passed, found["revert"].passed) == (True, False)


async def test_sunspec_and_an_unknown_device_are_told_from_the_families():
    class Stranger(Mock):
        def forced_w(self):
            return 0

        def holding(self):
            return {0: [0] * 65536}

        inputs = holding

    async with workbench() as bench:
        assert await recognise({"host": HOST, "port": bench.port}) is None
    async with serving(Stranger(time.monotonic)) as mock:
        with pytest.raises(DeviceError, match=r"no SunSpec marker.*nor is it recognised"):
            await recognise({"host": HOST, "port": mock.port, "unit": 1})


async def device_check(mock, *arguments, **environment):
    command = [*STOWATT, "device", "check", f"{HOST}:{mock.port}", "--seconds", "1", *arguments]
    options = {"env": clean_environment() | environment, "capture_output": True, "text": True}
    return await asyncio.to_thread(subprocess.run, command, **options)


async def test_the_command_recognises_and_tests_a_device():
    async with serving(vendors.GoodWe(time.monotonic)) as mock:
        done = await device_check(mock, "--test")
    assert done.returncode == 0, done.stderr
    assert "ok       signs            the meter confirms both directions" in done.stdout
    assert (
        f"device: {{name: modbus, family: goodwe, host: {HOST}, port: {mock.port}}}" in done.stdout
    )


async def test_the_command_takes_a_file_and_a_meter_and_hides_its_password(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text(yaml.safe_dump(Family.of("goodwe").model_dump(mode="json")))
    with mosquitto(tmp_path) as broker:
        broker.publish("m", json.dumps({"t": time.time(), "p": 3.5}), retain=True)
        meter = {"name": "mqtt", "host": HOST, "port": broker.tls_port, "username": USER}
        meter |= {"tls": True, "ca_certificate": broker.ca_certificate, "stale_seconds": 600}
        meter |= {"topic": "m", "power_kw": {"path": "p"}, "time": {"path": "t"}}
        flags = ["--family", path, "--meter", json.dumps(meter), "--json", "--seconds", "20"]
        async with serving(vendors.GoodWe(time.monotonic)) as mock:
            done = await device_check(mock, *flags, STOWATT_METER_PASSWORD=PASSWORD)
    report = json.loads(done.stdout)
    assert (done.returncode, report["grid_kw"], report["device"]["family"]) == (0, 3.5, str(path))
    assert PASSWORD not in done.stdout + done.stderr
