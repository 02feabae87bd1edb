"""What is measured at a site, raw and settled."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import to_json

from stowatt.base.model import Model
from stowatt.base.plain_causes import plain_cause
from stowatt.base.series import Series
from stowatt.base.timeline import DAY, HOUR, Timeline, to_datetime, to_text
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
"""How late a sample or a register reading may come. The handlers restate the ledger this far."""
KEPT_DAYS = HISTORY_DAYS + 2
"""The UTC days that Redis keeps, so that the oldest local day that may be restated is whole."""
BACKFILL_YEARS = 10
"""How late a mean may come. An older one is more likely from a meter whose clock was reset."""

_TOO_OLD_BUT_FOR_A_MEAN = f"over {HISTORY_DAYS} days old; send it as a mean, with minutes"

MOST_KW = 1e7

LIVE_TOTALS = ("battery_kw", "grid_kw", "stored_kwh")

Counter = Annotated[float, Field(ge=0, le=1e12)]

_AS_SECONDS = TypeAdapter(list[datetime], config=ConfigDict(ser_json_temporal="seconds"))


class Reading(Model):
    """A meter reading: `power_kw`, `energy_kwh`, or the cumulative registers.

    With `minutes`, `power_kw` is the mean from `time` on. Without, it is a sample that holds until
    the next. Positive power is import. A later reading for the same time replaces the earlier.
    """

    time: TimeAsSent
    power_kw: Kilowatts | None = None
    minutes: Minutes | None = None
    import_kwh: Counter | None = None
    """A register, which only counts up. The energy of one interval is `energy_kwh`."""
    export_kwh: Counter | None = None
    """Leave it out if the meter has no export register."""
    # Not written as null, since release 0.1.0 refuses a reading with a field that it does not know.
    energy_kwh: float | None = Field(default=None, exclude_if=lambda energy: energy is None)
    """Import less export in the `minutes` from `time` on."""

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        has_registers = self.import_kwh is not None or self.export_kwh is not None
        if self.energy_kwh is not None:
            if has_registers or self.power_kw is not None:
                raise ValueError("give energy_kwh without power_kw, import_kwh or export_kwh")
            if self.minutes is None:
                raise ValueError("energy_kwh needs minutes, the length of its interval")
            if abs(self.energy_kwh) * 60 / self.minutes > MOST_KW:
                raise ValueError(f"energy_kwh implies over {MOST_KW:,.0f} kW")
        elif self.power_kw is None:
            if self.import_kwh is None:
                raise ValueError("a reading needs energy_kwh, power_kw or import_kwh")
            if self.minutes is not None:
                raise ValueError(
                    "import_kwh is a cumulative register and takes no minutes; "
                    "send the energy of an interval as energy_kwh"
                )
        elif has_registers:
            raise ValueError("give power_kw or the registers import_kwh and export_kwh, not both")
        return self


class Rejection(BaseModel):
    """A reading that was left out, by its place among those that were sent."""

    index: int
    cause: str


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


def recent_from(now: float) -> int:
    """Intervals from here on are in Redis. Earlier ones are in the history alone."""
    return (int(now // DAY) - KEPT_DAYS) * DAY


def backfill_from(now: float) -> int:
    return int(now - BACKFILL_YEARS * 365.25 * DAY)


def is_timely(time: float, now: float, *, is_mean: bool = False) -> bool:
    """Neither from the future nor too old to settle. An hour allows for a wrong clock."""
    return (backfill_from(now) if is_mean else now - HISTORY_DAYS * DAY) <= time <= now + HOUR


def sift(sent: Sequence[Any], now: float | None = None) -> tuple[list[Reading], list[Rejection]]:
    """The sound readings, and why each of the others is not. With `now`, times are checked too."""
    readings, rejections = [], []
    for index, fields in enumerate(sent):
        try:
            reading = Reading.model_validate(fields)
        except ValidationError as error:
            problem = error.errors()[0]
            field = ".".join(map(str, ("readings", index, *problem["loc"])))[:100]
            cause = f"{field}: {plain_cause(problem)}"
        else:
            time, is_mean = reading.time.timestamp(), reading.minutes is not None
            if now is None or is_timely(time, now, is_mean=is_mean):
                readings.append(reading)
                continue
            too_old = f"over {BACKFILL_YEARS} years old" if is_mean else _TOO_OLD_BUT_FOR_A_MEAN
            fault = "in the future" if time > now else too_old
            cause = f"readings.{index}.time: {to_text(time)} is {fault}"
        rejections.append(Rejection(index=index, cause=cause))
    return readings, rejections


def describe_rejections(rejections: Sequence[Rejection], most: int = 5) -> str:
    more = [f"and {len(rejections) - most} more"] if rejections[most:] else []
    return "; ".join([*(one.cause for one in rejections[:most]), *more])


class MeterReadings(SiteEvent):
    """Readings of one site's meter. A lone reading's fields may stand in place of `readings`."""

    model_config = ConfigDict(extra="forbid")
    topic = "meter-readings"
    retention = 40

    readings: list[Reading] = Field(min_length=1, max_length=READINGS_PER_RECORD)
    _with_faulty: list[Any] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_lone_reading(cls, fields: Any) -> Any:
        if not isinstance(fields, dict) or "readings" in fields:
            return fields
        address = {name: fields[name] for name in ("tenant", "site") if name in fields}
        reading = {name: value for name, value in fields.items() if name not in address}
        return {**address, "readings": [reading]}

    @model_validator(mode="wrap")
    @classmethod
    def _set_faulty_aside(
        cls, fields: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        """A record that is read from JSON keeps its sound readings, if it has any."""
        try:
            return validate(fields)
        except ValidationError:
            sent = fields.get("readings") if isinstance(fields, dict) else None
            is_list = isinstance(sent, list) and len(sent) <= READINGS_PER_RECORD
            if not (info.mode == "json" and is_list and (sound := sift(fields["readings"])[0])):
                raise
        record = validate({**fields, "readings": sound})
        record._with_faulty = sent
        return record

    @property
    def as_sent(self) -> Sequence[Any]:
        """`readings`, with the faulty ones in their places."""
        return self._with_faulty or self.readings

    def to_json(self) -> bytes:
        return self.json_with(self.as_sent) if self._with_faulty else super().to_json()

    def json_with(self, readings: Sequence[Any]) -> bytes:
        """A record of this site with those readings, sound or not."""
        fields = {"tenant": self.tenant, "site": self.site, "readings": readings}
        return to_json(fields, exclude_none=True)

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
Activity = Literal[
    "offline",
    "stopped",
    "safe-mode",
    "override",
    "shadow",
    "discharging",
    "charging",
    "resting",
    "online",
]
"""A look at a device in one word. `online` is for one that gives no power."""
RESTING_KW = 0.05
Limit = Literal[
    "grid-band",
    "grid-limit",
    "battery",
    "no-soc",
    "write-budget",
    "meter-awaited",
    "meter-frozen",
    "meter-check",
]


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
    pv_kw: Kilowatts | None = None
    pv_kwh: Counter | None = None
    """The control loop's count of what solar could have given, for a site with a `pv` section."""
    curtailed_kwh: Counter | None = None
    """The part of that which is known to have been held back."""
    delivered_today_kwh: Counter | None = None
    """Since local midnight, for a battery with a daily cycle limit."""
    spare_writes: float | None = None
    """For a device with a write budget, how many changes of setpoint it can take now."""
    original_settings: dict[str, float] | None = None
    """The device's settings as they were before it was held, which a release puts back."""

    @property
    def activity(self) -> Activity:
        if not self.online:
            return "offline"
        if self.mode and self.mode != "schedule":
            return self.mode
        if self.battery_kw is None:
            return "online"
        if abs(self.battery_kw) < RESTING_KW:
            return "resting"
        return "charging" if self.battery_kw > 0 else "discharging"

    def places(self) -> tuple[Place, ...]:
        figures = {name: getattr(self, name) or 0 for name in LIVE_TOTALS}
        figures["devices_online" if self.online else "devices_offline"] = 1
        totals = tuple((f"totals:{self.tenant}/now", *figure) for figure in figures.items())
        line = (
            f"{self.site}\t{self.activity}\t{self.time.timestamp():.0f}"
            f"\t{self.battery_kw}\t{self.grid_kw}\t{self.soc}"
        )
        indexes = ((f"site-activity:{self.tenant}", line),)
        return (Place(f"site:{self.key}", "telemetry", microseconds(self.time), indexes, totals),)
