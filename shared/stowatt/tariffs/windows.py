"""The seasons, days and hours in which a price or a charge applies."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from operator import not_
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints, model_validator

from stowatt.base.model import Model, Name, input_check
from stowatt.base.timeline import DAY, Bools, Ints

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holidays", "weekdays", "weekends"]
Label = Annotated[str, StringConstraints(min_length=1, max_length=64)]

DAY_KINDS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun", "holidays")
HOLIDAY = DAY_KINDS.index("holidays")
ALL_MONTHS = tuple(range(1, 13))
NO_PERIOD = -1

_KINDS_OF = {name: [kind] for kind, name in enumerate(DAY_KINDS)} | {
    "weekdays": [0, 1, 2, 3, 4],
    "weekends": [5, 6, HOLIDAY],
}
_HOURS = re.compile(r"(\d\d?)(?::([0-5]\d))? ?[-–] ?(\d\d?)(?::([0-5]\d))?")
_EPOCH = date(1970, 1, 1)


def _edges(hours: str) -> tuple[int, int]:
    """A range such as `08:30-12:00`, in seconds after midnight."""
    if match := _HOURS.fullmatch(hours):
        parts = [int(part or 0) for part in match.groups()]
        start, end = parts[0] * 3600 + parts[1] * 60, parts[2] * 3600 + parts[3] * 60
        if start < DAY and end <= DAY and start != end:
            return start, end
    raise ValueError(f"{hours!r} is not a range of hours such as 08:30-12:00 or 00:00-24:00")


def _checked(hours: str) -> str:
    _edges(hours)
    return hours


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | dict | date) else value


Months = Annotated[
    tuple[Annotated[int, Field(ge=1, le=12)], ...],
    Field(min_length=1, max_length=12),
    BeforeValidator(_as_list),
]


class Window(Model):
    """Local times. Whatever is left out is not restricted."""

    months: Months = ALL_MONTHS
    days: Annotated[
        tuple[Day, ...], Field(min_length=1, max_length=10), BeforeValidator(_as_list)
    ] = ("weekdays", "weekends")
    """A holiday counts among `holidays` and `weekends`, and not as its day of the week."""
    hours: Annotated[
        tuple[Annotated[str, AfterValidator(_checked)], ...],
        Field(min_length=1, max_length=24),
        BeforeValidator(_as_list),
    ] = ("00:00-24:00",)
    """The end is excluded. `23:00-09:00` is the first nine hours of each day and its last."""
    dates: Annotated[
        tuple[date, ...], Field(max_length=2000, exclude_if=not_), BeforeValidator(_as_list)
    ] = ()
    called: Name | None = None
    """Only on the dates that the tariff's `called_days` has under this name."""

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        if self.dates and self.called:
            raise ValueError("dates and called exclude each other; list the dates in called_days")
        if not self.possible_months:
            raise ValueError("none of the dates lies in the months given")
        return self

    @input_check
    def _check_some_date(self) -> Self:
        if "dates" in self.model_fields_set and not self.is_dated:
            raise ValueError(
                "dates is empty; leave it out for every day, or use called for days to come"
            )
        return self

    @property
    def is_dated(self) -> bool:
        return bool(self.dates or self.called)

    @property
    def possible_months(self) -> set[int]:
        months = set(self.months)
        return months & {day.month for day in self.dates} if self.dates else months

    def holds_a_start(self, minutes: int) -> bool:
        """Whether some clock window of that length starts within its hours."""
        return any(
            start + -start % (60 * minutes) < (end if start < end else end + DAY)
            for start, end in map(_edges, self.hours)
        )


When = Annotated[tuple[Window, ...], Field(min_length=1, max_length=48), BeforeValidator(_as_list)]
ALWAYS = (Window(),)


