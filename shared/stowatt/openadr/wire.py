"""Events as servers write them. Few keep to the schema, so only what is ambiguous is refused."""

import calendar
import re
from datetime import datetime
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    model_validator,
)
from pydantic.alias_generators import to_camel

from stowatt.base.errors import InputError, describe
from stowatt.base.timeline import DAY, HOUR, to_datetime

FOREVER = 7_258_118_400
"""The year 2200, which stands for all later times."""

_DURATION = re.compile(
    r"P(?=\d|T\d)(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?"
    r"(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?"
)


class Duration(NamedTuple):
    """Months are kept apart, since their length depends on the date."""

    months: int
    seconds: int

    def after(self, start: int) -> int:
        if self.months:
            time = to_datetime(start)
            year, month = divmod(time.year * 12 + time.month - 1 + self.months, 12)
            if year >= to_datetime(FOREVER).year:
                return FOREVER
            day = min(time.day, calendar.monthrange(year, month + 1)[1])
            start = int(time.replace(year, month + 1, day).timestamp())
        return min(start + self.seconds, FOREVER)


def _read_duration(text: object) -> Duration:
    if not (match := _DURATION.fullmatch(str(text))):
        raise ValueError("should be a duration such as PT15M")
    years, months, weeks, days, hours, minutes, seconds = (
        min(float(part or 0), FOREVER) for part in match.groups()
    )
    seconds += (7 * weeks + days) * DAY + hours * HOUR + minutes * 60
    return Duration(int(12 * years + months), round(seconds))


def read_time(text: object) -> int | Literal["open"]:
    """The beginning of time is `open`: it means now, or after the interval before (7.3)."""
    if str(text).startswith(("0001-01-01", "0000-")):
        return "open"
    try:
        time = datetime.fromisoformat(str(text).upper())
    except ValueError:
        raise ValueError("should be a time such as 2024-03-31T12:00Z") from None
    if time.tzinfo is None:
        raise ValueError("has no time zone")
    return min(max(round(time.timestamp()), 0), FOREVER)


def _target_names(targets: object) -> object:
    """In 3.0 a target is a type with values, and in 3.1 a name."""
    if not isinstance(targets, list):
        return targets
    nested = (one.get("values") if isinstance(one, dict) else one for one in targets)
    return [name for names in nested for name in _listed(names)]


def _listed(values: object) -> list[Any]:
    return values if isinstance(values, list) else [values]


_Duration = Annotated[Duration, PlainValidator(_read_duration)]
_Targets = Annotated[list[str], BeforeValidator(_target_names)]


class _Wire(BaseModel):
    model_config = ConfigDict(frozen=True, alias_generator=to_camel, coerce_numbers_to_str=True)

    @classmethod
    def read(cls, fields: object) -> Self:
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise InputError(describe(error, most=2)) from None

    @model_validator(mode="before")
    @classmethod
    def _ignore_case_and_nulls(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        names = {name.replace("_", ""): one.alias for name, one in cls.model_fields.items()}
        return {names.get(key.lower()): value for key, value in fields.items() if value is not None}


class Period(_Wire):
    start: Annotated[int | Literal["open"] | None, PlainValidator(read_time)] = None
    duration: _Duration | None = None


class Payload(_Wire):
    type: str
    values: Annotated[list[Any], BeforeValidator(_listed)] = []


class WireInterval(_Wire):
    id: int | None = None
    interval_period: Period = Period()
    payloads: list[Payload] = []


class PayloadDescriptor(_Wire):
    payload_type: str
    units: str | None = None
    currency: str | None = None


class ReportDescriptor(_Wire):
    payload_type: str
    reading_type: str | None = None
    units: str | None = None
    targets: _Targets = []
    aggregate: bool = False
    start_interval: int = -1
    num_intervals: int = -1
    historical: bool = True
    frequency: int = -1
    repeat: int = 1


class WireProgram(_Wire):
    payload_descriptors: list[PayloadDescriptor] = []


class WireEvent(WireProgram):
    event_name: str | None = None
    program_id: str | None = None
    modification_date_time: Any = None
    created_date_time: Any = None
    priority: int | None = None
    targets: _Targets = []
    duration: _Duration | None = None
    interval_period: Period = Period()
    intervals: list[WireInterval] = []
    report_descriptors: list[Any] = []
    """Each is read by itself, so that a faulty one does not cost the event."""
