"""Read a device and its meter, and say what is amiss. Nothing is written."""

import asyncio
import time
from dataclasses import asdict

from stowatt.drivers import Device, DeviceState
from stowatt_devices.commissioning import modbus, sunspec
from stowatt_devices.commissioning.closing import closing
from stowatt_devices.commissioning.findings import Finding, Survey
from stowatt_devices.meters import MeterReader
from stowatt_devices.modbus import Modbus
from stowatt_devices.sunspec import SunSpec

Inspected = SunSpec | Modbus

_LIKELY_RATINGS = 20
"""A grid flow of more times the battery's rating may be watts that are taken for kilowatts."""
_UNKNOWN = {
    "rated_kw": None,
    "is_commanded": None,
    "watchdog_seconds": None,
    "timer_step_seconds": 1,
}


async def survey(driver: Inspected, meter_seconds: float = 10) -> Survey:
    """A meter of its own address has `meter_seconds` to send something."""
    if isinstance(driver, SunSpec):
        async with closing(await driver.connect()) as inverter:
            state = await _read(driver, inverter, meter_seconds)
            facts, findings = await sunspec.describe(driver, inverter)
            no_soc, no_power = "not reported", sunspec.why_no_power(facts)
    else:
        async with closing(await driver.connect()) as device:
            state = await _read(driver, device, meter_seconds)
            facts, findings = await modbus.describe(driver, device)
            no_soc, no_power = await modbus.why_missing(device)
    percent = None if state.soc is None else 100 * state.soc
    no_meter = state.grid_fault or "none found; give its unit or its address if there is one"
    is_named = driver.grid_meter or (isinstance(driver, SunSpec) and driver.meter_unit is not None)
    findings += [
        _reading("state of charge", percent, "%", False, no_soc),
        _reading("battery power", state.battery_kw, "kW", False, no_power),
        _doubtful_flow(state.grid_kw, facts.get("rated_kw"))
        or _reading("grid meter", state.grid_kw, "kW", False if is_named else None, no_meter),
    ]
    return Survey(_UNKNOWN | facts | asdict(state), findings)


async def _read(driver: Inspected, device: Device, meter_seconds: float) -> DeviceState:
    async with closing(MeterReader(driver.grid_meter)) as meter:
        await await_meter(driver, meter, meter_seconds)
        return await meter.read_beside(device)


async def await_meter(driver: Inspected, meter: MeterReader, seconds: float) -> None:
    """One that publishes has nothing to show until its next message."""
    deadline = time.monotonic() + seconds
    while driver.grid_meter and time.monotonic() < deadline:
        if (await meter.read()).grid_kw is not None:
            return
        await asyncio.sleep(0.1)


def _doubtful_flow(grid_kw: float | None, rated_kw: float | None) -> Finding | None:
    if not (grid_kw and rated_kw and abs(grid_kw) > _LIKELY_RATINGS * rated_kw):
        return None
    size = f"{grid_kw:g} kW is {abs(grid_kw) / rated_kw:.0f} times the battery's rating"
    return Finding("grid meter", None, f"{size}; a meter that gives W needs `scale: 0.001`")


def _reading(
    check: str, value: float | None, unit: str, if_absent: bool | None, cause: str
) -> Finding:
    if value is None:
        return Finding(check, if_absent, cause)
    return Finding(check, True, f"{value:g} {unit}")
