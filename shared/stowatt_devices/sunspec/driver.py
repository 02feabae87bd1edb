"""The options of the `sunspec` driver."""

import asyncio
from collections.abc import Callable
from typing import Self

from pydantic import Field, model_validator
from pymodbus.client import AsyncModbusTcpClient

from stowatt.drivers import DeviceError, Driver, Endpoint, Link
from stowatt_devices.sunspec.inverter import Inverter, Memory
from stowatt_devices.sunspec.quirks import Quirks
from stowatt_devices.sunspec.solar_link import SolarLink, SolarOptions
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
    solar: SolarOptions | None = None
    """A solar inverter to read and, under `pv.curtailable`, to turn down."""
    _memory: Memory | None = None

    @model_validator(mode="after")
    def _check_solar(self) -> Self:
        if self._solar_endpoint == Endpoint(self.host, self.port, self.unit):
            raise ValueError(
                "solar must be another inverter than the battery's, since a limit on a hybrid "
                "would cut the battery's power as well"
            )
        return self

    @property
    def can_curtail(self) -> bool:
        return self.solar is not None

    @property
    def has_revert_timer(self) -> bool:
        is_found_without = self._memory and self._memory.runs_without_timer
        return self.quirks.revert_timer is not False and not is_found_without

    @property
    def step_timeout_seconds(self) -> float:
        return _MOST_REQUESTS * self._longest_answer_seconds

    def addresses(self) -> list[tuple[str, int]]:
        return list(dict.fromkeys((one.host, one.port) for one in self.endpoints()))

    def endpoints(self) -> list[Endpoint]:
        endpoints = [Endpoint(self.host, self.port, self.unit)]
        if self.meter_unit is not None:
            endpoints.append(Endpoint(self.host, self.port, self.meter_unit, is_read_only=True))
        if solar := self._solar_endpoint:
            endpoints.append(solar)
        return endpoints

    async def connect(self, link: Link | None = None) -> Inverter:
        """Without a link, as in commissioning, writes are not fenced."""
        if self._memory is None:
            scans = Scan(self.base), Scan()
            timeout = AnswerTimeout(self.timeout_seconds)
            self._memory = Memory(*scans, timeout, self.original_settings)
        client = self._client_for(self.host, self.port)
        fence: Callable[[], object] = link.fence if link else lambda: None
        inverter = Inverter(
            client,
            (self.unit, self.meter_unit),
            self._memory,
            fence,
            may_lack_timer=self.is_at_edge or self.quirks.revert_timer is False,
            solar=self._solar_link(client, fence),
        )
        try:
            if not await _is_connected(client, self._memory.timeout):
                raise DeviceError(f"nothing answers at {self.host}:{self.port}")
            await inverter.identify(self.quirks)
        except BaseException:
            client.close()
            raise
        return inverter

    def _client_for(self, host: str, port: int) -> AsyncModbusTcpClient:
        timeout = 2 * self._longest_answer_seconds  # Each request has a shorter one of its own.
        return AsyncModbusTcpClient(host, port=port, timeout=timeout, retries=0, reconnect_delay=0)

    def _solar_link(
        self, client: AsyncModbusTcpClient, fence: Callable[[], object]
    ) -> SolarLink | None:
        """At the battery's address it shares the connection, since some devices take only one."""
        if self.solar is None or (at := self._solar_endpoint) is None:
            return None
        is_apart = (at.host, at.port) != (self.host, self.port)
        client = self._client_for(at.host, at.port) if is_apart else client
        return SolarLink(self.solar, client, fence, owns_client=is_apart)

    @property
    def _solar_endpoint(self) -> Endpoint | None:
        if (solar := self.solar) is None:
            return None
        return Endpoint(solar.host or self.host, solar.port or self.port, solar.unit)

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
