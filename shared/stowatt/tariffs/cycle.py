"""Where a tariff's billing months and years begin."""

from datetime import date
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from stowatt.base.timeline import Timeline, local_date, midnight


def month_name(day: date) -> str:
    return f"{day.year:04}-{day.month:02}"


@lru_cache(maxsize=1024)
def months_later(day: date, months: int) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, day.day)


class Cycle(NamedTuple):
    """A billing month or year is named after the calendar month or year in which it begins."""

    day: int = 1
    first_month: int = 1

    def opening(self, day: date) -> date:
        """The first day of the billing month that holds `day`."""
        opening = day.replace(day=self.day)
        return opening if opening <= day else months_later(opening, -1)

    def closing(self, day: date) -> date:
        """The first day of the next billing month."""
        return months_later(self.opening(day), 1)

    def year_opening(self, day: date) -> date:
        """The first day of the billing year that holds `day`."""
        opening = date(day.year, self.first_month, self.day)
        return opening if opening <= day else months_later(opening, -12)

    def month_of(self, day: date) -> str:
        return month_name(self.opening(day))

    def days_of(self, month: str) -> tuple[date, date]:
        """The first day of a billing month such as `2026-06`, and the first day after it."""
        opening = date.fromisoformat(f"{month}-{self.day:02}")
        return opening, months_later(opening, 1)


class BillingMonth(NamedTuple):
    name: str
    first_day: date
    span: slice


@lru_cache(maxsize=256)
def months_of(timeline: Timeline, zone: ZoneInfo, cycle: Cycle) -> tuple[BillingMonth, ...]:
    """The billing months in which a timeline's intervals start. One plan asks several times."""
    months, first, opening = [], 0, cycle.opening(local_date(timeline.start, zone))
    while first < timeline.count:
        closing = months_later(opening, 1)
        stop = timeline.starting_in(timeline.start, midnight(closing, zone)).stop
        if stop > first:
            months.append(BillingMonth(month_name(opening), opening, slice(first, stop)))
        opening, first = closing, stop
    return tuple(months)
