"""A group's settings, and the events that are called on it."""

import math
from datetime import time
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AwareDatetime, Field, field_validator, model_validator

from stowatt.base.model import Model, Name, NonNegative, Positive
from stowatt.base.timeline import DAY, Bools, Floats, Timeline


class _Limits(Model):
    import_limit_kw: NonNegative | None = None
    export_limit_kw: NonNegative | None = None


class Window(Model):
    start: AwareDatetime
    end: AwareDatetime

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError(f"end ({self.end}) must be after start ({self.start})")
        return self

    def touches(self, timeline: Timeline) -> Bools:
        """The intervals of which any part lies in the window."""
        starts = timeline.starts
        return (starts < self.end.timestamp()) & (
            starts + timeline.seconds > self.start.timestamp()
        )


class DatedLimit(Window, _Limits):
    """Limits that hold once, as during works on the feeder."""

    source: Name | None = Field(default=None, exclude_if=lambda source: source is None)
    """The OpenADR program that set it, and that alone changes it."""


class DailyLimit(_Limits):
    """Limits that hold every day between two local times. They may span midnight."""

    start: time
    end: time

    @field_validator("start", "end", mode="before")
    @classmethod
    def _refuse_numbers(cls, value: object) -> object:
        if isinstance(value, int | float):  # YAML reads a bare 17:00 as 1020.
            raise ValueError('write the time in quotes, as "17:00"')
        return "00:00" if value == "24:00" else value

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.start.tzinfo or self.end.tzinfo:
            raise ValueError("the times are in the group's time zone, so they take no offset")
        if self.start == self.end:
            raise ValueError("start and end must differ; a limit for all day goes on the group")
        return self

    def touches(self, timeline: Timeline, zone: ZoneInfo) -> Bools:
        start, end = (3600 * t.hour + 60 * t.minute + t.second for t in (self.start, self.end))
        since_start = (timeline.local_seconds(zone) - start) % DAY
        return (since_start < (end - start) % DAY) | (since_start + timeline.seconds > DAY)


class Group(_Limits):
    """Limits on the sum of some sites' grid flows. Where several hold, the tightest counts."""

    id: Name
    sites: tuple[Name, ...] = ()
    timezone: str | None = None
    """An IANA name, needed for `daily`."""
    daily: tuple[DailyLimit, ...] = ()
    dated: tuple[DatedLimit, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.sites)) < len(self.sites):
            twice = next(site for site in self.sites if self.sites.count(site) > 1)
            raise ValueError(f"site {twice!r} is listed twice")
        if self.daily and self.timezone is None:
            raise ValueError("daily limits need the group's timezone")
        try:
            ZoneInfo(self.timezone or "UTC")
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{self.timezone!r} is not an IANA time zone") from None
        return self

    def limits_on(self, timeline: Timeline) -> tuple[Floats, Floats]:
        """Each interval's import limit and export limit; infinite where there is none."""
        zone = ZoneInfo(self.timezone or "UTC")
        import_kw, export_kw = np.full(timeline.count, np.inf), np.full(timeline.count, np.inf)
        holding: list[tuple[_Limits, Bools | slice]] = [(self, slice(None))]
        holding += [(limits, limits.touches(timeline, zone)) for limits in self.daily]
        holding += [(limits, limits.touches(timeline)) for limits in self.dated]
        for limits, where in holding:
            if limits.import_limit_kw is not None:
                import_kw[where] = np.minimum(import_kw[where], limits.import_limit_kw)
            if limits.export_limit_kw is not None:
                export_kw[where] = np.minimum(export_kw[where], limits.export_limit_kw)
        return import_kw, export_kw


class Event(Window):
    """A request that the group import less than it had planned to."""

    id: Name
    reduction_kw: Positive


class CalledEvent(Event):
    """An event with the plan that stood when it was called. `call_event` makes one."""

    baseline_start: int
    baseline_minutes: int = Field(gt=0)
    baseline_kw: tuple[float, ...] = Field(min_length=1)
    """The group's planned grid flow in each interval that the event touches."""

    @property
    def timeline(self) -> Timeline:
        return Timeline(self.baseline_start, self.baseline_minutes, len(self.baseline_kw))

    def limit_on(self, timeline: Timeline) -> Floats:
        """The import limit that it amounts to, which may be negative; infinite outside it."""
        limit_kw = np.full(timeline.count, math.inf)
        own = self.timeline
        for start, baseline_kw in zip(own.starts.tolist(), self.baseline_kw, strict=True):
            span = timeline.starting_in(start - timeline.seconds + 1, start + own.seconds)
            limit_kw[span] = np.minimum(limit_kw[span], baseline_kw - self.reduction_kw)
        return limit_kw
