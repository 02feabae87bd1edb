"""From raw readings to mean power for each interval. The order of arrival makes no difference."""

from typing import NamedTuple

import numpy as np

from stowatt.timeline import Bools, Floats, Timeline
from stowatt_metering.trace import EXTRA, OMITTED, TIME, VALUE, Trace

_JITTER = 1.5
"""Readings this many intervals apart still count as regular; beyond it a gap is being bridged."""
_MOST_KW = 1e7
"""As for a reading."""
_LONGEST_GLITCH = 2000
"""In readings."""
_LEAP = 100
"""A rise from zero at this many times the power that follows is a register coming back."""
_MOST = 0.9
_AGREEMENT = 1e-3


class Spans(NamedTuple):
    """Stretches of constant power, sorted and without overlaps. NaN is unknown."""

    starts: Floats
    ends: Floats
    power_kw: Floats
    guessed: Bools


def mean_power(
    trace: Trace, timeline: Timeline, max_gap_seconds: float, counted_gap_seconds: float = 0
) -> tuple[Floats, Bools]:
    """Each interval's mean kW, NaN unless all of it is covered, and where it is an estimate.

    Stated means come before registers, and registers before samples. Registers that have counted on
    through a gap may bridge it up to `counted_gap_seconds`.
    """
    import stowatt_metering.coverage as coverage  # Here, because numba is slow to import.

    seconds = timeline.seconds
    power_kw, estimated = np.full(timeline.count, np.nan), np.zeros(timeline.count, dtype=np.bool_)
    regular = _JITTER * seconds
    longest = max(max_gap_seconds, regular)
    sources = []
    if len(trace.samples) > 1:
        sources.append(_sample_spans(trace.samples, regular, longest))
    if len(trace.registers) > 1:
        counted = max(longest, counted_gap_seconds)
        sources.append(_register_spans(trace.registers, regular, longest, counted))
    grid = float(timeline.start), float(seconds)
    for spans in sources:
        coverage.overlay(*spans, *grid, power_kw, estimated)
    if len(trace.means):
        finer = power_kw, estimated
        power_kw, estimated = np.full_like(power_kw, np.nan), np.zeros_like(estimated)
        starts, mean_kw, lengths = trace.means.T.copy()
        spans = Spans(starts, starts + lengths, mean_kw, lengths > regular)
        coverage.overlay(*spans, *grid, power_kw, estimated)
        if sources:
            _shape_long_means(spans, timeline, *finer, power_kw, estimated)
            _fill_beside_means(spans, timeline, *finer, power_kw, estimated)
    return power_kw.round(6), estimated


def long_means(trace: Trace, timeline: Timeline) -> Floats:
    """The means that are spread over several intervals."""
    means = trace.means
    return means[means[:, EXTRA] > _JITTER * timeline.seconds] if len(means) else means


def _shape_long_means(
    means: Spans,
    timeline: Timeline,
    finer_kw: Floats,
    rough: Bools,
    power_kw: Floats,
    estimated: Bools,
) -> None:
    """A long mean decides the energy of the intervals within it, and finer readings their shape."""
    edges = timeline.starts
    for start, end, mean_kw in np.column_stack(means[:3])[means.guessed]:
        within = slice(
            edges.searchsorted(start), edges.searchsorted(end - timeline.seconds, "right")
        )
        unknown = np.isnan(finer_kw[within])
        if unknown.all():
            continue
        shape = np.where(unknown, mean_kw, finer_kw[within])
        found_kw = shape.mean()
        if shape.min() >= 0 and found_kw > 0 and mean_kw >= 0:
            power_kw[within] = shape / found_kw * mean_kw  # A shift could make up an export.
        else:
            power_kw[within] = shape + mean_kw - found_kw
        differs = abs(found_kw - mean_kw) > _AGREEMENT * abs(mean_kw)
        estimated[within] = rough[within] | unknown | differs


