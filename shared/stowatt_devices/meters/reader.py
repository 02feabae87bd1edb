"""Read a device together with a meter of its own address."""

import asyncio
import contextlib
from dataclasses import replace

from stowatt.base.errors import StowattError
from stowatt.base.plugins import PluginChoice
from stowatt.drivers import METERS, Device, DeviceState, MeterConnection, MeterState


class MeterReader:
    """It keeps its connection while the device's comes and goes."""

    def __init__(self, choice: PluginChoice | None) -> None:
        self._meter = choice and METERS.create(choice)
        self._connection: MeterConnection | None = None

    @property
    def first_reading_seconds(self) -> float:
        return self._meter.first_reading_seconds if self._meter else 0

    async def read_beside(self, device: Device) -> DeviceState:
        """The device's state, with this meter in the place of the device's own."""
        if self._meter is None:
            return await device.read()
        reading = asyncio.create_task(self.read())
        try:
            state = await device.read()
            grid = await reading
        finally:
            reading.cancel()
        return with_meter(state, grid)

    async def read(self) -> MeterState:
        """A meter's failure is in the result, so that the inverter is still driven."""
        assert self._meter, "there is no meter"
        try:
            async with asyncio.timeout(self._meter.timeout_seconds):
                self._connection = self._connection or await self._meter.connect()
                state = await self._connection.read()
        except Exception as error:  # A meter is a plugin, and may raise anything.
            await self.close()
            return MeterState(fault=_cause(error))
        return corrected(state, self._meter.sign, self._meter.swap_counters)

    async def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            with contextlib.suppress(Exception):
                await connection.close()


def corrected(state: MeterState, sign: int, swap_counters: bool) -> MeterState:
    if swap_counters:
        state = state._replace(imported_kwh=state.exported_kwh, exported_kwh=state.imported_kwh)
    return state if state.grid_kw is None else state._replace(grid_kw=sign * state.grid_kw + 0.0)


def with_meter(state: DeviceState, grid: MeterState) -> DeviceState:
    return replace(
        state,
        grid_kw=grid.grid_kw,
        imported_kwh=grid.imported_kwh,
        exported_kwh=grid.exported_kwh,
        grid_age_seconds=grid.age_seconds,
        grid_fault=grid.fault,
    )


def _cause(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "the meter did not answer in time"
    # Another library's message may quote a password.
    return str(error) if isinstance(error, StowattError) else type(error).__name__
