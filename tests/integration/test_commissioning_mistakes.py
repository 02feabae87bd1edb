"""What commissioning says of the mistakes that installers make."""

import time

import pytest

from stowatt_devices.commissioning import survey
from stowatt_devices.modbus import Modbus
from stowatt_devices.modbus.family import Family
from tests.integration.test_family_commissioning import HOST, device_check
from tests.mocks import vendors
from tests.mocks.modbus_server import serving


class Resting(vendors.Sungrow):
    def forced_w(self):
        return 0


async def surveyed(family, meter_family=None):
    async with serving(Resting(time.monotonic)) as mock:
        address = {"host": HOST, "port": mock.port}
        meter = meter_family and {"name": "modbus", "family": meter_family, **address}
        _, findings = await survey(Modbus(family=family, grid_meter=meter, **address), 0)
    return {found.check: found[1:] for found in findings}


def with_reading(reading, **register):
    family = Family.of("sungrow").model_dump()
    family["registers"]["mine"] = {"table": "input"} | register
    family["readings"][reading] = "mine"
    return family


@pytest.mark.parametrize(
    ("reading", "check"), [("soc", "state of charge"), ("battery_kw", "battery power")]
)
async def test_a_wrong_address_is_named(reading, check):
    found = await surveyed(with_reading(reading, address=30101))
    assert found[check] == (False, "the device has no value at mine (input register 30101)")


async def test_a_charge_without_its_scale_is_shown():
    passed, detail = (await surveyed(with_reading("soc", address=13022)))["state of charge"]
    assert passed is False
    assert detail.endswith("00 %; check the register's address, type and scale")


async def test_watts_that_are_taken_for_kilowatts_are_doubted():
    family = Family.of("sungrow").model_dump()
    assert (await surveyed(family))["grid meter"] == (True, "1.2 kW")
    family["registers"]["export_power"]["scale"] = 1
    passed, detail = (await surveyed(family))["grid meter"]
    assert passed is None
    assert detail.startswith("1200 kW is 240 times the battery's rating")


async def test_a_meter_at_the_wrong_unit_names_its_register():
    passed, detail = (await surveyed("sungrow", "eastron-sdm630"))["grid meter"]
    assert passed is False
    assert detail.endswith("(input register 52)")


async def test_a_file_that_cannot_recognise_does_not_blame_the_device():
    found = await surveyed(Family.of("sungrow").model_dump() | {"recognise": {}})
    assert found["family"] == (None, "its file has no `recognise`, so it is taken on trust")


async def test_the_command_points_to_the_meter_flag_and_offers_no_failed_device():
    meter = "{name: modbus, family: eastron-sdm630, host: %s, port: %d}"
    async with serving(vendors.Sungrow(time.monotonic)) as mock:
        as_family = await device_check(mock, "--family", "eastron-sdm630")
        as_unit = await device_check(mock, "--family", "sungrow", "--meter-unit", "2")
        failed = await device_check(
            mock, "--family", "sungrow", "--meter", meter % (HOST, mock.port)
        )
    assert "meter in --meter" in as_family.stderr
    assert "meter in --meter" in as_unit.stderr
    assert "Not ready for a site:  device: {" in failed.stdout
