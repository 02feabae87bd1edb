"""What all meter formats share: registers that count up, and channels that make a net load."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.series import Series
from stowatt.base.timeline import Floats, Ints, to_text
from stowatt.readers.context import Context
from stowatt.readers.intervals import DAY, Rows, distinct, in_order, steps, to_series
from stowatt.readers.options import AmbiguityError
from stowatt.readers.text import listed, quoted
from stowatt.readers.units import Unit

Hint = Literal["register", "reading", None]
"""What a name says: that this is a register, that it may be one, or nothing."""

# By the number of other signs of a register: its name, and values far above its rises.
_RISES_TO_BE_SURE = (48, 12, 2)


@dataclass(frozen=True)
class Channel:
    name: str
    kw: Series
    outward: bool = False
    """True for export or generation, which lower the net load."""


def is_register(context: Context, rows: Rows, unit: Unit, name: str, hint: Hint) -> bool:
    """Whether energy is counted up. The values must bear out whatever the name says."""
    if context.options.values:
        if context.options.values == "cumulative" and unit.measures != "energy":
            raise InputError(f"{quoted(name)} is in {unit.name}, but a register counts energy")
        return context.options.values == "cumulative"
    if unit.measures != "energy":
        return False
    values = _known_in_order(rows)
    moves = np.diff(values)
    rises, falls = moves[moves > 0], (moves < 0).sum()
    mostly_rises, always_rises = falls * 10 <= len(rises), falls * 200 <= len(rises)
    far_from_zero = len(rises) > 0 and np.median(values) > 50 * np.median(rises)
    # Made-up load may ramp up evenly, but real load does not rise unevenly for a day on end.
    uneven = len(rises) > 0 and np.ptp(rises) > 1e-6
    if hint == "register" and (mostly_rises or (far_from_zero and falls * 2 <= len(rises))):
        return True
    signs = bool(hint) + bool(far_from_zero)
    if always_rises and (signs or uneven) and len(rises) >= _RISES_TO_BE_SURE[signs]:
        context.note(f"{quoted(name)} keeps rising, and was read as a cumulative register")
        return True
    may_be = mostly_rises and (always_rises or uneven) and len(rises) >= (4 if signs else 20)
    # However short the file, no load creeps up by under a thousandth of itself at every step.
    creeps = len(rises) > 0 and not falls and values.min() > 1000 * rises.max()
    if hint == "register" or may_be or (creeps and len(rises) == len(moves)):
        doubt = f"{quoted(name)} may be a register that counts up, or each interval's energy"
        raise AmbiguityError(doubt, "values", "cumulative or interval")
    return False


def look_like_idle_registers(channels: Sequence[Rows]) -> bool:
    """In a short file, one register may stand still above zero while another rises unevenly."""
    series = [values for rows in channels if len(values := _known_in_order(rows)) > 3]
    moves = [np.diff(values) for values in series]
    stands = any(values[0] > 0 and not np.ptp(values) for values in series)
    rises = any(len(np.unique(own[own > 0].round(6))) > 1 for own in moves)
    return stands and rises and all((own >= 0).all() for own in moves)


def _known_in_order(rows: Rows) -> Floats:
    values = rows.values[np.argsort(rows.times, kind="stable")]
    return values[~np.isnan(values)]


def from_register(context: Context, rows: Rows, unit: Unit) -> Series:
    """Mean kW between readings. Across a gap or a reset the shape is unknown, so it is missing."""
    rows = in_order(context, Rows(rows.times, rows.values, lines=rows.lines))
    seconds, used = steps(context, rows)[:-1], np.diff(rows.values)
    if (across_a_gap := np.diff(rows.times) != seconds).any():
        context.note(f"the energy counted across {across_a_gap.sum()} gap(s) was left out")
    unknown = across_a_gap.copy()
    known = np.flatnonzero(~np.isnan(rows.values))
    moves = np.diff(rows.values[known])
    if len(falls := np.flatnonzero(moves < 0)):
        first = to_text(rows.times[known[falls[0] + 1]])
        context.note(f"the register falls {len(falls)} time(s), first at {first}; left out")
        unknown[known[falls]] = True
        # A register that drops out and comes back has not measured the jump back either.
        rises = np.flatnonzero(moves > 0)
        following = rises.searchsorted(falls)
        falls, back = falls[following < len(rises)], rises[following[following < len(rises)]]
        unknown[known[back[moves[back] >= -moves[falls]]]] = True
    # Rounding removes the noise of subtracting two large numbers.
    used = np.where(unknown, np.nan, used.round(9))
    return to_series(context, Rows(rows.times[:-1], used, seconds), unit)


def joined_in_turn(context: Context, channels: Sequence[Channel]) -> Series:
    """The net load of channels that may take turns, as day and night registers do."""
    starts = np.concatenate([channel.kw.starts for channel in channels])
    if len(channels) > 1 and len(distinct(starts)) == len(starts):
        context.note("the channels never share an interval, so each stands alone where it has one")
        return net_load(context, channels, in_turn=True)
    joined = []
    for outward in (False, True):
        group = [channel for channel in channels if channel.outward == outward]
        if len(group) > 1 and take_turns([channel.kw.starts for channel in group]):
            name = " + ".join(channel.name for channel in group)
            signed = [Channel(c.name, _signed(context, c)) for c in group]
            total = net_load(context, signed, in_turn=True)
            kw = Series(total.starts, total.minutes, 0.0 - total.values) if outward else total
            group = [Channel(name, kw, outward)]
        joined += group
    return net_load(context, joined)


def take_turns(times: Sequence[Ints]) -> bool:
    """Whether series are active at different times, but for the intervals in which they swap."""
    counts = [len(distinct(own)) for own in times]
    shared = sum(counts) - len(distinct(np.concatenate(times)))
    return 4 * shared <= min(filter(None, counts), default=0)


def net_load(context: Context, channels: Sequence[Channel], *, in_turn: bool = False) -> Series:
    """Import less export. An interval that one channel lacks is missing.

    With `in_turn`, the channels take turns, and one without a value has measured nothing.
    """
    if not context.expects_generation and all(channel.outward for channel in channels):
        names = listed(channel.name for channel in channels)
        context.note(f"{names} is export or generation, so the load is negative")
    signed = [_signed(context, channel) for channel in channels]
    if len(channels) == 1:
        return signed[0]
    edges = distinct(np.concatenate([[c.kw.starts, c.kw.ends] for c in channels], axis=1))
    starts = edges[:-1]
    total = np.zeros(len(starts))
    some, every = np.zeros(len(starts), dtype=np.bool_), np.ones(len(starts), dtype=np.bool_)
    for channel, kw in zip(channels, signed, strict=True):
        holder = channel.kw.starts.searchsorted(starts, side="right") - 1
        covered = (holder >= 0) & (starts < channel.kw.ends[holder])
        total += np.where(covered, kw.values[holder], 0)
        added_later = channel.outward and channel.kw.start - starts[0] >= DAY
        if added_later and not in_turn:
            since = to_text(channel.kw.start)
            context.note(f"{quoted(channel.name)} begins at {since}; none is counted before")
        excused = added_later & (holder < 0)
        if channel.outward and edges[-1] - channel.kw.end >= DAY and not kw.values.any():
            until = to_text(channel.kw.end)
            context.note(f"{quoted(channel.name)} is zero until {until}; none is counted after")
            excused |= starts >= channel.kw.end
        some, every = some | covered, every & (covered | excused)
    known = some if in_turn else some & every
    if not np.any(known):
        raise InputError(f"{listed(channel.name for channel in channels)} share no interval")
    if partial := np.count_nonzero(some) - np.count_nonzero(known):
        context.note(f"{partial} interval(s) lack one of the channels, and are missing")
    return Series(starts[known], np.diff(edges)[known] // 60, total[known])


def _signed(context: Context, channel: Channel) -> Series:
    kw = channel.kw
    if not channel.outward:
        return kw
    if kw.values.max() <= 0 and kw.values.min() < 0:
        context.note(f"{quoted(channel.name)} is negative already, and keeps its sign")
        return kw
    return Series(kw.starts, kw.minutes, 0.0 - kw.values)
