"""The `modbus` meter, whose registers a family file describes."""

from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from stowatt.drivers import Endpoint, Meter, MeterState
from stowatt_devices.modbus.connection import Connection
from stowatt_devices.modbus.register_map import MeterReadings, RegisterMap


class MeterFamily(RegisterMap):
    package: ClassVar[str] = "stowatt_devices.meters"

    @model_validator(mode="after")
    def _check_power(self) -> Self:
        if not self.readings.grid_kw:
            raise ValueError("readings: a meter needs grid_kw")
        return self


class ModbusMeter(Meter):
    family: Annotated[str | MeterFamily, BeforeValidator(MeterFamily.name_or_map)]
    """The name of a family that is shipped, or the content of a family file."""
    host: str = Field(min_length=1, max_length=253)
    port: int | None = Field(default=None, ge=1, le=65535)
    unit: int | None = Field(default=None, ge=0, le=255)
    """With `port`, the family's when left out."""

    def addresses(self) -> list[tuple[str, int]]:
        return [(self.host, self.port or MeterFamily.of(self.family).port)]

    def endpoints(self) -> list[Endpoint]:
        unit = MeterFamily.of(self.family).unit if self.unit is None else self.unit
        return [Endpoint(*self.addresses()[0], unit, is_read_only=True)]

    async def connect(self) -> "_Registers":
        family, [endpoint] = MeterFamily.of(self.family), self.endpoints()
        connection = await Connection.open(endpoint, family, self.timeout_seconds)
        return _Registers(connection, family.readings)


@dataclass
class _Registers:
    connection: Connection
    readings: MeterReadings

    async def read(self) -> MeterState:
        readings, seen = self.readings, await self.connection.read(self.readings.names)
        grid_kw = seen.reading(readings.grid_kw)
        fault = None
        if grid_kw is None:
            cause = seen.why_missing(readings.grid_kw)
            fault = f"unit {self.connection.unit} reports no power: {cause}"
        return MeterState(
            grid_kw,
            seen.reading(readings.imported_kwh),
            seen.reading(readings.exported_kwh),
            fault=fault,
        )

    async def close(self) -> None:
        self.connection.close()
