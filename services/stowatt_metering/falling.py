"""Find "registers" that keep falling, such as interval energy that was sent as `import_kwh`.

Each UTC day is judged as a whole, since that is how readings are stored and fetched.
"""

from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import DAY, HOUR, Floats
from stowatt_metering.raw_readings import TIME, VALUE

_QUARTER = 900
_ROUNDING = 1e-3
"""A fall by less than this share of the count is a true register's jitter."""
_MANY_FALLS = 3
_FALSE_SHARE = 0.25
"""Interval energy falls about as often as it rises. A true register with glitches rarely does."""
_WHOLE_DAY_SECONDS = 20 * HOUR


class FallingDays(NamedTuple):
    """UTC days, counted from 1970."""

    doubted: list[int]
    """A count fell in three or more quarter-hours."""
    false: list[int]
    """Those of them on which it fell in over a quarter of the quarter-hours in which it moved."""


def falling_days(registers: Floats) -> FallingDays:
    counts, days = registers[:, VALUE:].clip(min=0), registers[:, TIME] // DAY
    steps, within_day = np.diff(counts, axis=0), days[1:] == days[:-1]
    fell = within_day & (steps < -_ROUNDING * counts[:-1]).any(axis=1)
    if np.count_nonzero(fell) < _MANY_FALLS:
        return FallingDays([], [])
    # A meter that reads zero once, and then counts on, has only failed to answer.
    totals = counts.sum(axis=1)
    fell[:-1] &= (totals[1:-1] > 0) | (totals[2:] <= totals[:-2])
    quarters = registers[1:, TIME] // _QUARTER
    fallen, moved = (
        np.unique(quarters[chosen]) * _QUARTER // DAY
        for chosen in (fell, within_day & steps.any(axis=1))
    )
    found = FallingDays([], [])
    for day, falls in zip(*np.unique(fallen, return_counts=True), strict=True):
        if falls >= _MANY_FALLS:
            found.doubted.append(int(day))
            if falls > _FALSE_SHARE * np.count_nonzero(moved == day):
                found.false.append(int(day))
    return found


def without_false_registers(registers: Floats) -> tuple[Floats, list[int]]:
    """The rows that may be settled, and the days on which their results are only estimates.

    A part of a day is too short to clear itself, so it goes with a false day beside it.
    """
    doubted, false = falling_days(registers)
    times, dropped = registers[:, TIME], set(false)
    for day in {day + side for day in false for side in (-1, 1)}:
        if len(own := times[times // DAY == day]) and own[-1] - own[0] < _WHOLE_DAY_SECONDS:
            dropped.add(day)
    return registers[~np.isin(times // DAY, list(dropped))], doubted