class Holidays(Model):
    """A country's public holidays, dates of your own, or both. A bare string is a country."""

    country: Annotated[str, Field(pattern="^[A-Z]{2,3}$")] | None = None
    """An ISO 3166 code, such as KR."""
    subdivision: Annotated[str, Field(max_length=64)] | None = None
    dates: Annotated[tuple[date, ...], Field(max_length=2000)] = ()

    @model_validator(mode="before")
    @classmethod
    def _from_short_form(cls, value: Any) -> Any:
        if isinstance(value, list):
            return {"dates": value}
        return {"country": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check_country(self) -> Self:
        if self.subdivision and not self.country:
            raise ValueError("a subdivision needs its country")
        if self.country:
            _public_holidays(self.country, self.subdivision, 2024)
        return self

    def in_year(self, year: int) -> list[date]:
        public = _public_holidays(self.country, self.subdivision, year) if self.country else ()
        return [*public, *(day for day in self.dates if day.year == year)]


@lru_cache(maxsize=256)
def _public_holidays(country: str, subdivision: str | None, year: int) -> tuple[date, ...]:
    import holidays  # Slow to import, and most tariffs have none.

    try:
        return tuple(holidays.country_holidays(country, subdiv=subdivision, years=year))
    except NotImplementedError:
        place = f"{country}-{subdivision}" if subdivision else country
        raise ValueError(f"no holidays are known for {place}; list them under dates") from None


@dataclass(frozen=True, eq=False)
class Clock:
    """Wall-clock times, split up the way that windows ask about them."""

    month: Ints
    """From 0."""
    kind: Ints
    """An index into `DAY_KINDS`."""
    second: Ints
    day: Ints
    """Counted from 1970."""

    @classmethod
    def at(cls, local_seconds: Ints, holidays: Holidays | None) -> Self:
        day, second = np.divmod(local_seconds, DAY)
        first = int(day.min())
        months, kinds = _calendar(first, int(day.max()), holidays)
        index = day - first
        return cls(months[index], kinds[index], second, day)


@lru_cache(maxsize=256)
def _calendar(first: int, last: int, holidays: Holidays | None) -> tuple[Ints, Ints]:
    """Each day's month and kind. All of a day's plans ask for the same days."""
    days = np.arange(first, last + 1)
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    kinds = (days + _EPOCH.weekday()) % 7
    if holidays:
        for year in range(months[0] // 12, months[-1] // 12 + 1):
            for holiday in holidays.in_year(_EPOCH.year + year):
                if 0 <= (index := (holiday - _EPOCH).days - first) < len(days):
                    kinds[index] = HOLIDAY
    return months % 12, kinds


Called = Mapping[str, Sequence[date]]
"""The dates of each kind of called day."""


@dataclass(frozen=True, eq=False)
class Timetable:
    """Which of several periods holds each month, kind of day and slot of the day."""

    period: Ints
    """On a date that no window names."""
    slot_seconds: int
    dated: tuple[tuple[int, Window, Bools], ...]
    """Each window that is bound to dates: its period, itself, and its cells of the table."""

    def period_at(self, clock: Clock, called: Called) -> Ints:
        cell = clock.month, clock.kind, clock.second // self.slot_seconds
        period = self.period[cell]
        for index, window, cells in self.dated:
            dates = called.get(window.called, ()) if window.called else window.dates
            is_on = np.isin(clock.day, [(day - _EPOCH).days for day in dates]) & cells[cell]
            period[is_on & _gives_way(period, index)] = index
        return period

    @property
    def varies_within_a_day(self) -> bool:
        tables = (self.period, *(cells for _, _, cells in self.dated))
        return any((table != table[:, :, :1]).any() for table in tables)

    def reachable(self, *, holidays: bool) -> set[int]:
        """The periods that apply at some time."""
        kinds = slice(None if holidays else HOLIDAY)
        table = self.period[:, kinds]
        dated = (i for i, _, cells in self.dated if _gives_way(table, i)[cells[:, kinds]].any())
        return {*table.ravel().tolist(), *dated}


def _gives_way(period: Ints, index: int) -> Bools:
    return np.asarray((period == NO_PERIOD) | (period > index))


@lru_cache(maxsize=256)
def timetable(periods: tuple[tuple[Window, ...], ...]) -> Timetable:
    """Where periods overlap the first wins, and where none applies it reads `NO_PERIOD`."""
    ranges = (hours for when in periods for window in when for hours in window.hours)
    slot = math.gcd(DAY, *(edge for hours in ranges for edge in _edges(hours)))
    table, dated = np.full((12, len(DAY_KINDS), DAY // slot), NO_PERIOD), []
    for index, when in reversed(list(enumerate(periods))):
        for window in when:
            if window.is_dated:
                cells = np.zeros(table.shape, np.bool_)
                _fill(cells, window, slot, True)
                dated.append((index, window, cells))
            else:
                _fill(table, window, slot, index)
    return Timetable(table, slot, tuple(dated))


def _fill(table: Ints | Bools, window: Window, slot: int, value: int) -> None:
    months = np.array(list(window.possible_months))[:, None] - 1
    kinds = [kind for day in window.days for kind in _KINDS_OF[day]]
    for start, end in map(_edges, window.hours):
        for first, stop in [(start, end)] if start < end else [(start, DAY), (0, end)]:
            table[months, kinds, first // slot : stop // slot] = value
