"""Hours and periods that are numbered from midnight, in place of a time of day."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from stowatt.base.errors import InputError
from stowatt.base.timeline import Floats, Ints
from stowatt.readers.context import Context
from stowatt.readers.intervals import DAY, HOUR, distinct
from stowatt.readers.options import AmbiguityError
from stowatt.readers.table import vocabulary
from stowatt.readers.table.clock import SKIPPED, Clock
from stowatt.readers.table.patterns import PERIODS_IN_A_DAY
from stowatt.readers.table.stamps import Stamps
from stowatt.readers.table.table import Table
from stowatt.readers.text import fold, listed
from stowatt.readers.units import find_unit

# 7, H07 or 7.0; and 2A, 2B, 02X or 2* in the repeated hour.
_NUMBERED = r"^(?i:[a-z]{0,6} ?)([0-9]{1,4})(?:\.0+)?(?i:[abhx*])?$"


def find_counters(table: Table, date: str, named: list[str], taken: Sequence[str]) -> list[str]:
    """The columns that number a day's periods: by their names, or else by how they count."""
    # A second one counts the quarters of an hour only if the hours recur.
    if len(named) > 1 and table.cells.select(date, named[0]).n_unique() * 1.5 > len(table.lines):
        return named[:1]
    others = (name for name in table.cells.columns if name not in taken)
    others = (n for n in others if not find_unit(n) and not vocabulary.METER.search(fold(n)))
    return named[:2] or [name for name in others if counts_periods(table, date, name)][:1]


def counts_periods(table: Table, date: str, name: str) -> bool:
    """Whether a column counts, one by one, to as many periods as a day has."""
    if name in table.whole_day or not table.mostly(name, re.compile(_NUMBERED).match):
        return False
    numbers = _numbers(table, name)
    if np.isnan(numbers).any() or numbers.min() > 1:
        return False
    moves = np.abs(np.diff(numbers))
    one_by_one = 2 * (moves == 1).sum() > (moves > 0).sum()
    recurs = table.cells[date].n_unique() * 12 <= len(numbers)
    return bool(one_by_one and recurs and numbers.max() - numbers.min() + 1 in PERIODS_IN_A_DAY)


def counted(
    context: Context,
    table: Table,
    names: Sequence[str],
    dates: Stamps,
    clock: Clock,
    values: Floats,
) -> tuple[Ints | None, Stamps, Ints]:
    """Periods count on from midnight, so a day may have 23 or 25 hours.

    Gives no instants, only stamps, if the numbers turn out to follow the clock instead.
    """
    counters = [_numbers(table, name) for name in names]
    if (faulty := np.any([~(counter < 1500) for counter in counters], axis=0)).any():
        cause = f"{listed(names)} does not number an hour or period of the day"
        raise InputError(cause, line=int(table.lines[faulty.argmax()]))
    index = (counters[-1] - min(counters[-1].min(), 1)).astype(np.int64)
    per_day = int(index.max()) + 1
    if len(counters) == 2 and per_day <= 12:
        index += (counters[0] - min(counters[0].min(), 1)).astype(np.int64) * per_day
        step = HOUR // per_day
    else:
        step = _period_seconds(context, names[-1], per_day)
    stamps = replace(dates, seconds=index * step)
    times = clock.candidates(dates.days * DAY)[0] + stamps.seconds
    overruns = times >= clock.candidates((dates.days + 1) * DAY)[0]
    beyond = stamps.seconds >= DAY
    # A table with room for the longest day pads the others, with nothing or with zeros.
    padding = overruns & (np.isnan(values) | (beyond.any() & (values == 0)))
    overruns &= ~padding
    by_the_clock = overruns.any() or len(distinct(times[~padding])) < (~padding).sum()
    if by_the_clock and beyond.any():
        cause = "the day has no such hour or period, or its numbers are repeated"
        at = (overruns if overruns.any() else beyond).argmax()
        raise InputError(cause, line=int(table.lines[at]))
    instants = None if by_the_clock else np.where(padding, SKIPPED, times)
    return instants, stamps, np.full(len(times), step)


def _numbers(table: Table, name: str) -> Floats:
    return table.cells[name].str.extract(_NUMBERED).cast(pl.Float64).to_numpy()


def _period_seconds(context: Context, name: str, per_day: int) -> int:
    if context.options.minutes:
        return context.options.minutes * 60
    if per_day <= 25 and vocabulary.HOUR.search(fold(name)):
        return HOUR
    for step in (HOUR, 1800, 900, 600, 300):
        if 23 * HOUR <= per_day * step <= 25 * HOUR:
            return step
    raise AmbiguityError(f"{listed([name])} does not show a period's length", "minutes", "as in 15")
