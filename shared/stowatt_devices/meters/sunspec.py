"""The `sunspec` meter: models 201 to 214, at an address of their own."""

from dataclasses import dataclass

from pydantic import Field
from pymodbus.client import AsyncModbusTcpClient

from stowatt.drivers import DeviceError, Endpoint, Meter, MeterState
from stowatt_devices.sunspec.readings import read_meter
from stowatt_devices.sunspec.unit import AnswerTimeout, Scan, Snapshot, Unit


class SunSpecMeter(Meter):
    host: str = Field(min_length=1, max_length=253)
    port: int = Field(default=502, ge=1, le=65535)
    unit: int = Field(default=1, ge=0, le=255)
    base: int | None = Field(default=None, ge=0, le=65533)
    """Where its SunSpec map starts, if not at 40000, 0, 50000 or 4096."""
    _scan: Scan | None = None

    def addresses(self) -> list[tuple[str, int]]:
        return [(self.host, self.port)]

    def endpoints(self) -> list[Endpoint]:
        return [Endpoint(self.host, self.port, self.unit, is_read_only=True)]

    async def connect(self) -> "_Model":
        client = AsyncModbusTcpClient(
            self.host, port=self.port, timeout=self.timeout_seconds, retries=0, reconnect_delay=0
        )
        try:
            if not await client.connect():
                raise DeviceError(f"nothing answers at {self.host}:{self.port}")
            self._scan = self._scan or Scan(self.base)
            unit = Unit(client, self.unit, self._scan, AnswerTimeout(self.timeout_seconds))
            await unit.scan()
        except BaseException:
            client.close()
            raise
        return _Model(client, unit)


@dataclass
class _Model:
    client: AsyncModbusTcpClient
    unit: Unit

    async def read(self) -> MeterState:
        return await read_meter(Snapshot(self.unit))

    async def close(self) -> None:
        self.client.close()
