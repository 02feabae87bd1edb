"""Dates and times as they are written, before any time zone applies."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from stowatt.base.errors import InputError
from stowatt.base.timeline import Floats, Ints
from stowatt.readers.context import Context
from stowatt.readers.intervals import DAY, HOUR
from stowatt.readers.options import AmbiguityError
from stowatt.readers.table.patterns import DATE, EPOCH, MONTHS, SERIAL, TIME
from stowatt.readers.text import quoted

ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "bst", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **{"eest": 3, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_EXCEL_DAYS_BEFORE_1970 = 25_569
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Stamps:
    """Times as a clock showed them, each to the minute."""

    days: Ints
    """Since 1970."""
    seconds: Ints
    """Since midnight; 24:00 is a whole day."""
    offsets: Floats
    """Seconds ahead of UTC; NaN where a time does not say."""

    @property
    def wall(self) -> Ints:
        return self.days * DAY + self.seconds


def read_stamps(context: Context, cells: pl.Series, lines: Ints, order: str | None) -> Stamps:
    """Dates, with a time of day or at midnight. `order` is the usual one for this kind of file."""
    if re.fullmatch(f"{EPOCH}|{SERIAL}", cells[0]):
        return _from_numbers(cells, lines)
    # A year of readings has few different dates and times, so each is parsed once.
    dates, index = _distinct(cells.str.extract(DATE, 0).fill_null(cells))
    first_seen = np.maximum.accumulate(index).searchsorted(np.arange(len(dates)))
    days = _days(context, dates, lines[first_seen], order)
    seconds, offsets = read_clocks(cells.str.replace(DATE, " "), lines)
    return Stamps(days[index], seconds, offsets)


def read_clocks(cells: pl.Series, lines: Ints) -> tuple[Ints, Floats]:
    """Times of day in seconds, and their offsets from UTC."""
    texts, index = _distinct(cells)
    clocks = []
    for number, text in enumerate(texts):
        if (clock := _clock(" ".join(text.split()))) is None:
            line = int(lines[(index == number).argmax()])
            raise InputError(f"{quoted(text.strip())} is not a time of day", line=line)
        clocks.append(clock)
    seconds, offsets = np.array(clocks).T
    return _to_minute(seconds)[index], offsets[index]


def _distinct(cells: pl.Series) -> tuple[list[str], Ints]:
    distinct = cells.unique(maintain_order=True)
    return distinct.to_list(), cells.cast(pl.Enum(distinct)).to_physical().to_numpy()


def _to_minute(seconds: Floats) -> Ints:
    return (np.floor(seconds / 60 + 0.5) * 60).astype(np.int64)


def _from_numbers(cells: pl.Series, lines: Ints) -> Stamps:
    is_epoch = bool(re.fullmatch(EPOCH, cells[0]))
    faulty = ~cells.str.contains(f"^(?:{EPOCH if is_epoch else SERIAL})$").to_numpy()
    if faulty.any():
        at = int(faulty.argmax())
        raise InputError(f"{quoted(cells[at])} is not a time", line=int(lines[at]))
    numbers = cells.str.replace(",", ".").cast(pl.Float64).to_numpy()
    if is_epoch:
        seconds = np.where(numbers > 1e11, numbers / 1000, numbers)
    else:
        seconds = (numbers - _EXCEL_DAYS_BEFORE_1970) * DAY
    days, rest = np.divmod(_to_minute(seconds), DAY)
    return Stamps(days, rest, np.full(len(days), 0 if is_epoch else np.nan))


def _clock(text: str) -> tuple[float, float] | None:
    found = TIME.fullmatch(text) or TIME.fullmatch(f"{text} ")  # a bare weekday ends in a space
    if not found:
        return None
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if found["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    seconds = hour * HOUR + minute * 60 + second
    zone = (found["zone"] or "").lower()
    if minute > 59 or second > 60 or seconds > DAY or (zone and zone not in ZONE_HOURS):
        return None
    if found["offset"]:
        offset = offset_seconds(found["offset"])
        return (seconds, offset) if abs(offset) <= 14 * HOUR else None
    return seconds, ZONE_HOURS[zone] * HOUR if zone else np.nan


def offset_seconds(text: str) -> int:
    """`+1`, `-0530` or `+05:30`."""
    digits = text[1:].replace(":", "")
    hours, minutes = (digits[:-2], digits[-2:]) if len(digits) > 2 else (digits, "0")
    return (int(hours) * HOUR + int(minutes) * 60) * (-1 if text[0] == "-" else 1)


def _days(context: Context, dates: Sequence[str], lines: Ints, usual: str | None) -> Ints:
    """Day numbers, in the one order of day and month that fits every date."""
    fields = [_fields(text) for text in dates]
    orders = [context.options.dates] if context.options.dates else list(_ORDERS)
    if all(settled for _, settled in fields):
        orders = orders[:1]
    read = {order: [_day(*parts, order) for parts in fields] for order in orders}
    fitting = {order: np.array(days) for order, days in read.items() if None not in days}
    if not fitting:
        at = min(read.values(), key=lambda days: days.count(None)).index(None)
        cause = f"{quoted(dates[at])} is not a date from 1970 to 2099 in the order of the others"
        raise InputError(cause, line=int(lines[at]))
    best, *others = sorted(fitting, key=lambda order: np.ptp(fitting[order]))
    rivals = [order for order in others if (fitting[order] != fitting[best]).any()]
    if not rivals:
        return fitting[best]
    # Read the wrong way, neighbouring days lie months apart.
    if len(set(fitting[best])) > 1 and np.ptp(fitting[best]) < 2 * len(dates):
        rivals = [order for order in rivals if np.ptp(fitting[order]) < 5 * np.ptp(fitting[best])]
        if not rivals:
            if len(fitting.keys() - {"ymd"}) > 1:
                context.note(f"read dates {_ORDERS[best]}, since only then do the days follow on")
            return fitting[best]
    usual = usual or ("dmy" if "." in dates[0] else None)
    if usual in (best, *rivals):
        return fitting[usual]
    if len(dates) > 2 and rivals == ["ymd"]:
        return fitting[best]
    at = int((fitting[best] != fitting[rivals[0]]).argmax())
    choices = [order for order in _ORDERS if order in (best, *rivals)]
    doubt = f"the date {quoted(dates[at])} may be {' or '.join(_ORDERS[c] for c in choices)}"
    raise AmbiguityError(doubt, "dates", " or ".join(choices), line=int(lines[at]), trial=best)


def _fields(text: str) -> tuple[list[int], str | None]:
    """A date's three numbers, and their order if the way that it is written settles that."""
    digits = re.findall(r"[0-9]+", text[:40])
    if len(digits) == 1 and len(digits[0]) == 8:
        digits = [text[:4], text[4:6], text[6:]]
    order = "ymd" if digits and len(digits[0]) == 4 else None
    if len(digits) == 2:
        for month, names in enumerate(MONTHS, start=1):
            if re.search(f"(?<![a-zé])(?:{names})", text.lower()):
                return [int(digits[0]), month, int(digits[1])], order or "dmy"
    return list(map(int, digits)), order


def _day(numbers: list[int], settled: str | None, order: str) -> int | None:
    with suppress(ValueError, OverflowError):
        parts = dict(zip(settled or order, numbers, strict=True))
        year = parts["y"] + (0 if parts["y"] > 99 else 2000 if parts["y"] < 70 else 1900)
        if 1970 <= year < 2100:
            return date(year, parts["m"], parts["d"]).toordinal() - _EPOCH_DAY
    return None
