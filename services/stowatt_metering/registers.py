"""Power from cumulative registers, across resets and glitches.

A result must not depend on whether old readings have been thinned yet. So whatever decides one is
taken from the rows that `rows_to_keep` keeps.
"""

import numpy as np

from stowatt.base.timeline import Bools, Floats, Ints
from stowatt_metering.raw_readings import EXTRA, OMITTED, TIME, VALUE, Spans, outer_rows
from stowatt_runtime.events.meters import MOST_KW

_LONGEST_GLITCH = 2000
"""In readings."""
_LEAP = 100
"""A rise from zero at this many times the power that follows is a register coming back."""
_MOST = 0.9


def register_spans(
    registers: Floats, seconds: int, regular: float, longest: float, counted: float
) -> Spans:
    """Power between consecutive readings. Across a reset it is taken from the spans beside it."""
    registers, lacking = _with_exports(registers)
    reset = np.zeros(len(registers) - 1, dtype=np.bool_)
    if has_fall(registers):
        kept = _sound_rows(registers)
        registers, lacking = registers[kept], lacking[kept]
        reset = _falls(registers)
    times = registers[:, TIME].copy()
    lengths, power_kw = _steps(registers)
    if not registers[:-2, VALUE].all():
        size_kw = np.abs(power_kw)
        leaps = size_kw[:-1] > _LEAP * np.maximum(size_kw[1:], 1)
        power_kw[:-1][leaps & (registers[:-2, VALUE] == 0)] = np.nan
    if np.count_nonzero(reset):
        power_kw[reset] = _across_resets(registers, reset, seconds, longest)
    power_kw[lengths > np.where(reset, longest, max(longest, counted))] = np.nan
    guessed = reset | (lengths > regular) | lacking[:-1] | lacking[1:]
    return Spans(times[:-1], times[1:], power_kw, guessed)


def has_fall(registers: Floats) -> bool:
    return len(registers) > 1 and bool(np.count_nonzero(registers[1:] < registers[:-1]))


def counts_on(stored: Floats, new: Floats) -> bool:
    """Whether later rows leave the power between the stored ones as it is.

    They may not after a fall, after a count of zero, or where some rows lack the export count.
    """
    rows = np.concatenate([stored, new])
    is_alike = np.count_nonzero(rows[:, EXTRA] == OMITTED) in (0, len(rows))
    return is_alike and stored[-2:, VALUE].item(0) > 0 and not has_fall(rows)


def rows_to_keep(registers: Floats, before: float, seconds: int) -> Bools:
    """Each interval's first and last row, all from `before` on, and those that explain a fall."""
    keep = outer_rows(registers, before, seconds)
    if has_fall(registers):
        for high in np.flatnonzero(_falls(registers)).tolist():
            keep[max(high - 1, 0) : high + 4] = True
            first = max(high - _LONGEST_GLITCH, 0)
            earlier, later = _regained(registers[first : high + _LONGEST_GLITCH], high - first)
            keep[first + np.concatenate([earlier, earlier + 1, later - 1, later])] = True
    return keep


def _falls(registers: Floats) -> Bools:
    return np.asarray((registers[1:, VALUE:] < registers[:-1, VALUE:]).any(axis=1))


def _steps(registers: Floats) -> tuple[Floats, Floats]:
    """The seconds and the power from each row to the next. Impossible power is NaN."""
    lengths, consumed, returned = (registers[1:] - registers[:-1]).T
    power_kw = (consumed - returned) * 3600 / lengths
    power_kw[np.abs(power_kw) > MOST_KW] = np.nan
    return lengths, power_kw


def _across_resets(registers: Floats, reset: Bools, seconds: int, longest: float) -> Floats:
    """Interpolate between the power in the interval before each reset, and in that after it."""
    anchors = outer_rows(registers, np.inf, seconds)
    anchors[:-1] |= reset
    anchors[1:] |= reset
    registers, at = registers[anchors], np.flatnonzero(reset[anchors[:-1]]) + 1
    lengths, power_kw = _steps(registers)
    power_kw[_falls(registers) | (lengths > longest)] = np.nan
    power_kw = np.pad(power_kw, 1, constant_values=np.nan)
    middles = np.pad(registers[:-1, TIME] + lengths / 2, 1, constant_values=np.nan)
    before_kw, after_kw = power_kw[at - 1], power_kw[at + 1]
    share = (middles[at] - middles[at - 1]) / (middles[at + 1] - middles[at - 1])
    between_kw = before_kw + share * (after_kw - before_kw)
    return np.where(np.isnan(between_kw), np.fmax(before_kw, after_kw), between_kw)


def _with_exports(registers: Floats) -> tuple[Floats, Bools]:
    """Interpolate the export counts that a meter left out, and say where that is a guess."""
    omitted = registers[:, EXTRA] == OMITTED
    if np.count_nonzero(omitted) in (0, len(omitted)):
        return registers, np.zeros(len(omitted), dtype=np.bool_)
    registers, stated = registers.copy(), registers[~omitted]
    registers[:, EXTRA] = np.interp(registers[:, TIME], stated[:, TIME], stated[:, EXTRA])
    omitted[: max(int(omitted.argmin()) - 1, 0)] = False  # It had no export register then.
    return registers, omitted


def _sound_rows(registers: Floats) -> Bools:
    """All but the readings that dip or spike while those around them keep counting up."""
    keep = np.ones(len(registers), dtype=np.bool_)
    for fall in np.flatnonzero(_falls(registers)):
        if keep[fall] and keep[fall + 1]:
            first = max(int(fall) - _LONGEST_GLITCH, 0)
            rows = first + np.flatnonzero(keep[first : fall + _LONGEST_GLITCH])
            keep[rows[_glitch(registers[rows], int(rows.searchsorted(fall)))]] = False
    return keep


def _regained(registers: Floats, high: int) -> tuple[Ints, Ints]:
    """Around the fall after row `high`: the last row before it that is as low, and the first after
    it that is as high again. Either may be empty."""
    counts, low = registers[:, VALUE:], high + 1
    earlier = np.flatnonzero((counts[:high] <= counts[low]).all(axis=1))[-1:]
    return earlier, low + np.flatnonzero((counts[low:] >= counts[high]).all(axis=1))[:1]


def _glitch(registers: Floats, high: int) -> slice:
    """The dip after row `high`, or the spike up to it, whichever leaves the steadier power.

    Several readings are a glitch only if they are left, or reached, by a step of most of the fall.
    Otherwise the register was reset, and none is.
    """
    counts, low = registers[:, VALUE:], high + 1
    fall = counts[high] - counts[low]
    earlier, later = _regained(registers, high)
    suspects = [
        *(
            slice(low, row)
            for row in later
            if (counts[row] - counts[row - 1] >= fall * _MOST).all()
        ),
        *(
            slice(row + 1, low)
            for row in earlier
            if (counts[row + 1] - counts[row] >= fall * _MOST).all()
        ),
    ]

    def roughness(dropped: slice) -> float:
        around = slice(earlier[0], later[0] + 1)
        left = [registers[around.start : dropped.start], registers[dropped.stop : around.stop]]
        steps = np.diff(np.vstack(left), axis=0)
        return float((steps[:, VALUE:] ** 2 / steps[:, :VALUE]).sum())

    if len(suspects) > 1:
        return min(suspects, key=roughness)
    return suspects[0] if suspects else slice(0)
