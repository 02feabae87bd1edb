"""Which version of a tariff holds each part of a timeline, and of a billing month or year."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple
from zoneinfo import ZoneInfo

from stowatt.base.timeline import HOUR, Ints, Timeline, midnight
from stowatt.tariffs.cycle import month_name, months_later
from stowatt.tariffs.model import Tariff, TariffVersion


@dataclass(frozen=True, eq=False)
class Stretch:
    """The intervals that one version of the tariff prices. There may be none."""

    version: TariffVersion
    first_day: date
    end_day: date
    span: slice
    first_period: int
    """Where this version's periods begin among those of the whole tariff."""


class Layout:
    """A tariff beside a timeline."""

    def __init__(
        self, timeline: Timeline, tariff: Tariff, zone: ZoneInfo, meter_minutes: int
    ) -> None:
        self.timeline, self.tariff, self.zone = timeline, tariff, zone
        self.meter_minutes = meter_minutes
        self.stretches: list[Stretch] = []
        first_day, first, first_period = date.min, 0, 0
        for version, following in zip(tariff.versions, (*tariff.replaced_by, None), strict=True):
            end_day, stop = date.max, timeline.count
            if following and following.valid_from:
                end_day = following.valid_from
                stop = timeline.starting_in(timeline.start, midnight(end_day, zone)).stop
            span = slice(first, stop)
            self.stretches.append(Stretch(version, first_day, end_day, span, first_period))
            first_day, first, first_period = end_day, stop, first_period + len(version.periods)

    @cached_property
    def local_seconds(self) -> Ints:
        return self.timeline.local_seconds(self.zone)

    def month(self, first_day: date) -> "Term":
        return Term(self, month_name(first_day), first_day, months_later(first_day, 1))

    def year(self, day: date) -> "Term":
        """The billing year that holds `day`."""
        first_day = self.tariff.cycle.year_opening(day)
        return Term(self, f"{first_day.year:04}", first_day, months_later(first_day, 12))


class TermPart(NamedTuple):
    """The days of a term under one version of the tariff, and the intervals in them."""

    stretch: Stretch
    first_day: date
    end_day: date
    span: slice

    @property
    def version(self) -> TariffVersion:
        return self.stretch.version

    @property
    def days(self) -> int:
        return (self.end_day - self.first_day).days


class Term:
    """A billing month or year. Its charges follow from all its days, whatever the timeline has."""

    def __init__(self, layout: Layout, name: str, first_day: date, end_day: date) -> None:
        self.layout, self.name, self.first_day, self.end_day = layout, name, first_day, end_day
        self.days = (end_day - first_day).days
        self.start, self.end = midnight(first_day, layout.zone), midnight(end_day, layout.zone)
        self.span = span = layout.timeline.starting_in(self.start, self.end)
        self.parts: list[TermPart] = []
        for stretch in layout.stretches:
            days = max(first_day, stretch.first_day), min(end_day, stretch.end_day)
            if days[0] < days[1]:
                first = max(span.start, stretch.span.start)
                stop = max(first, min(span.stop, stretch.span.stop))
                self.parts.append(TermPart(stretch, *days, slice(first, stop)))
        self.vat_rate = self.parts[-1].version.vat_rate
        """That of its last day, as on an invoice."""

    @property
    def hours(self) -> float:
        return (self.end - self.start) / HOUR
