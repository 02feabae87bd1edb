"""Drive one site's device, a control step at a time."""

import asyncio
import contextlib
import logging
from math import inf
from typing import Any, Protocol

from stowatt import control
from stowatt.base.errors import InputError, StowattError
from stowatt.base.plugins import PluginChoice
from stowatt.base.timeline import to_datetime
from stowatt.drivers import DRIVERS, Device, DeviceError, DeviceState, Driver, LeaseLostError, Link
from stowatt.site import Site
from stowatt_devices.loop import budget
from stowatt_devices.loop.decision import Decision, Situation
from stowatt_devices.loop.tracking import IntervalMean, Shortfall
from stowatt_runtime.events import ScheduleIssued, Telemetry
from stowatt_runtime.events.commands import Command

log = logging.getLogger(__name__)

STEP_PATIENCE_SECONDS = 10
SHORTEST_REVERT_SECONDS = 60
REVERT_STEPS = 3
_JITTER_SHARE = 0.02
"""Of the rated power. Under a write budget, a smaller change is not worth a write."""


class Orders(Protocol):
    """Where the operators' commands come from."""

    def at(self, tenant: str, site: Site, now: float) -> list[Command]:
        """Those in force at a site, the weightiest first."""


class Controller:
    def __init__(
        self,
        link: Link,
        orders: Orders,
        site: Site,
        schedule: ScheduleIssued | None = None,
        last: Telemetry | None = None,
    ) -> None:
        """It carries on from `last`, the telemetry of whichever worker had the device before."""
        self.site, self.schedule, self._link, self._orders = site, schedule, link, orders
        self.state: DeviceState | None = None
        self.shortfall = Shortfall()
        self._interval = IntervalMean(last)
        self._budget = budget.WriteBudget()
        self._busy = asyncio.Lock()
        self._is_closed = self._is_given_up = False
        self._chosen: tuple[PluginChoice, Driver] | None = None
        self._device: Device | None = None
        self._obeyed: list[Command] = []
        self._held_kw: float | None = None
        self._held_until = -inf
        """After this, the device's timer has surely run out."""
        if last:
            self._budget = budget.WriteBudget(last.spare_writes, last.time.timestamp())
            if last.setpoint_kw is not None and last.mode != "shadow":
                with contextlib.suppress(InputError):  # The first step reports a bad driver.
                    self._note_held(last.time.timestamp(), seconds=0)

    def has_new_orders(self, now: float) -> bool:
        return self._orders.at(self._link.tenant, self.site, now) != self._obeyed

    async def step(self, now: float, seconds: float) -> Telemetry:
        """Read the device and set its power for the next `seconds`.

        A failure of the device is in the report. Without the lease this raises `LeaseLostError`.
        """
        async with self._busy:
            if self._is_closed:
                raise LeaseLostError(f"{self.site.id} is no longer driven from here")
            try:
                self._link.fence()
                async with asyncio.timeout(STEP_PATIENCE_SECONDS):
                    return await self._drive_with_retry(now, seconds)
            except Exception as error:  # A driver is a plugin, and may raise anything.
                self.state = None
                await self._disconnect()
                if isinstance(error, LeaseLostError):
                    raise
                situation = self._situation(now, seconds)
                return self._telemetry(situation, online=False, error=_cause(error))

    async def close(self, now: float, *, release: bool) -> None:
        """Without `release` the device keeps its setpoint, for a successor or its revert timer."""
        self._is_closed = True
        async with self._busy:
            if release:
                await self._try_release(now)
            await self._disconnect()

    def give_up(self) -> None:
        """Keep even the step in hand from setting the power, since its orders may be void."""
        self._is_given_up = True

    @property
    def would_run_on(self) -> bool:
        """Whether the device, left alone, would keep a setpoint for ever. A stop may stay."""
        return self._held_until == inf and not any(one.kind == "stop" for one in self._obeyed)

    async def _drive_with_retry(self, now: float, seconds: float) -> Telemetry:
        if self._chosen and self._chosen[0] != self.site.device:
            await self._try_release(now)
            await self._disconnect()
            self._chosen, self._held_kw, self._held_until = None, None, -inf
        if self._device:
            try:
                return await self._drive(now, seconds)
            except DeviceError:  # The connection may have gone stale, as after a reboot.
                await self._disconnect()
        return await self._drive(now, seconds)

    async def _drive(self, now: float, seconds: float) -> Telemetry:
        battery, device = self.site.require_battery(), await self._connect()
        if now >= self._held_until:
            self._held_kw = None
        if self._situation(now, seconds).mode == "stopped":
            await self._hold(0.0, now, seconds)  # A stop waits for no reading, and needs none.
        self.state = state = await device.read()
        self.shortfall.observe(self._held_kw, state, battery, now)
        measured = self._measure(state, now)
        situation = self._situation(now, seconds)  # A command may have come during the read.
        decision = situation.decide(measured)
        if situation.mode == "shadow" or decision.setpoint_kw is None:
            await self._release(now)
        else:
            decision = self._within_budget(decision, situation, measured)
            await self._hold(decision.setpoint_kw or 0.0, now, seconds)
        self._obeyed = situation.commands
        setpoint_kw = decision.setpoint_kw
        return self._telemetry(
            situation,
            requested_kw=decision.requested_kw,
            limited_by=decision.limited_by,
            setpoint_kw=None if setpoint_kw is None else round(setpoint_kw, 4) + 0.0,
            battery_kw=state.battery_kw,
            grid_kw=state.grid_kw,
            soc=state.soc,
            stored_kwh=None if state.soc is None else round(state.soc * battery.capacity_kwh, 4),
            charged_kwh=state.charged_kwh,
            discharged_kwh=state.discharged_kwh,
            interval_grid_kw=self._interval.mean_kw,
            watched_seconds=self._interval.seconds,
        )

    def _situation(self, now: float, seconds: float) -> Situation:
        commands = self._orders.at(self._link.tenant, self.site, now)
        return Situation(self.site, self.schedule, commands, now, seconds)

    def _telemetry(self, situation: Situation, **fields: Any) -> Telemetry:
        return Telemetry(
            tenant=self._link.tenant,
            site=self.site.id,
            time=to_datetime(situation.now),
            mode=situation.mode,
            spare_writes=self._budget.spare,
            **fields,
        )

    def _measure(self, state: DeviceState, now: float) -> control.Measurement | None:
        if state.soc is None:
            return None
        if state.grid_kw is None or state.battery_kw is None:
            return control.Measurement(state.soc, load_kw=None)
        length = self.site.meter.interval_minutes * 60
        self._interval.add(state.grid_kw, now, length)
        return control.Measurement(
            state.soc,
            state.grid_kw - state.battery_kw,
            mean_grid_kw=self._interval.mean_kw,
            elapsed_seconds=self._interval.seconds,
            remaining_seconds=length - now % length,
        )

    def _within_budget(
        self, decision: Decision, situation: Situation, measured: control.Measurement | None
    ) -> Decision:
        """Keep the old setpoint if a write is dear, unless a limit or an operator forbids that."""
        per_day = self._driver.writes_per_day
        if per_day is None:
            return decision
        can_afford = self._budget.can_afford(situation.now, per_day)
        wanted_kw, held_kw = decision.setpoint_kw, self._held_kw
        if wanted_kw == held_kw:
            return decision
        if wanted_kw and held_kw is not None and measured and situation.commands == self._obeyed:
            jitter_kw = _JITTER_SHARE * self.site.require_battery().power_kw
            is_worth_it = can_afford and abs(wanted_kw - held_kw) > jitter_kw
            if not is_worth_it and situation.allows(held_kw, measured):
                return decision._replace(setpoint_kw=held_kw, limited_by="write-budget")
        self._budget.spend()
        return decision

    @property
    def _driver(self) -> Driver:
        if self._chosen is None:
            assert self.site.device, "only sites with a device get a controller"
            self._chosen = self.site.device, DRIVERS.create(self.site.device)
        return self._chosen[1]

    async def _hold(self, battery_kw: float, now: float, seconds: float) -> None:
        device = await self._connect()
        if self._is_given_up:
            raise LeaseLostError(f"{self.site.id} no longer has this device")
        self._link.fence()
        revert_seconds = self._note_held(now, seconds)  # Even a write that fails may arrive.
        await device.hold(battery_kw, now=now, revert_seconds=revert_seconds)
        self._held_kw = battery_kw

    def _note_held(self, now: float, seconds: float) -> int:
        """Returns the length of the revert timer."""
        driver = self._driver
        revert_seconds = max(
            SHORTEST_REVERT_SECONDS,
            round(REVERT_STEPS * seconds),
            budget.revert_seconds(driver.writes_per_day) if driver.writes_per_day else 0,
        )
        self._held_kw = None
        self._held_until = now + revert_seconds if driver.has_revert_timer else inf
        return revert_seconds

    async def _release(self, now: float) -> None:
        """Only a device that dispatch holds is written to. Another controller may have the rest."""
        if now < self._held_until:
            device = await self._connect()
            self._link.fence()
            await device.release()
        self._held_kw, self._held_until = None, -inf

    async def _try_release(self, now: float) -> None:
        try:
            async with asyncio.timeout(STEP_PATIENCE_SECONDS / 2):
                await self._release(now)
        except Exception as error:
            log.warning("%s is left to its revert timer: %s", self.site.id, _cause(error))

    async def _connect(self) -> Device:
        if self._device is None:
            self._device = await self._driver.connect(self._link)
        return self._device

    async def _disconnect(self) -> None:
        device, self._device = self._device, None
        if device:
            with contextlib.suppress(Exception):
                await device.close()


def _cause(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "the device was too slow to finish a control step"
    return str(error) if isinstance(error, StowattError) else repr(error)
