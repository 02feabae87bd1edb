"""What is expected of a site, and what its battery is to do."""

from math import inf, nan
from operator import attrgetter, gt
from typing import Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field

from stowatt.base.model import input_check
from stowatt.base.timeline import Floats, Timeline, to_datetime
from stowatt.control import Target
from stowatt.problem.forecast import Forecast, Outlook
from stowatt.problem.schedule import Schedule
from stowatt.problem.share import Share
from stowatt.site import Grid
from stowatt_runtime.events.base import (
    Body,
    Intervals,
    Kilowatts,
    Place,
    SiteEvent,
    Time,
    Values,
    to_array,
    to_values,
    with_nulls,
)
from stowatt_runtime.events.meters import Telemetry

KW_DIGITS = 4
MOST_SCHEDULE_INTERVALS = 2016
"""A longer plan is cut to this, to fit a Kafka record, and is made again before it runs out."""

_COLUMN_DIGITS = {
    "battery_kw": KW_DIGITS,
    "load_kw": KW_DIGITS,
    "soc": 5,
    "import_per_kwh": 6,
    "grid_floor_kw": KW_DIGITS,
    "grid_cap_kw": KW_DIGITS,
}
_COLUMN_SCALES = 10.0 ** np.array([*_COLUMN_DIGITS.values()])[:, None]
_columns_of = attrgetter(*_COLUMN_DIGITS)

_UNBOUNDED = Share(-inf, inf)


class LoadForecast(Intervals):
    """The load without the battery. Where `load_kw` is null the battery rests."""

    model_config = ConfigDict(extra="forbid")

    minutes: int = Field(ge=5, le=60)
    load_kw: list[Kilowatts | None] = Field(min_length=1, max_length=110_000)
    low_kw: list[Kilowatts] | None = None
    high_kw: list[Kilowatts] | None = None
    """With `low_kw`, the band that the load is expected to stay in."""
    pv_kw: list[Kilowatts | None] | None = None
    """The solar output that `load_kw` is net of."""

    @input_check
    def _check_shape(self) -> Self:
        if (self.low_kw is None) != (self.high_kw is None):
            raise ValueError("give low_kw and high_kw together")
        if any(len(edge) != len(self.load_kw) for edge in (self.low_kw, self.high_kw) if edge):
            raise ValueError("low_kw and high_kw need one value for each of load_kw")
        if self.pv_kw is not None and len(self.pv_kw) != len(self.load_kw):
            raise ValueError("pv_kw needs one value for each of load_kw")
        if any(kw is not None and kw < 0 for kw in self.pv_kw or ()):
            raise ValueError("pv_kw is solar output, and must not be negative")
        if any(map(gt, self.low_kw or (), self.high_kw or ())):
            raise ValueError("low_kw must not be above high_kw")
        if self.start.second or self.start.microsecond:
            raise ValueError("start must be on a whole minute")
        return self

    @property
    def timeline(self) -> Timeline:
        return self._timeline(len(self.load_kw))


class ForecastIssued(LoadForecast, SiteEvent):
    """A site's forecast. One that was posted takes precedence for as long as it lasts."""

    model_config = ConfigDict(extra="ignore")
    topic = "forecasts"

    revision: int
    source: Literal["history", "posted"]
    outlook: Outlook | None = None

    @classmethod
    def of(cls, forecast: Forecast, **fields: Any) -> Self:
        return cls(
            start=to_datetime(forecast.timeline.start),
            minutes=forecast.timeline.minutes,
            load_kw=to_values(forecast.load_kw, KW_DIGITS),
            low_kw=None if forecast.low_kw is None else to_values(forecast.low_kw, KW_DIGITS),
            high_kw=None if forecast.high_kw is None else to_values(forecast.high_kw, KW_DIGITS),
            pv_kw=None if forecast.pv_kw is None else to_values(forecast.pv_kw, KW_DIGITS),
            outlook=forecast.outlook,
            **fields,
        )

    def forecast(self) -> Forecast:
        return Forecast(
            self.timeline,
            to_array(self.load_kw),
            to_array(self.low_kw) if self.low_kw else None,
            to_array(self.high_kw) if self.high_kw else None,
            self.outlook,
            pv_kw=to_array(self.pv_kw) if self.pv_kw else None,
        )

    def places(self) -> tuple[Place, ...]:
        return (Place(f"site:{self.key}", f"forecast-{self.source}", self.revision),)


class LiveShare(Body):
    """A site's share of its group's limits, as shared again from telemetry. Null is no limit."""

    until: Time
    import_kw: float | None
    export_kw: float | None


def to_bound(edge_kw: Floats) -> Values | None:
    """A schedule's column of bounds, or None if it bounds nothing."""
    edge_kw = edge_kw[:MOST_SCHEDULE_INTERVALS]
    return to_values(edge_kw, KW_DIGITS) if np.isfinite(edge_kw).any() else None


class ScheduleOutline(Intervals):
    """What says whether a schedule still fits. It opens the document, and is read alone."""

    time: Time
    basis: dict[str, int]
    """Fingerprints of the inputs, by which the planner knows that they have changed."""
    group: str | None = None
    """The group with which the site was planned."""
    initial_soc: float
    soc: list[float]
    """At each interval's end."""

    @property
    def timeline(self) -> Timeline:
        return self._timeline(len(self.soc))

    def soc_at(self, now: float) -> float:
        """The planned charge, moving evenly through each interval."""
        timeline = self.timeline
        position = min(max((now - timeline.start) / timeline.seconds, 0), timeline.count)
        index = min(int(position), timeline.count - 1)
        opening = self.soc[index - 1] if index else self.initial_soc
        return opening + (self.soc[index] - opening) * (position - index)

    def drift_soc(self, seen: Telemetry | None) -> float:
        """The measured charge less the planned one, or 0 if none was measured."""
        if seen is None or seen.soc is None:
            return 0.0
        return seen.soc - self.soc_at(seen.time.timestamp())


