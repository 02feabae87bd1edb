"""The options of the `sunspec` driver."""

import asyncio

from pydantic import Field
from pymodbus.client import AsyncModbusTcpClient

from stowatt.drivers import DeviceError, Driver, Endpoint, Link
from stowatt_devices.sunspec.inverter import Inverter, Memory
from stowatt_devices.sunspec.quirks import Quirks
from stowatt_devices.sunspec.unit import SLOW_SECONDS, AnswerTimeout, Scan

_MOST_REQUESTS = 50
"""In a step that connects, scans, reads and writes."""


class SunSpec(Driver):
    """A battery inverter that takes commands through SunSpec model 704 or 124."""

    host: str = Field(min_length=1, max_length=253)
    port: int = Field(default=502, ge=1, le=65535)
    unit: int = Field(default=1, ge=0, le=255)
    meter_unit: int | None = Field(default=None, ge=0, le=255)
    """The unit of the grid meter, unless it is among the inverter's own models."""
    base: int | None = Field(default=None, ge=0, le=65533)
    """Where the inverter's SunSpec map starts, if not at 40000, 0, 50000 or 4096."""
    timeout_seconds: float | None = Field(default=None, gt=0, le=60)
    """The wait for each answer. Left out, it is 2 s, and 12 s for a device that has been slow."""
    quirks: Quirks = Quirks()
    _memory: Memory | None = None

    @property
    def has_revert_timer(self) -> bool:
        is_found_without = self._memory and self._memory.runs_without_timer
        return self.quirks.revert_timer is not False and not is_found_without

    @property
    def step_timeout_seconds(self) -> float:
        return _MOST_REQUESTS * self._longest_answer_seconds

    def addresses(self) -> list[tuple[str, int]]:
        return [(self.host, self.port)]

    def endpoints(self) -> list[Endpoint]:
        endpoints = [Endpoint(self.host, self.port, self.unit)]
        if self.meter_unit is not None:
            endpoints.append(Endpoint(self.host, self.port, self.meter_unit, is_read_only=True))
        return endpoints

    async def connect(self, link: Link | None = None) -> Inverter:
        """Without a link, as in commissioning, writes are not fenced."""
        if self._memory is None:
            scans = Scan(self.base), Scan()
            timeout = AnswerTimeout(self.timeout_seconds)
            self._memory = Memory(*scans, timeout, self.original_settings)
        client = AsyncModbusTcpClient(
            self.host,
            port=self.port,
            timeout=2 * self._longest_answer_seconds,  # Each request has a shorter one of its own.
            retries=0,
            reconnect_delay=0,
        )
        inverter = Inverter(
            client,
            (self.unit, self.meter_unit),
            self._memory,
            link.fence if link else lambda: None,
            may_lack_timer=self.is_at_edge or self.quirks.revert_timer is False,
        )
        try:
            if not await _is_connected(client, self._memory.timeout):
                raise DeviceError(f"nothing answers at {self.host}:{self.port}")
            await inverter.identify(self.quirks)
        except BaseException:
            client.close()
            raise
        return inverter

    @property
    def _longest_answer_seconds(self) -> float:
        return self.timeout_seconds or SLOW_SECONDS


async def _is_connected(client: AsyncModbusTcpClient, wait: AnswerTimeout) -> bool:
    try:
        async with asyncio.timeout(wait.seconds):
            return await client.connect()
    except TimeoutError:
        wait.note(wait.seconds)
        return False
