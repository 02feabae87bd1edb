"""Decode a record of readings straight to tables, without an object for each reading.

The quick way takes only sound records with one kind of reading. `MeterReadings` judges the rest.
"""

from typing import Annotated, Any, NotRequired, Self

from pydantic import Field, InstanceOf, SkipValidation, Strict, ValidationError
from typing_extensions import TypedDict

from stowatt.model import Model, Name
from stowatt_metering.trace import Trace
from stowatt_runtime.events import MeterReadings, Reading, SiteEvent
from stowatt_runtime.events.base import Kilowatts, Minutes, TimeAsSent
from stowatt_runtime.events.meters import READINGS_PER_RECORD, Counter, to_seconds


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


_SOME = Field(min_length=1, max_length=READINGS_PER_RECORD, fail_fast=True)


class _Uniform(Model):
    tenant: Name
    site: Name
    readings: Annotated[list[_Power], _SOME] | Annotated[list[_Registers], _SOME] = Field(
        union_mode="left_to_right"
    )


def trace_of(readings: list[Reading]) -> Trace:
    return Trace.of_readings(list(map(vars, readings)), to_seconds([one.time for one in readings]))


class Intake(SiteEvent):
    """`MeterReadings` as metering takes them."""

    topic = MeterReadings.topic

    times: SkipValidation[list[float]]
    """In the record's order."""
    trace: InstanceOf[Trace]

    @classmethod
    def decode(cls, value: bytes) -> Self:
        try:
            record = _Uniform.model_validate_json(value)
        except ValidationError:
            return cls.of(MeterReadings.model_validate_json(value))
        return cls._of_fields(record.tenant, record.site, record.readings)

    @classmethod
    def of(cls, record: MeterReadings) -> Self:
        return cls._of_fields(record.tenant, record.site, list(map(vars, record.readings)))

    @classmethod
    def _of_fields(cls, tenant: str, site: str, readings: list[Any]) -> Self:
        times = to_seconds([one["time"] for one in readings])
        return cls(tenant=tenant, site=site, times=times, trace=Trace.of_readings(readings, times))
