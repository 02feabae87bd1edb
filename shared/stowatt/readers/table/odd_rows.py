"""Rows that do not mean what they seem to, where the rows around them show what they do mean."""

from dataclasses import replace

import numpy as np

from stowatt.base.timeline import Ints, to_text
from stowatt.readers.context import Context
from stowatt.readers.intervals import DAY, HOUR, Rows, in_order, steps
from stowatt.readers.table.clock import SKIPPED, Clock

# For each longer step, how many in a row show it, and not readings that were lost.
_RUNS_TO_BE_SURE = {HOUR: 3, 1800: 12}


def across_changes(context: Context, rows: Rows, wall: Ints, clock: Clock) -> tuple[Ints, Ints]:
    """Starts and lengths, mended where a row has its start and its end by different clocks."""
    assert rows.seconds is not None
    times, seconds = rows.times.copy(), rows.seconds
    near = clock.near_a_change(np.where(times == SKIPPED, clock.by_old_clock(wall), times))
    # An end that is an hour early lies before its start. A time of day alone makes that 23 hours.
    backward = ((seconds + HOUR) % DAY <= HOUR) & (seconds != DAY) & ~np.isnan(rows.values)
    sound = np.flatnonzero(~near & ~backward & (seconds > 0))
    if not len(sound):
        return times, seconds
    before = sound.searchsorted(np.arange(len(times)), side="right") - 1
    usual = seconds[sound[np.maximum(before, 0)]]
    backward &= (seconds + HOUR) % DAY == usual
    for at in np.flatnonzero(backward):
        starts_late = at > 0 and times[at] - HOUR == times[at - 1] + usual[at]
        times[at] -= HOUR * starts_late
        if starts_late or not near[at]:
            context.note(
                f"line {rows.line(at)} does not end after it starts, as where the clocks go back; "
                f"it was read as {usual[at] // 60} minutes from {to_text(times[at])}"
            )
    return times, np.where(near | backward, usual, seconds)


def without_day_totals(context: Context, rows: Rows) -> Rows:
    """A row for the whole day may stand among that day's intervals."""
    if rows.seconds is None or not (whole := rows.seconds >= DAY - HOUR).any():
        return rows
    short = np.sort(rows.times[~whole])
    ends = rows.times + rows.seconds
    totals = whole & (short.searchsorted(ends) - short.searchsorted(rows.times) > 1)
    if totals.any():
        context.note(f"left out {totals.sum()} row(s) that hold the total of a whole day")
    return rows.take(~totals)


def with_padding_absorbed(context: Context, rows: Rows) -> Rows:
    """A value on every full hour, with empty rows for the quarters between, is an hourly one."""
    if context.options.minutes or np.isnan(rows.values).sum() < 3:
        return rows
    rows = in_order(context, rows)
    seconds = rows.seconds if rows.seconds is not None else steps(context, rows)
    # Seen from the last row, ends are starts.
    order = slice(None, None, -1 if rows.at_end else 1)
    times, lengths = rows.times[order] * (-1 if rows.at_end else 1), seconds[order].copy()
    known = np.flatnonzero(~np.isnan(rows.values[order]))
    last = np.append(known[1:], len(times)) - 1
    for longer, fewest in _RUNS_TO_BE_SURE.items():
        empty_until = times[last] + lengths[last]
        padded = (last > known) & (empty_until - times[known] >= longer) & (lengths[known] < longer)
        # An hour in India or Nepal does not begin on the hour of UTC.
        padded &= times[known] % 900 == 0
        padded &= np.append(np.diff(times[known]) % longer == 0, True)
        adjoining = padded & np.append(np.diff(times[known]) == longer, True)
        runs = np.cumsum(np.append(0, ~padded[1:] | ~padded[:-1]))
        evidence = np.bincount(runs, weights=adjoining)[runs]
        widened = known[padded & ((evidence >= fewest) | (adjoining.all() and longer == HOUR))]
        if len(widened) > 1:
            lengths[widened] = longer
            context.note(
                f"{len(widened)} value(s) have only empty rows between them, and were read as "
                f"lasting {longer // 60} minutes each"
            )
    return replace(rows, seconds=lengths[order])
