"""The options of the `sunspec` driver."""

from pydantic import Field
from pymodbus.client import AsyncModbusTcpClient

from stowatt.drivers import DeviceError, Driver, Endpoint, Link
from stowatt_devices.sunspec.inverter import Inverter
from stowatt_devices.sunspec.quirks import Quirks
from stowatt_devices.sunspec.unit import Unit

ANSWER_SECONDS = 2


class SunSpec(Driver):
    """A battery inverter that takes commands through SunSpec model 704 or 124."""

    host: str = Field(min_length=1, max_length=253)
    port: int = Field(default=502, ge=1, le=65535)
    unit: int = Field(default=1, ge=0, le=255)
    meter_unit: int | None = Field(default=None, ge=0, le=255)
    """The unit of the grid meter, unless it is among the inverter's own models."""
    quirks: Quirks = Quirks()

    @property
    def has_revert_timer(self) -> bool:
        return self.quirks.revert_timer is not False

    def addresses(self) -> list[tuple[str, int]]:
        return [(self.host, self.port)]

    def endpoints(self) -> list[Endpoint]:
        endpoints = [Endpoint(self.host, self.port, self.unit)]
        if self.meter_unit is not None:
            endpoints.append(Endpoint(self.host, self.port, self.meter_unit, is_read_only=True))
        return endpoints

    async def connect(self, link: Link | None = None) -> Inverter:
        """Without a link, as in commissioning, writes are not fenced."""
        client = AsyncModbusTcpClient(
            self.host, port=self.port, timeout=ANSWER_SECONDS, retries=0, reconnect_delay=0
        )
        unit = Unit(client, self.unit)
        meter = unit if self.meter_unit is None else Unit(client, self.meter_unit)
        inverter = Inverter(client, unit, meter, link.fence if link else lambda: None)
        try:
            if not await client.connect():
                raise DeviceError(f"nothing answers at {self.host}:{self.port}")
            await inverter.identify(self.quirks)
        except BaseException:
            client.close()
            raise
        return inverter
