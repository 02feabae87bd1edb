"""A site's device as the control loop holds it: connected on demand, and let go exactly once."""

import asyncio
import contextlib
from collections.abc import Iterator
from dataclasses import replace
from math import ceil, inf, log2
from typing import cast

from stowatt.base.errors import StowattError
from stowatt.drivers import CurtailingDevice, Device, DeviceState, Link, driver_for
from stowatt.site import Site
from stowatt_devices.loop import budget
from stowatt_devices.meters import MeterReader
from stowatt_runtime.events import Telemetry

SHORTEST_REVERT_SECONDS = 60
REVERT_STEPS = 3


class Connection:
    def __init__(self, site: Site, link: Link, last: Telemetry | None = None) -> None:
        """Raises `InputError` if the site's driver cannot be made."""
        self.choice, self.driver, self._link = site.device, driver_for(site), link
        self.held_kw: float | None = None
        """The setpoint that the device is known to have."""
        self.may_be_held = False
        """True until a release, since no timer is trusted to have ended the setpoint."""
        self.reverts_at = inf
        self._meter = MeterReader(self.driver.grid_meter)
        self._pv_meter = MeterReader(self.driver.pv_meter)
        self._device: Device | None = None
        self._step_began = self._longest_step_seconds = 0.0
        if last:
            self.driver.original_settings.update(last.original_settings or {})
            was_held = last.setpoint_kw is not None and last.mode != "shadow"
            self.may_be_held = was_held or bool(last.original_settings)

    @property
    def is_open(self) -> bool:
        return self._device is not None

    @property
    def first_reading_seconds(self) -> float:
        return self._meter.first_reading_seconds

    @contextlib.contextmanager
    def timing_step(self) -> Iterator[None]:
        """A slow device's revert timer must outlast its steps."""
        self._step_began = asyncio.get_running_loop().time()
        yield
        self._longest_step_seconds = max(self._elapsed_seconds, 0.9 * self._longest_step_seconds)

    async def open(self) -> Device:
        if self._device is None:
            self._device = await self.driver.connect(self._link)
        return self._device

    async def read(self) -> DeviceState:
        state = await self._meter.read_beside(await self.open())
        if self.driver.pv_meter and (pv_kw := (await self._pv_meter.read()).grid_kw) is not None:
            return replace(state, pv_kw=abs(pv_kw))
        return state

    async def hold(self, battery_kw: float, now: float, seconds: float) -> None:
        device, revert_seconds = await self.open(), self._revert_seconds(seconds)
        self._link.fence()
        self.held_kw, self.may_be_held = None, True  # Even a write that fails may arrive.
        self.reverts_at = inf
        await device.hold(battery_kw, now=now, revert_seconds=revert_seconds)
        self.held_kw, self.reverts_at = battery_kw, now + revert_seconds

    async def limit_solar(self, most_kw: float | None, now: float, seconds: float) -> None:
        device = cast(CurtailingDevice, await self.open())
        self._link.fence()
        await device.limit_solar(most_kw, now=now, revert_seconds=self._revert_seconds(seconds))

    async def release(self) -> None:
        """Only a device that was held from here. Another controller may have the rest."""
        if self.may_be_held:
            device = await self.open()
            self._link.fence()
            await device.release()
        self.held_kw, self.may_be_held, self.reverts_at = None, False, inf

    async def disconnect(self) -> None:
        device, self._device = self._device, None
        if device:
            with contextlib.suppress(Exception):
                await device.close()

    async def close(self) -> None:
        await self.disconnect()
        await self._meter.close()
        await self._pv_meter.close()

    @property
    def _elapsed_seconds(self) -> float:
        return asyncio.get_running_loop().time() - self._step_began

    def _revert_seconds(self, seconds: float) -> int:
        taken_seconds = max(self._longest_step_seconds, self._elapsed_seconds, 1)
        # In doublings, so that the timer is not written anew whenever a step takes longer.
        doublings = max(0, ceil(log2(REVERT_STEPS * taken_seconds / SHORTEST_REVERT_SECONDS)))
        per_day = self.driver.writes_per_day
        return max(
            SHORTEST_REVERT_SECONDS << doublings,
            round(REVERT_STEPS * seconds),
            budget.revert_seconds(per_day) if per_day else 0,
        )


def cause_of(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "the device was too slow to finish a control step"
    return str(error) if isinstance(error, StowattError) else repr(error)
