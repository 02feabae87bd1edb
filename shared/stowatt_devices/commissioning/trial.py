"""Move a battery both ways, and see whether it does as it is told."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from stowatt.base.errors import InputError
from stowatt.drivers import Device, DeviceError, DeviceState
from stowatt_devices.commissioning.closing import closing
from stowatt_devices.commissioning.findings import Finding
from stowatt_devices.commissioning.inspection import Inspected, await_meter
from stowatt_devices.commissioning.signs import Directions, Signs
from stowatt_devices.meters import MeterReader

USUAL_SHARE, LARGEST_USUAL_KW = 0.1, 5.0
"""The test's power, unless one is given: this share of the rating, up to this."""
UNRATED_KW = 0.5
_TOLERANCE, _METER_TOLERANCE = 0.2, 0.5


class Clock(NamedTuple):
    now: Callable[[], float] = time.monotonic
    sleep: Callable[[float], Awaitable[None]] = asyncio.sleep


async def try_out(
    driver: Inspected,
    facts: dict[str, Any],
    power_kw: float | None,
    seconds: int,
    charge_seconds: int | None = None,
    clock: Clock = Clock(),  # noqa: B008
) -> list[Finding]:
    """Command a surveyed device, allowing `seconds` for each response. It is always released.

    If the meter cannot confirm the direction, the charge has `charge_seconds` to move each way.
    """
    if facts["is_commanded"]:
        raise DeviceError("another controller commands this device; release it before a test")
    rated_kw = facts["rated_kw"]
    if power_kw is None:
        power_kw = min(USUAL_SHARE * rated_kw, LARGEST_USUAL_KW) if rated_kw else UNRATED_KW
    elif rated_kw and power_kw > rated_kw:
        raise InputError(f"the test's power is above the device's rating of {rated_kw:g} kW")
    meter = MeterReader(driver.grid_meter)
    first_kw = power_kw if facts["soc"] <= 0.5 else -power_kw
    trial = _Trial(driver, meter, Signs(driver, facts["quirks"]), clock, first_kw, seconds)
    try:
        await await_meter(driver, meter, seconds)
        findings = await trial.both_ways(6 * seconds if charge_seconds is None else charge_seconds)
        if driver.has_revert_timer and trial.has_responded:
            findings.append(
                await trial.revert(facts["watchdog_seconds"], facts["timer_step_seconds"])
            )
        return findings
    finally:
        await meter.close()
        try:
            async with closing(await driver.connect()) as device:
                await device.release()
        except DeviceError as error:
            raise DeviceError(f"the device may still hold the test's setpoint: {error}") from error


