"""Look a device over before dispatch is given it, and try it with a small setpoint."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import asdict
from typing import Any, NamedTuple

from stowatt.base.errors import InputError
from stowatt.drivers import DeviceError, DeviceState
from stowatt_devices.sunspec.driver import SunSpec
from stowatt_devices.sunspec.inverter import DC_MODULES, Inverter

USUAL_SHARE, LARGEST_USUAL_KW = 0.1, 5.0
"""The test's power, unless one is given: this share of the rating, up to this."""
_TOLERANCE = 0.2


class Finding(NamedTuple):
    check: str
    passed: bool | None
    """None if it could not be told."""
    detail: str


class Survey(NamedTuple):
    facts: dict[str, Any]
    findings: list[Finding]


async def survey(driver: SunSpec) -> Survey:
    """Scan and read. Nothing is written."""
    async with _connected(driver) as inverter:
        state, controls = await inverter.read(), inverter.controls
        facts = {
            "manufacturer": inverter.nameplate.text("Mn"),
            "model": inverter.nameplate.text("Md"),
            "serial": inverter.nameplate.text("SN"),
            "models": list(inverter.unit.models),
            "quirks": inverter.quirks.model_dump(mode="json", exclude_none=True),
            "control_model": controls and controls.model,
            "rated_kw": None,
            "is_commanded": None,
            **asdict(state),
        }
        try:
            controls = inverter.require_controls()
        except DeviceError as error:
            return Survey(facts, [Finding("controls", False, str(error))])
        block = await inverter.unit.read(controls.model)
        if rated_watts := controls.rated_watts(block):
            facts["rated_kw"] = rated_watts / 1000
        facts["is_commanded"] = bool(block.get(controls.switch))
        no_power = "not reported"
        if DC_MODULES in inverter.unit.models:
            no_power = "the AC power may include solar power; set the quirk battery_power"
        timer = Finding("revert timer", True, f"{controls.timer} is implemented")
        if block.get(controls.timer) is None:
            verdict = False if driver.has_revert_timer else None
            timer = Finding("revert timer", verdict, f"{controls.timer} is not implemented")
        percent = None if state.soc is None else 100 * state.soc
        no_meter = "none found; give its unit if there is one"
        findings = [
            Finding("controls", True, f"through model {controls.model}"),
            timer,
            _reading("state of charge", percent, "%", False, "not reported"),
            _reading("battery power", state.battery_kw, "kW", False, no_power),
            _reading("grid meter", state.grid_kw, "kW", None, no_meter),
        ]
        return Survey(facts, findings)


async def try_out(
    driver: SunSpec, facts: dict[str, Any], power_kw: float | None, seconds: int
) -> list[Finding]:
    """Command a surveyed device, allowing `seconds` for each response. It is always released."""
    if facts["is_commanded"]:
        raise DeviceError("another controller commands this device; release it before a test")
    rated_kw = facts["rated_kw"]
    if power_kw is None:
        if rated_kw is None:
            raise InputError("the device states no rating, so give the test's power")
        power_kw = min(USUAL_SHARE * rated_kw, LARGEST_USUAL_KW)
    elif rated_kw and power_kw > rated_kw:
        raise InputError(f"the test's power is above the device's rating of {rated_kw:g} kW")
    test_kw = power_kw if facts["soc"] <= 0.5 else -power_kw
    try:
        return await _command(driver, test_kw, seconds)
    finally:
        try:
            async with _connected(driver) as inverter:
                await inverter.release()
        except DeviceError as error:
            raise DeviceError(f"the device may still hold the test's setpoint: {error}") from error


async def _command(driver: SunSpec, test_kw: float, seconds: int) -> list[Finding]:
    margin_kw = _TOLERANCE * abs(test_kw)
    async with _connected(driver) as inverter:

        async def run_at(kw: float, is_there: Callable[[float], bool]) -> DeviceState:
            deadline = time.monotonic() + seconds
            await inverter.hold(kw, now=time.monotonic(), revert_seconds=3 * seconds)
            while True:
                await asyncio.sleep(seconds / 20)
                if is_there(_battery_kw(await inverter.read())) or time.monotonic() > deadline:
                    await asyncio.sleep(seconds / 5)  # A meter may trail its inverter.
                    return await inverter.read()

        rest = await run_at(0, lambda kw: abs(kw) <= margin_kw)
        moved = await run_at(test_kw, lambda kw: abs(abs(kw) - abs(test_kw)) <= margin_kw)
        battery_share = (_battery_kw(moved) - _battery_kw(rest)) / test_kw
        meter_share = None
        if moved.grid_kw is not None and rest.grid_kw is not None:
            meter_share = (moved.grid_kw - rest.grid_kw) / test_kw
        has_responded = abs(abs(battery_share) - 1) <= _TOLERANCE
        delivered = f"{abs(battery_share * test_kw):.3g} kW for a setpoint of {abs(test_kw):.3g} kW"
        findings = [Finding("response", has_responded, delivered)]
        if not has_responded:
            return findings
        findings += _signs(inverter, battery_share, meter_share)
        if not driver.has_revert_timer:
            return findings
        await inverter.hold(test_kw, now=time.monotonic(), revert_seconds=seconds)

    await asyncio.sleep(2 * seconds)  # In silence, since any request may restart the timer.
    async with _connected(driver) as inverter:
        has_let_go = abs(_battery_kw(await inverter.read()) - _battery_kw(moved)) > margin_kw
    verb = "let go" if has_let_go else "did not let go"
    return [*findings, Finding("revert", has_let_go, f"it {verb} after a timer of {seconds} s")]


def _signs(inverter: Inverter, battery_share: float, meter_share: float | None) -> list[Finding]:
    """Of the setpoint, the inverter's power and the meter, the odd one out is taken as wrong."""

    def mend(name: str) -> str:
        return f"set the quirk {name} to {-(getattr(inverter.quirks, name) or 1)}"

    if meter_share is None or abs(abs(meter_share) - 1) > 0.5:
        cause = "there is no meter" if meter_share is None else "the meter did not follow the test"
        meter = Finding("meter sign", None, cause)
        if battery_share > 0:
            return [Finding("signs", True, "the setpoint and the inverter's power agree"), meter]
        advice = f"{mend('setpoint_sign')} or, if it did move as asked, {mend('power_sign')}"
        return [Finding("signs", False, f"the battery reports the opposite way: {advice}"), meter]
    wrong = {
        (False, False): "setpoint_sign",
        (False, True): "power_sign",
        (True, False): "meter_sign",
    }.get((battery_share > 0, meter_share > 0))
    agreement = "the setpoint, the inverter's power and the meter agree"
    return [Finding("signs", wrong is None, mend(wrong) if wrong else agreement)]


def _battery_kw(state: DeviceState) -> float:
    if state.battery_kw is None:
        raise DeviceError("the device stopped reporting its power")
    return state.battery_kw


def _reading(
    check: str, value: float | None, unit: str, if_absent: bool | None, cause: str
) -> Finding:
    if value is None:
        return Finding(check, if_absent, cause)
    return Finding(check, True, f"{value:g} {unit}")


@asynccontextmanager
async def _connected(driver: SunSpec) -> AsyncIterator[Inverter]:
    inverter = await driver.connect()
    try:
        yield inverter
    finally:
        await inverter.close()
