"""What a device of some family says of itself and of its controls."""

from math import inf
from typing import Any

from stowatt_devices.commissioning.findings import Finding, Survey
from stowatt_devices.modbus import Modbus
from stowatt_devices.modbus.family import TIMER
from stowatt_devices.modbus.inverter import Inverter


async def is_recognised(inverter: Inverter) -> bool:
    conditions = inverter.family.recognise
    return bool(conditions) and (await inverter.connection.read(conditions)).meets(conditions)


async def describe(driver: Modbus, inverter: Inverter) -> Survey:
    family, rated_kw = inverter.family, min(await inverter.ratings_kw())
    timers = [family.registers[name] for name, value in family.hold.rest if value == TIMER]
    facts: dict[str, Any] = {
        "family": driver.family if isinstance(driver.family, str) else None,
        "model": family.title,
        "notes": list(family.notes),
        "quirks": driver.quirks.model_dump(mode="json", exclude_defaults=True),
        "rated_kw": None if rated_kw == inf else rated_kw,
        "is_commanded": await inverter.is_held(),
        "watchdog_seconds": family.watchdog and family.watchdog.seconds,
        "timer_step_seconds": max(1, round(timers[0].scale)) if timers else 1,
    }
    identity = Finding("family", None, "the device does not identify itself as one of this family")
    if not family.recognise:
        identity = Finding("family", None, "its file has no `recognise`, so it is taken on trust")
    elif await is_recognised(inverter):
        identity = Finding("family", True, "the device identifies itself as one")
    timer = Finding("revert timer", None, "none: drive it from the edge, or set allow_no_watchdog")
    if family.watchdog:
        length = f" of {family.watchdog.seconds} s" if family.watchdog.seconds else ""
        timer = Finding("revert timer", True, f"the family has a watchdog{length}")
    return Survey(facts, [identity, await _controls(inverter), timer])


async def why_missing(inverter: Inverter) -> tuple[str, str]:
    """What to say if the state of charge is missing, and if the battery's power is."""
    readings = inverter.family.readings
    seen = await inverter.connection.read(readings.names)
    no_soc = seen.why_missing(readings.soc)
    if (soc := seen.reading(readings.soc)) is not None:
        no_soc = f"it reads as {100 * soc:g} %; check the register's address, type and scale"
    return no_soc, seen.why_missing(readings.battery_kw)


async def _controls(inverter: Inverter) -> Finding:
    registers = inverter.family.registers
    written = {name for _, steps in inverter.family.hold for name, _ in steps}
    readable = sorted(name for name in written if not registers[name].write_only)
    if not readable:
        return Finding("controls", None, "they are write-only, so only a test can tell")
    seen = await inverter.connection.read(readable)
    # A setting that was never made may read as missing.
    absent = [
        name for name in readable if seen.raw[name] is None and registers[name].missing is None
    ]
    if absent:
        listed = ", ".join(f"{name} ({registers[name].address})" for name in absent)
        return Finding("controls", False, f"the device lacks {listed}")
    return Finding("controls", True, "its registers can be read")
