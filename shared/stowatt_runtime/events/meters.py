"""What is measured at a site, raw and settled."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, TypeAdapter, field_validator, model_validator

from stowatt.errors import InputError
from stowatt.model import Model
from stowatt.series import Series
from stowatt.timeline import DAY, HOUR, Timeline, to_datetime, to_text
from stowatt_runtime.events.base import (
    Intervals,
    Kilowatts,
    Minutes,
    Place,
    SiteEvent,
    Time,
    TimeAsSent,
    Values,
    microseconds,
)

READINGS_PER_RECORD = 5000
HISTORY_DAYS = 35
"""How late a reading or a corrected price may come and still restate the ledger."""

LIVE_TOTALS = ("battery_kw", "grid_kw", "stored_kwh")

Counter = Annotated[float, Field(ge=0, le=1e12)]

_AS_SECONDS = TypeAdapter(list[datetime], config=ConfigDict(ser_json_temporal="seconds"))


class Reading(Model):
    """A meter reading: `power_kw`, or the cumulative registers.

    With `minutes`, `power_kw` is the mean from `time` on. Without, it is a sample that holds until
    the next. Positive power is import. A later reading for the same time replaces the earlier.
    """

    time: TimeAsSent
    power_kw: Kilowatts | None = None
    minutes: Minutes | None = None
    import_kwh: Counter | None = None
    export_kwh: Counter | None = None
    """Leave it out if the meter has no export register."""

    @field_validator("power_kw", "minutes", "import_kwh", "export_kwh", mode="before")
    @classmethod
    def _refuse_boolean(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("must be a number, not true or false")
        return value

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.power_kw is None:
            if self.import_kwh is None:
                raise ValueError("a reading needs power_kw or import_kwh")
            if self.minutes is not None:
                raise ValueError("minutes goes with power_kw; import_kwh is a cumulative register")
        elif self.import_kwh is not None or self.export_kwh is not None:
            raise ValueError("give power_kw or the registers import_kwh and export_kwh, not both")
        return self


def readings_of(load: Series) -> list[Reading]:
    columns = load.starts.tolist(), load.minutes.tolist(), load.values.tolist()
    return [
        Reading(time=to_datetime(start), minutes=minutes, power_kw=power_kw)
        for start, minutes, power_kw in zip(*columns, strict=True)
    ]


def to_seconds(times: list[datetime]) -> list[float]:
    """Each one's `timestamp()`, in a third of the time."""
    seconds: list[float] = _AS_SECONDS.dump_python(times, mode="json")
    return seconds


def check_reading_times(times: Sequence[float], now: float) -> None:
    """Refuse readings from the future, or too old to settle. An hour allows for a wrong clock."""
    oldest, latest = now - HISTORY_DAYS * DAY, now + HOUR
    for index, time in enumerate(times):
        if not oldest <= time <= latest:
            cause = "in the future" if time > now else f"over {HISTORY_DAYS} days old"
            raise InputError(f"readings.{index}.time: {to_text(time)} is {cause}")


class MeterReadings(SiteEvent):
    """Readings of one site's meter. A lone reading's fields may stand in place of `readings`."""

    model_config = ConfigDict(extra="forbid")
    topic = "meter-readings"
    retention = 40

    readings: list[Reading] = Field(min_length=1, max_length=READINGS_PER_RECORD)

    @model_validator(mode="before")
    @classmethod
    def _from_lone_reading(cls, fields: Any) -> Any:
        if not isinstance(fields, dict) or "readings" in fields:
            return fields
        address = {name: fields[name] for name in ("tenant", "site") if name in fields}
        reading = {name: value for name, value in fields.items() if name not in address}
        return {**address, "readings": [reading]}

    @classmethod
    def split(cls, tenant: str, site: str, readings: list[Reading]) -> Iterator[Self]:
        """Any number of readings, as records that Kafka accepts."""
        for first in range(0, len(readings), READINGS_PER_RECORD):
            part = readings[first : first + READINGS_PER_RECORD]
            yield cls(tenant=tenant, site=site, readings=part)


class Load(Intervals, SiteEvent):
    """Intervals that were settled or restated. They replace what was published before."""

    topic = "load"
    retention = 40

    load_kw: Values
    """Without the battery."""
    battery_kw: Values
    soc: Values
    """At each interval's end."""
    estimated: list[bool]
    """Where a gap or a register reset was bridged."""

    @property
    def timeline(self) -> Timeline:
        return self._timeline(len(self.load_kw))


Mode = Literal["schedule", "override", "stopped", "safe-mode", "shadow"]
Limit = Literal["grid-band", "grid-limit", "battery", "no-soc", "write-budget"]


class Telemetry(SiteEvent):
    """One look at a site's device. What it did not report is null."""

    topic = "telemetry"
    retention = 40

    time: Time
    online: bool = True
    error: str | None = None
    mode: Mode | None = None
    """What dispatch obeys, or would if the device answered."""
    requested_kw: Kilowatts | None = None
    """What that mode asks for, before any limit."""
    limited_by: Limit | None = None
    """Why the setpoint differs from that. `grid-band` is a floor or cap on the grid flow."""
    setpoint_kw: Kilowatts | None = None
    """Null while the device is released. In shadow mode, what would have been written."""
    battery_kw: Kilowatts | None = None
    grid_kw: Kilowatts | None = None
    soc: Annotated[float, Field(ge=0, le=1)] | None = None
    stored_kwh: Counter | None = None
    charged_kwh: Counter | None = None
    discharged_kwh: Counter | None = None
    """With `charged_kwh`, the device's lifetime counters on the AC side."""
    interval_grid_kw: Kilowatts | None = None
    """The mean grid flow over the `watched_seconds` of this billing interval so far."""
    watched_seconds: float = 0.0
    spare_writes: float | None = None
    """For a device with a write budget, how many changes of setpoint it can take now."""

    def places(self) -> tuple[Place, ...]:
        figures = {name: getattr(self, name) or 0 for name in LIVE_TOTALS}
        figures["devices_online" if self.online else "devices_offline"] = 1
        totals = tuple((f"totals:{self.tenant}/now", *figure) for figure in figures.items())
        return (Place(f"site:{self.key}", "telemetry", microseconds(self.time), totals=totals),)