class ScheduleIssued(ScheduleOutline, SiteEvent):
    """A checked plan. It replaces the site's earlier ones."""

    topic = "schedules"

    revision: int
    strategy: str
    solver: str | None
    battery_kw: list[float]
    load_kw: Values
    import_per_kwh: list[float]
    estimated_prices: list[int]
    """The positions of the intervals whose market price is an estimate."""
    grid_floor_kw: Values | None
    grid_cap_kw: Values | None
    """Dispatch leaves `battery_kw` to keep the grid flow from floor to cap. Null is no bound."""
    currency: str
    expected_saving: float
    notes: tuple[str, ...]
    import_share_kw: Values | None = None
    export_share_kw: Values | None = None
    """The site's part of the group's limits. A negative one asks for a flow the other way."""
    live_share: LiveShare | None = None
    """Replaces those shares while it lasts."""
    export_cap_kw: Values | None = None
    """Curtailable solar is turned down to this export. A negative one says that importing pays:
    solar then gives way as far as the site's limits allow."""

    @classmethod
    def of(cls, schedule: Schedule, **fields: Any) -> Self:
        own = schedule_fields(schedule)
        for name in _COLUMN_DIGITS:
            own[name] = None if own[name] is None else with_nulls(own[name])
        own["estimated_prices"] = own["estimated_prices"].tolist()
        return cls(**own, **fields)

    @input_check
    def _check_lengths(self) -> Self:
        bounds = self.grid_floor_kw, self.grid_cap_kw, self.import_share_kw, self.export_share_kw
        columns = self.load_kw, self.soc, self.import_per_kwh, self.export_cap_kw, *bounds
        if any(len(column) != len(self.battery_kw) for column in columns if column is not None):
            raise ValueError("every list needs one value for each of battery_kw")
        return self

    def planned_at(self, now: float) -> Target | None:
        """What the site would do but for its share."""
        index = self.timeline.index_at(now)
        if index is None:
            return None
        return Target(
            self.battery_kw[index],
            _pick(self.load_kw, index, nan),
            _pick(self.grid_floor_kw, index, -inf),
            _pick(self.grid_cap_kw, index, inf),
        )

    def target_at(self, now: float) -> Target | None:
        """With the share's floor in its band, since a limit alone never makes a battery charge."""
        target = self.planned_at(now)
        return target and Share(self.share_at(now).floor_kw, inf).applied_to(target)

    def export_cap_at(self, now: float) -> float | None:
        index = self.timeline.index_at(now)
        return self.export_cap_kw[index] if self.export_cap_kw and index is not None else None

    def share_at(self, now: float) -> Share:
        """The band of grid flow that the site's group allows it; without a group, any."""
        if (live := self.live_share) and now < live.until.timestamp():
            return Share(-_or(live.export_kw, inf), _or(live.import_kw, inf))
        index = self.timeline.index_at(now) if self.group else None
        if index is None:
            return _UNBOUNDED
        return Share(
            -_pick(self.export_share_kw, index, inf), _pick(self.import_share_kw, index, inf)
        )

    def limits_at(self, now: float, own: Grid) -> Grid:
        """The limits that dispatch must hold: the site's own, narrowed by its share.

        A share can make a limit negative, and never one that breaks the site's opposite limit.
        """
        share = self.share_at(now)
        if share == _UNBOUNDED:
            return own
        lowest_kw, highest_kw = -_or(own.export_limit_kw, inf), _or(own.import_limit_kw, inf)
        floor_kw, cap_kw = (min(max(edge_kw, lowest_kw), highest_kw) for edge_kw in share)
        return Grid.model_construct(
            import_limit_kw=cap_kw if cap_kw < inf else None,
            export_limit_kw=-floor_kw if floor_kw > -inf else None,
        )

    def places(self) -> tuple[Place, ...]:
        return (schedule_place(self.key, self.revision),)


def schedule_place(key: str, revision: int) -> Place:
    return Place(f"site:{key}", "schedule", revision)


def schedule_fields(schedule: Schedule) -> dict[str, Any]:
    """What a plan gives its record, with rounded arrays for lists. A band's unused edge is None."""
    columns = np.array(_columns_of(schedule))[:, :MOST_SCHEDULE_INTERVALS]
    rounded = np.rint(columns * _COLUMN_SCALES) / _COLUMN_SCALES + 0.0
    fields = dict(zip(_COLUMN_DIGITS, rounded, strict=True))
    for edge in ("grid_floor_kw", "grid_cap_kw"):
        if not np.count_nonzero(np.isfinite(fields[edge])):
            fields[edge] = None
    cap_kw = schedule.export_cap_kw
    return fields | {
        "start": to_datetime(schedule.timeline.start),
        "minutes": schedule.timeline.minutes,
        "strategy": schedule.strategy,
        "solver": schedule.solver,
        "initial_soc": float(schedule.initial_soc),
        "estimated_prices": schedule.estimated_prices[:MOST_SCHEDULE_INTERVALS].nonzero()[0],
        "expected_saving": float(schedule.saving),
        "notes": schedule.notes,
        "export_cap_kw": None if cap_kw is None else to_bound(cap_kw),
    }


def _pick(column: Values | None, index: int, default: float) -> float:
    return _or(column[index], default) if column else default


def _or(value: float | None, default: float) -> float:
    return default if value is None else value
