"""The seasons, days and hours in which a price or a charge applies."""

import math
import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from stowatt.base.model import Model
from stowatt.base.timeline import DAY, Ints

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holidays", "weekdays", "weekends"]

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
    return [value] if isinstance(value, str | int | dict) else value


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

    @classmethod
    def at(cls, local_seconds: Ints, holidays: Holidays | None) -> Self:
        day, second = np.divmod(local_seconds, DAY)
        first = day.min()
        days = np.arange(first, day.max() + 1)
        months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        kinds = (days + _EPOCH.weekday()) % 7
        if holidays:
            for year in range(months[0] // 12, months[-1] // 12 + 1):
                for holiday in holidays.in_year(_EPOCH.year + year):
                    if 0 <= (index := (holiday - _EPOCH).days - first) < len(days):
                        kinds[index] = HOLIDAY
        return cls((months % 12)[day - first], kinds[day - first], second)


@dataclass(frozen=True, eq=False)
class Timetable:
    """Which of several periods holds each month, kind of day and slot of the day."""

    period: Ints
    slot_seconds: int

    def period_at(self, clock: Clock) -> Ints:
        return self.period[clock.month, clock.kind, clock.second // self.slot_seconds]


@lru_cache(maxsize=256)
def timetable(periods: tuple[tuple[Window, ...], ...]) -> Timetable:
    """Where periods overlap the first wins, and where none applies it reads `NO_PERIOD`."""
    ranges = (hours for when in periods for window in when for hours in window.hours)
    slot = math.gcd(DAY, *(edge for hours in ranges for edge in _edges(hours)))
    table = np.full((12, len(DAY_KINDS), DAY // slot), NO_PERIOD)
    for index, when in reversed(list(enumerate(periods))):
        for window in when:
            months = np.array(window.months)[:, None] - 1
            kinds = [kind for day in window.days for kind in _KINDS_OF[day]]
            for start, end in map(_edges, window.hours):
                for first, stop in [(start, end)] if start < end else [(start, DAY), (0, end)]:
                    table[months, kinds, first // slot : stop // slot] = index
    return Timetable(table, slot)