def _fill_beside_means(
    means: Spans,
    timeline: Timeline,
    finer_kw: Floats,
    rough: Bools,
    power_kw: Floats,
    estimated: Bools,
) -> None:
    """What means leave open of an interval is taken at the other readings' power for all of it."""
    edges = np.append(timeline.starts, timeline.end)
    times = np.column_stack([means.starts, means.ends]).ravel()

    def per_interval(amounts: Floats) -> Floats:
        totals = np.append(0, amounts.cumsum()).repeat(2)[1:-1]
        return np.asarray(np.diff(np.interp(edges, times, totals)) / timeline.seconds)

    lengths = means.ends - means.starts
    share, stated_kw = per_interval(lengths), per_interval(lengths * means.power_kw)
    unsettled = np.isnan(power_kw) & ~np.isnan(finer_kw)
    np.copyto(power_kw, stated_kw + (1 - share) * finer_kw, where=unsettled)
    np.copyto(estimated, rough | (share > 0), where=unsettled)


def closing_charge(trace: Trace, timeline: Timeline, max_gap_seconds: float) -> Floats:
    """The state of charge at each interval's end, between the reports on either side."""
    times, ends = trace.charges[:, TIME], timeline.starts + timeline.seconds
    if not len(times):
        return np.full(timeline.count, np.nan)
    soc = np.interp(ends, times, trace.charges[:, VALUE], left=np.nan, right=np.nan)
    after = times[np.minimum(times.searchsorted(ends), len(times) - 1)]
    before = times[np.maximum(times.searchsorted(ends, side="right") - 1, 0)]
    return np.where(after - before <= max_gap_seconds, soc, np.nan)


def _sample_spans(samples: Floats, regular: float, longest: float) -> Spans:
    times = samples[:, TIME].copy()  # Compiled code is made once more for strided arrays.
    lengths = times[1:] - times[:-1]
    power_kw = np.where(lengths <= longest, samples[:-1, VALUE], np.nan)
    return Spans(times[:-1], times[1:], power_kw, lengths > regular)


def _register_spans(registers: Floats, regular: float, longest: float, counted: float) -> Spans:
    """Power between consecutive readings. Across a reset it is taken from the spans beside it."""
    registers, lacking = _with_exports(registers)
    if has_fall(registers):
        kept = _sound_rows(registers)
        registers, lacking = registers[kept], lacking[kept]
    times, (lengths, consumed, returned) = registers[:, TIME].copy(), np.diff(registers, axis=0).T
    power_kw = (consumed - returned) * 3600 / lengths
    size_kw = np.abs(power_kw)
    power_kw[size_kw > _MOST_KW] = np.nan
    if not registers[:-2, VALUE].all():
        leaps = size_kw[:-1] > _LEAP * np.maximum(size_kw[1:], 1)
        power_kw[:-1][leaps & (registers[:-2, VALUE] == 0)] = np.nan
    reset = (consumed < 0) | (returned < 0)
    if reset.all():
        power_kw[:] = np.nan
    elif reset.any():
        power_kw[reset] = np.interp(times[:-1][reset], times[:-1][~reset], power_kw[~reset])
    power_kw[lengths > np.where(reset, longest, counted)] = np.nan
    guessed = reset | (lengths > regular) | lacking[:-1] | lacking[1:]
    return Spans(times[:-1], times[1:], power_kw, guessed)


def has_fall(registers: Floats) -> bool:
    return len(registers) > 1 and bool((registers[1:] < registers[:-1]).any())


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
    for fall in np.flatnonzero((registers[1:] < registers[:-1]).any(axis=1)):
        if keep[fall] and keep[fall + 1]:
            first = max(int(fall) - _LONGEST_GLITCH, 0)
            rows = first + np.flatnonzero(keep[first : fall + _LONGEST_GLITCH])
            keep[rows[_glitch(registers[rows], int(rows.searchsorted(fall)))]] = False
    return keep


def _glitch(registers: Floats, high: int) -> slice:
    """The dip after row `high`, or the spike up to it, whichever leaves the steadier power.

    Several readings are a glitch only if they are left, or reached, by a step of most of the fall.
    Otherwise the register was reset, and none is.
    """
    counts, low = registers[:, VALUE:], high + 1
    fall = counts[high] - counts[low]
    later = low + np.flatnonzero((counts[low:] >= counts[high]).all(axis=1))[:1]
    earlier = np.flatnonzero((counts[:high] <= counts[low]).all(axis=1))[-1:]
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