@dataclass
class _Trial:
    driver: Inspected
    meter: MeterReader
    signs: Signs
    clock: Clock
    first_kw: float
    seconds: int
    has_responded: bool = False

    async def both_ways(self, charge_seconds: int) -> list[Finding]:
        powers_kw = (self.first_kw, -self.first_kw)
        async with closing(await self.driver.connect()) as device:
            rest = await self._settle(device, 0, await self.meter.read_beside(device))
            moved = [first := await self._settle(device, powers_kw[0], rest)]
            moved.append(await self._settle(device, powers_kw[1], first))
            shares = [_battery_kw(one) / kw for one, kw in zip(moved, powers_kw, strict=True)]
            findings = [self._response(rest, moved, shares)]
            self.has_responded = bool(findings[0].passed)
            if not self.has_responded:
                return findings
            seen = Directions(_sign(shares[0]), self._meter_direction(rest, moved))
            if not self.signs.are_confirmed(seen):
                moves = [await self._charge_move(device, kw, charge_seconds) for kw in powers_kw]
                if moves[0] and moves[0] == moves[1]:
                    seen = seen._replace(charge=moves[0])
            findings.append(self.signs.judge(seen))
            if seen.meter is None:
                cause = "there is no meter" if rest.grid_kw is None else "the meter did not follow"
                findings.append(Finding("meter sign", None, cause))
            return findings

    async def revert(self, watchdog_seconds: int | None, timer_step: int) -> Finding:
        timer = watchdog_seconds or -(-self.seconds // timer_step) * timer_step
        async with closing(await self.driver.connect()) as device:
            held = await self._settle(device, self.first_kw, None)
        async with closing(await self.driver.connect()) as device:
            await device.hold(self.first_kw, now=self.clock.now(), revert_seconds=self.seconds)
        await self.clock.sleep(timer + self.seconds)  # In silence: a read may restart the timer.
        async with closing(await self.driver.connect()) as device:
            moved_kw = abs(_battery_kw(await device.read()) - _battery_kw(held))
        has_let_go = moved_kw > self._margin_kw
        verb = "let go" if has_let_go else "did not let go"
        return Finding("revert", has_let_go, f"it {verb} after a timer of {timer} s")

    @property
    def _margin_kw(self) -> float:
        return _TOLERANCE * abs(self.first_kw)

    def _response(
        self, rest: DeviceState, moved: list[DeviceState], shares: list[float]
    ) -> Finding:
        charge, discharge = (abs(_battery_kw(one)) for one in moved[:: _sign(self.first_kw)])
        detail = (
            f"{charge:.3g} kW in charging and {discharge:.3g} kW in discharging, "
            f"for setpoints of {abs(self.first_kw):.3g} kW"
        )
        if abs(_battery_kw(rest)) > self._margin_kw:
            return Finding("response", False, f"{_battery_kw(rest):.3g} kW when told to rest")
        if any(abs(abs(share) - 1) > _TOLERANCE for share in shares):
            is_at_end = rest.soc is not None and not 0.15 < rest.soc < 0.95
            return Finding("response", False, detail + "; try again half charged" * is_at_end)
        if shares[0] * shares[1] < 0:
            return Finding("response", False, "the battery's power has one sign both ways")
        return Finding("response", True, detail)

    def _meter_direction(self, rest: DeviceState, moved: list[DeviceState]) -> int | None:
        """A load that changes meanwhile is unlikely to mimic the battery both ways."""
        flows_kw = [one.grid_kw for one in (rest, *moved) if one.grid_kw is not None]
        if len(flows_kw) < 3:
            return None
        there, back = ((flow_kw - flows_kw[0]) / self.first_kw for flow_kw in flows_kw[1:])
        has_followed = all(abs(abs(share) - 1) <= _METER_TOLERANCE for share in (there, back))
        return _sign(there) if has_followed and there * back < 0 else None

    async def _settle(self, device: Device, kw: float, before: DeviceState | None) -> DeviceState:
        """Wait for the power's size alone, since its sign is what is in doubt."""

        def has_arrived(state: DeviceState) -> bool:
            if abs(abs(_battery_kw(state)) - abs(kw)) > self._margin_kw:
                return False
            if not kw or before is None:
                return True
            pairs = (state.battery_kw, before.battery_kw), (state.grid_kw, before.grid_kw)
            return all(
                new is None or old is None or abs(new - old) > abs(kw) / 2 for new, old in pairs
            )

        await self._run_until(device, kw, has_arrived, self.seconds)
        # A meter may trail its inverter. At rest, nothing shows when it has caught up.
        return await self._run_until(device, kw, lambda _: False, self.seconds / (5 if kw else 2))

    async def _charge_move(self, device: Device, kw: float, seconds: int) -> int | None:
        """1 if the state of charge goes the way of `kw`."""
        start = (await self._run_until(device, kw, lambda _: False, self.seconds / 2)).soc
        end = (await self._run_until(device, kw, lambda state: state.soc != start, seconds)).soc
        return None if start is None or end is None or end == start else _sign((end - start) * kw)

    async def _run_until(
        self, device: Device, kw: float, is_done: Callable[[DeviceState], bool], seconds: float
    ) -> DeviceState:
        deadline = self.clock.now() + seconds
        while True:
            await device.hold(kw, now=self.clock.now(), revert_seconds=max(60, 3 * self.seconds))
            await self.clock.sleep(min(self.seconds / 10, 2))
            state = await self.meter.read_beside(device)
            if is_done(state) or self.clock.now() >= deadline:
                return state


def _sign(value: float) -> int:
    return 1 if value > 0 else -1


def _battery_kw(state: DeviceState) -> float:
    if state.battery_kw is None:
        raise DeviceError("the device stopped reporting its power")
    return state.battery_kw
