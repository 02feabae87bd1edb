"""The `sunspec` meter: models 201 to 214, at an address of their own."""

from dataclasses import dataclass

from pydantic import Field
from pymodbus.client import AsyncModbusTcpClient

from stowatt.drivers import DeviceError, Endpoint, Meter, MeterState
from stowatt_devices.sunspec.inverter import METERS
from stowatt_devices.sunspec.unit import Unit


class SunSpecMeter(Meter):
    host: str = Field(min_length=1, max_length=253)
    port: int = Field(default=502, ge=1, le=65535)
    unit: int = Field(default=1, ge=0, le=255)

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
            unit = await Unit(client, self.unit).scan()
            if (model := unit.first_of(*METERS)) is None:
                raise DeviceError(f"unit {self.unit} has no SunSpec meter model")
        except BaseException:
            client.close()
            raise
        return _Model(client, unit, model)


@dataclass
class _Model:
    client: AsyncModbusTcpClient
    unit: Unit
    model: int

    async def read(self) -> MeterState:
        block = await self.unit.read(self.model)
        values = (block.get(name) for name in ("W", "TotWhImp", "TotWhExp"))
        grid_kw, imported, exported = (None if one is None else one / 1000 for one in values)
        return MeterState(grid_kw, imported, exported)

    async def close(self) -> None:
        self.client.close()
