"""Drive one site's device, a control step at a time."""

import asyncio
import contextlib
import logging
from typing import Protocol

from stowatt.base.errors import InputError
from stowatt.base.timeline import to_datetime
from stowatt.control import Measurement
from stowatt.drivers import DeviceError, DeviceState, LeaseLostError, Link, WriteRefusedError
from stowatt.site import Site
from stowatt_devices.loop.connection import Connection, cause_of
from stowatt_devices.loop.decision import Decision, Situation
from stowatt_devices.loop.pacing import Pacing
from stowatt_devices.loop.sensing import Sensing
from stowatt_devices.loop.solar import SolarCount, solar_limit_kw
from stowatt_devices.loop.tracking import Shortfall
from stowatt_runtime.events import ScheduleIssued, Telemetry
from stowatt_runtime.events.commands import Command

log = logging.getLogger(__name__)

_CLOSING_SECONDS = 2
_UNDECIDED = Decision(None, None)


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
        self.shortfall, self.sensing, self._pacing = Shortfall(), Sensing(last), Pacing(last)
        self._solar = SolarCount(last)
        self._busy = asyncio.Lock()
        self._deadline: asyncio.Timeout | None = None
        self._is_closed = self._is_given_up = self._is_writing = False
        self._obeyed: list[Command] = []
        self._tried: list[Command] = []
        self._connection: Connection | None = None
        with contextlib.suppress(InputError):  # The first step reports a bad driver.
            self._connection = Connection(site, link, last)

    def has_new_orders(self, now: float) -> bool:
        return self._orders.at(self._link.tenant, self.site, now) != self._obeyed

    async def step(self, now: float, seconds: float) -> Telemetry:
        """Read the device and set its power for the next `seconds`.

        A failure of the device is in the report. Without the lease this raises `LeaseLostError`.
        """
        async with self._busy:
            if self._is_closed:
                raise LeaseLostError(f"{self.site.id} is no longer driven from here")
            self.state, self._is_writing = None, False
            self._solar.advance(now)
            try:
                self._link.fence()
                connection = await self._follow_settings()
                async with asyncio.timeout(connection.driver.step_timeout_seconds) as deadline:
                    self._deadline = deadline
                    with connection.timing_step():
                        return await self._drive_with_retry(connection, now, seconds)
            except Exception as error:  # A driver is a plugin, and may raise anything.
                self._deadline = None
                await self._recover(error, now)
                if isinstance(error, LeaseLostError):
                    raise
                return self._telemetry(self._situation(now, seconds), error=cause_of(error))
            finally:
                self._deadline = None

    async def close(self, now: float, *, release: bool) -> None:
        """Without `release` the device keeps its setpoint, for a successor or its revert timer."""
        self._is_closed = True
        if self._deadline and not self._deadline.expired():  # A slow step may take minutes.
            self._deadline.reschedule(asyncio.get_running_loop().time() + _CLOSING_SECONDS)
        async with self._busy:
            if self._connection:
                if release:
                    await self._try_release(self._connection)
                await self._connection.close()

    def give_up(self) -> None:
        """Keep even the step in hand from setting the power, since its orders may be void."""
        self._is_given_up = True

    @property
    def would_run_on(self) -> bool:
        """Whether the device, left alone, would keep a setpoint for ever. A stop may stay."""
        held = self._connection
        is_stopped = any(one.kind == "stop" for one in self._obeyed)
        return bool(held and held.may_be_held and not (held.driver.has_revert_timer or is_stopped))

    async def _follow_settings(self) -> Connection:
        if self._connection and self._connection.choice != self.site.device:
            await self._try_release(self._connection)
            await self._connection.close()
            self._connection, self.sensing = None, Sensing(None, self.sensing.delivery)
            self._pacing.forget_failures()
        self._connection = self._connection or Connection(self.site, self._link)
        return self._connection

    async def _drive_with_retry(self, device: Connection, now: float, seconds: float) -> Telemetry:
        if device.is_open:
            try:
                return await self._drive(device, now, seconds)
            except WriteRefusedError:
                raise
            except DeviceError:  # The connection may have gone stale, as after a reboot.
                await device.disconnect()
        return await self._drive(device, now, seconds)

    async def _drive(self, device: Connection, now: float, seconds: float) -> Telemetry:
        self.state, self._is_writing = None, False
        await device.open()
        if now >= device.reverts_at and device.driver.has_revert_timer:
            device.held_kw = None
        situation = self._situation(now, seconds)
        if situation.mode in ("stopped", "shadow") and self._may_write(device, situation):
            # Neither waits for a reading, nor needs one.
            await self._write(device, 0.0 if situation.mode == "stopped" else None, situation)
        state, battery = await device.read(), self.site.require_battery()
        self.shortfall.observe(device.held_kw, state, battery, now)
        self.sensing.await_meter(state, now, device.first_reading_seconds)
        self.state, measured = self.sensing.measure(self.site, state, device.held_kw, now, seconds)
        held_before_kw = device.held_kw
        situation = self._situation(now, seconds)  # A command may have come during the read.
        if not self._may_write(device, situation):
            return self._telemetry(situation, error=self._pacing.failure)
        decision = situation.decide(measured, reason_to_rest=self.sensing.reason_to_rest)
        unchecked_kw = decision.setpoint_kw
        if situation.mode == "shadow" or decision.setpoint_kw is None:
            await self._write(device, None, situation)
        else:
            if self.sensing.meter_needs_check and situation.needs_meter:
                decision = self._pacing.with_meter_check(decision, battery.power_kw)
            held_kw = device.held_kw if situation.commands == self._obeyed else None
            decision = self._pacing.choose(decision, held_kw, situation, measured, device.driver)
            await self._write(device, decision.setpoint_kw, situation)
        if self.site.pv and measured:
            # Solar must not make up for a check of the meter, which then would not move.
            setpoint_kw = unchecked_kw if decision.limited_by == "meter-check" else device.held_kw
            await self._steer_solar(device, situation, measured, held_before_kw, setpoint_kw)
        self._obeyed = situation.commands
        return self._telemetry(situation, decision)

    async def _steer_solar(
        self,
        device: Connection,
        at: Situation,
        measured: Measurement,
        held_before_kw: float | None,
        setpoint_kw: float | None,
    ) -> None:
        """Without the load or the output, a limit is left to its timer."""
        if self.state is None or measured.pv_kw is None:
            return
        most_kw = None
        if device.driver.can_curtail and setpoint_kw is not None and measured.load_kw is not None:
            most_kw = solar_limit_kw(at, measured, self.state, held_before_kw, setpoint_kw)
            await device.limit_solar(most_kw, at.now, at.seconds)
        most_kw = None if self.state.solar_fault else most_kw
        self._solar.expect(at, measured.pv_kw, most_kw, setpoint_kw or 0.0)

    def _may_write(self, device: Connection, situation: Situation) -> bool:
        if situation.commands != self._tried:  # A new command is tried at once.
            self._tried = situation.commands
            self._pacing.forget_failures()
        return not self._pacing.must_pause(situation, device.driver)

    async def _write(self, device: Connection, power_kw: float | None, at: Situation) -> None:
        """None releases the device."""
        self._is_writing = True
        if power_kw is None:
            await device.release()
        elif self._is_given_up:
            raise LeaseLostError(f"{self.site.id} no longer has this device")
        else:
            await device.hold(power_kw, at.now, at.seconds)
        self._is_writing = False
        self._pacing.forget_failures()

    async def _recover(self, error: Exception, now: float) -> None:
        if (device := self._connection) is None:
            return
        if not isinstance(error, WriteRefusedError):
            await device.disconnect()
        if isinstance(error, LeaseLostError) or self._is_closed:
            return
        if self._is_writing:
            self._pacing.note_failure(cause_of(error), now, device.driver)
        elif now >= device.reverts_at and device.held_kw != 0:
            # It can no longer be read, and the failed reads may be feeding its timer.
            await self._try_release(device)

    async def _try_release(self, device: Connection) -> None:
        try:
            async with asyncio.timeout(device.driver.step_timeout_seconds / 2):
                await device.release()
        except Exception as error:
            await device.disconnect()
            log.warning("%s is left to its revert timer: %s", self.site.id, cause_of(error))

    def export_cap_kw(self, now: float) -> float | None:
        return self._situation(now, 0).export_cap_kw

    def _situation(self, now: float, seconds: float) -> Situation:
        commands = self._orders.at(self._link.tenant, self.site, now)
        return Situation(self.site, self.schedule, commands, now, seconds)

    def _telemetry(
        self, situation: Situation, decision: Decision = _UNDECIDED, error: str | None = None
    ) -> Telemetry:
        state, setpoint_kw = self.state or DeviceState(None, None), decision.setpoint_kw
        originals = self._connection and self._connection.driver.original_settings
        capacity_kwh = self.site.battery.capacity_kwh if self.site.battery else 0
        counts_solar = self.site.pv is not None and state.pv_kw is not None
        return Telemetry(
            tenant=self._link.tenant,
            site=self.site.id,
            time=to_datetime(situation.now),
            online=error is None,
            error=error,
            mode=situation.mode,
            requested_kw=decision.requested_kw,
            limited_by=decision.limited_by,
            setpoint_kw=None if setpoint_kw is None else round(setpoint_kw, 4) + 0.0,
            battery_kw=state.battery_kw,
            grid_kw=state.grid_kw,
            soc=state.soc,
            stored_kwh=None if state.soc is None else round(state.soc * capacity_kwh, 4),
            charged_kwh=state.charged_kwh,
            discharged_kwh=state.discharged_kwh,
            interval_grid_kw=self.sensing.interval.mean_kw if self.state else None,
            watched_seconds=self.sensing.interval.seconds if self.state else 0.0,
            pv_kw=state.pv_kw,
            pv_kwh=round(self._solar.pv_kwh, 6) if counts_solar else None,
            curtailed_kwh=round(self._solar.curtailed_kwh, 6) if counts_solar else None,
            delivered_today_kwh=self.sensing.delivery.kwh_on_day_of(situation.now, self.site),
            spare_writes=self._pacing.budget.spare,
            original_settings=dict(originals) if originals else None,
        )
