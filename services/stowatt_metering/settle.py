"""From raw readings to mean power for each interval. The order of arrival makes no difference."""

from typing import NamedTuple

import numpy as np

from stowatt.timeline import Bools, Floats, Timeline
from stowatt_metering.trace import TIME, VALUE, Trace

_JITTER = 1.5
"""Readings this many intervals apart still count as regular; beyond it a gap is being bridged."""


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
    if len(trace.means):
        starts, mean_kw, lengths = trace.means.T.copy()
        sources.append(Spans(starts, starts + lengths, mean_kw, lengths > regular))
    for spans in sources:
        coverage.overlay(*spans, float(timeline.start), float(seconds), power_kw, estimated)
    return power_kw.round(6), estimated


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
    registers = _without_glitches(registers)
    times, (lengths, consumed, returned) = registers[:, TIME].copy(), np.diff(registers, axis=0).T
    power_kw = (consumed - returned) * 3600 / lengths
    reset = (consumed < 0) | (returned < 0)
    if reset.all():
        power_kw[:] = np.nan
    elif reset.any():
        power_kw[reset] = np.interp(times[:-1][reset], times[:-1][~reset], power_kw[~reset])
    power_kw[lengths > np.where(reset, longest, counted)] = np.nan
    return Spans(times[:-1], times[1:], power_kw, reset | (lengths > regular))


def _without_glitches(registers: Floats) -> Floats:
    """Drop a lone reading that dips or spikes while those around it keep counting up."""
    counts, keep = registers[:, VALUE:], np.ones(len(registers), dtype=np.bool_)
    for before_fall in np.flatnonzero((np.diff(counts, axis=0) < 0).any(axis=1)):
        for suspect in (before_fall + 1, before_fall):
            if 0 < suspect < len(counts) - 1 and (counts[suspect + 1] >= counts[suspect - 1]).all():
                keep[suspect] = False
                break
    return registers[keep]
