"""From times and values in any order to a sound series. Every format ends here."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.series import PriceSeries, Series
from stowatt.base.steps import step_lengths
from stowatt.base.timeline import Floats, Ints, to_text
from stowatt.readers.context import Context
from stowatt.readers.limits import MAX_INTERVALS, check_count
from stowatt.readers.options import AmbiguityError, NoDataError
from stowatt.readers.units import Unit

HOUR, DAY = 3600, 86_400
LATEST = 4_102_444_800  # the year 2100
_LARGEST_VALUE = 1e12


class LoneTimeError(AmbiguityError):
    """All rows have the same time, so no distance shows the step."""


class RepeatedTimeError(InputError):
    """A time is given twice, with different values."""


@dataclass(frozen=True)
class Rows:
    """Values as a file gives them, with NaN for a missing one. Times are in epoch seconds."""

    times: Ints
    values: Floats
    seconds: Ints | None = None
    """Each interval's length, if the file states it."""
    lines: Ints | None = None
    at_end: bool = False
    """Whether `times` are the intervals' ends."""

    def take(self, index: np.ndarray) -> Self:
        seconds = None if self.seconds is None else self.seconds[index]
        lines = None if self.lines is None else self.lines[index]
        return type(self)(self.times[index], self.values[index], seconds, lines, self.at_end)

    def line(self, index: int | np.integer) -> int | None:
        return None if self.lines is None else int(self.lines[index])


def distinct(times: Ints) -> Ints:
    """As `np.unique`, but far quicker on times that are nearly in order."""
    ordered = np.sort(times, axis=None, kind="stable")
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) > 0]


def to_series(context: Context, rows: Rows, unit: Unit) -> Series:
    """Prices per kWh, or mean kW, over sorted intervals."""
    rows = in_order(context, rows)
    seconds = rows.seconds if rows.seconds is not None else steps(context, rows)
    starts = rows.times - seconds if rows.at_end else rows.times
    known = ~np.isnan(rows.values)
    rows, starts, seconds = rows.take(known), starts[known], seconds[known]
    for faulty, cause in (
        ((seconds <= 0) | (seconds % 60 != 0), "does not last a whole number of minutes"),
        (np.abs(rows.values) > _LARGEST_VALUE, "has a value too large to be true"),
        (starts[:-1] + seconds[:-1] > starts[1:], "overlaps the next one"),
    ):
        if faulty.any():
            at = faulty.argmax()
            raise InputError(f"the interval at {to_text(starts[at])} {cause}", line=rows.line(at))
    values = rows.values / unit.divisor
    if unit.measures == "price":
        return PriceSeries(starts, seconds // 60, values, unit.currency)
    if (longest := seconds.max()) > HOUR:
        context.note(f"intervals of up to {longest // 60} minutes hide the load's peaks")
    if unit.measures == "energy":
        values = values * (HOUR / seconds)
    return Series(starts, seconds // 60, values)


def in_order(context: Context, rows: Rows) -> Rows:
    """Sorted, with each time once. A time may be repeated only with the same value."""
    check_count(len(rows.times), MAX_INTERVALS, "intervals")
    if np.isnan(rows.values).all():
        raise NoDataError("holds no values")
    if (outside := (rows.times < 0) | (rows.times > LATEST)).any():
        raise InputError("a time is not between 1970 and 2100", line=rows.line(outside.argmax()))
    if (np.diff(rows.times) > 0).all():
        return rows
    # Missing values sort last, so that an empty twin gives way to the row that has one.
    rows = rows.take(np.lexsort((np.isnan(rows.values), rows.times)))
    repeated = np.append(False, np.diff(rows.times) == 0)
    filled = repeated & ~np.isnan(rows.values)
    differs = rows.values != np.roll(rows.values, 1)
    if rows.seconds is not None:
        differs |= rows.seconds != np.roll(rows.seconds, 1)
    if (clash := filled & differs).any():
        at = clash.argmax()
        other = f" on line {rows.line(at - 1)}" if rows.line(at - 1) else ""
        raise RepeatedTimeError(
            f"{to_text(rows.times[at])} is given twice: as {rows.values[at]:g}, "
            f"and as {rows.values[at - 1]:g}{other}",
            line=rows.line(at),
        )
    if filled.any():
        context.note(f"{filled.sum()} repeated row(s) were counted once")
    return rows.take(~repeated)


def steps(context: Context, rows: Rows) -> Ints:
    """Each interval's length in seconds, from the distances between sorted times.

    The shortest distance is the step, and a longer one is a gap. Only a run of equal longer
    distances is a step of its own, as where a market moves from hours to quarter-hours.
    """
    if context.options.minutes:
        return np.full(len(rows.times), context.options.minutes * 60)
    distances = np.diff(rows.times)
    if not len(distances):
        doubt = "it has only one time, which does not show how long an interval lasts"
        raise LoneTimeError(doubt, "minutes", "as in 15")
    step = int(distances.min())
    if step > HOUR:
        doubt = f"its times are {step // 60} minutes or more apart, so rows may be missing"
        raise AmbiguityError(doubt, "minutes", "the length of one interval; a day is 1440")
    off_step = distances % step != 0 if HOUR % step == 0 else distances == step
    if off_step.any():
        at = off_step.argmax() + 1
        raise InputError(
            f"{to_text(rows.times[at])} comes {distances[at - 1] / 60:g} minutes after the time "
            "before it, which fits no regular step",
            line=rows.line(at),
        )
    # Seen from the last row, ends are starts.
    order = slice(None, None, -1 if rows.at_end else 1)
    seconds = step_lengths(distances[order], step)[order]
    if len(changes := np.flatnonzero(np.diff(seconds))):
        at = changes[0] + 1
        context.note(
            f"the step changes from {seconds[at - 1] // 60} to {seconds[at] // 60} minutes at "
            f"{to_text(rows.times[at] - rows.at_end * seconds[at])}"
            + (f", and {len(changes) - 1} more time(s)" if len(changes) > 1 else "")
        )
    return seconds
