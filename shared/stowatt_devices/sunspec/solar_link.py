"""The line to a solar inverter. It may sleep all night, and must never hold the battery up."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from pydantic import Field
from pymodbus.client import AsyncModbusTcpClient

from stowatt.base.model import Model
from stowatt.drivers import DeviceError
from stowatt_devices.sunspec.solar import SolarInverter, SolarState
from stowatt_devices.sunspec.unit import USUAL_SECONDS, AnswerTimeout, Scan, Unit

_MOST_SKIPPED_STEPS = 5
T = TypeVar("T")


class SolarOptions(Model):
    """Where the solar inverter answers. The host and the port are the battery's when left out."""

    host: str | None = Field(default=None, min_length=1, max_length=253)
    port: int | None = Field(default=None, ge=1, le=65535)
    unit: int = Field(default=1, ge=0, le=255)
    reports_available: bool = False
    """True if `WAval` of model 122 is what the sun could give, even while the output is limited."""


class SolarLink:
    """Its failures are in `fault`, and are not raised."""

    def __init__(
        self,
        options: SolarOptions,
        client: AsyncModbusTcpClient,
        fence: Callable[[], object],
        *,
        owns_client: bool,
    ) -> None:
        self._client, self._owns_client = client, owns_client
        unit = Unit(client, options.unit, Scan(), AnswerTimeout(USUAL_SECONDS))
        self._inverter = SolarInverter(unit, fence, reports_available=options.reports_available)
        self._silences = self._steps_to_skip = 0
        self._read_fault: str | None = None
        self._limit_fault: str | None = None

    @property
    def fault(self) -> str | None:
        return self._read_fault or self._limit_fault

    async def read(self) -> SolarState:
        """One that does not answer is asked less often."""
        if self._steps_to_skip:
            self._steps_to_skip -= 1
            return SolarState()
        state, self._read_fault = await self._attempt(self._inverter.read)
        self._steps_to_skip = 0 if state else min(self._silences, _MOST_SKIPPED_STEPS)
        self._silences = 0 if state else self._silences + 1
        return state or SolarState()

    async def limit(self, most_kw: float | None, now: float, revert_seconds: int) -> None:
        if not self._read_fault:
            _, self._limit_fault = await self._attempt(
                lambda: self._inverter.limit(most_kw, now, revert_seconds)
            )

    def close(self) -> None:
        if self._owns_client:
            self._client.close()

    async def _attempt(self, action: Callable[[], Awaitable[T]]) -> tuple[T | None, str | None]:
        try:
            if self._owns_client and not self._client.connected and not await self._connect():
                raise DeviceError("nothing answers at its address")
            return await action(), None
        except DeviceError as error:
            return None, str(error)

    async def _connect(self) -> bool:
        try:
            async with asyncio.timeout(USUAL_SECONDS):
                return await self._client.connect()
        except TimeoutError:
            return False
