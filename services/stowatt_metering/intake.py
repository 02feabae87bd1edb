"""Decode a record of readings straight to tables, without an object for each reading.

The quick way takes only sound records with one kind of reading. `MeterReadings` judges the rest.
"""

from typing import Annotated, Any, NotRequired, Self

from pydantic import Field, InstanceOf, SkipValidation, Strict, ValidationError
from typing_extensions import TypedDict

from stowatt.base.model import Model, Name
from stowatt_metering.raw_readings import RawReadings
from stowatt_runtime.events import MeterReadings, Reading, SiteEvent
from stowatt_runtime.events.base import Kilowatts, Minutes, TimeAsSent
from stowatt_runtime.events.meters import MOST_KW, READINGS_PER_RECORD, Counter, to_seconds


class _Power(TypedDict):
    time: TimeAsSent
    power_kw: Annotated[Kilowatts, Strict()]
    minutes: NotRequired[Annotated[Minutes, Strict()] | None]
    import_kwh: NotRequired[None]
    export_kwh: NotRequired[None]


class _Registers(TypedDict):
    time: TimeAsSent
    power_kw: NotRequired[None]
    minutes: NotRequired[None]
    import_kwh: Annotated[Counter, Strict()]
    export_kwh: NotRequired[Annotated[Counter, Strict()] | None]


class _Energy(TypedDict):
    time: TimeAsSent
    energy_kwh: Annotated[float, Field(ge=-MOST_KW / 60, le=MOST_KW / 60), Strict()]
    minutes: Annotated[Minutes, Strict()]


_SOME = Field(min_length=1, max_length=READINGS_PER_RECORD, fail_fast=True)


class _Uniform(Model):
    tenant: Name
    site: Name
    readings: (
        Annotated[list[_Power], _SOME]
        | Annotated[list[_Registers], _SOME]
        | Annotated[list[_Energy], _SOME]
    ) = Field(union_mode="left_to_right")


def raw_readings_of(readings: list[Reading]) -> RawReadings:
    return RawReadings.of_readings(
        list(map(vars, readings)), to_seconds([one.time for one in readings])
    )


class Intake(SiteEvent):
    """`MeterReadings` as metering takes them."""

    topic = MeterReadings.topic

    times: SkipValidation[list[float]]
    """In the record's order."""
    raw: InstanceOf[RawReadings]
    source: SkipValidation[bytes | MeterReadings]
    """The record's value if it went the quick way, and so has no faulty reading."""

    @classmethod
    def decode(cls, value: bytes) -> Self:
        try:
            record = _Uniform.model_validate_json(value)
        except ValidationError:
            return cls.of(MeterReadings.model_validate_json(value))
        return cls._of_fields(record, record.readings, value)

    @classmethod
    def of(cls, record: MeterReadings) -> Self:
        return cls._of_fields(record, list(map(vars, record.readings)), record)

    @classmethod
    def _of_fields(
        cls, record: _Uniform | MeterReadings, readings: list[Any], source: bytes | MeterReadings
    ) -> Self:
        times = to_seconds([one["time"] for one in readings])
        raw = RawReadings.of_readings(readings, times)
        return cls(tenant=record.tenant, site=record.site, times=times, raw=raw, source=source)
