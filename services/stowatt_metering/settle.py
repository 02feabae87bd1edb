"""From raw readings to mean power for each interval. The order of arrival makes no difference."""

import numpy as np

from stowatt.base.timeline import DAY, Bools, Floats, Timeline
from stowatt_metering.falling import without_false_registers
from stowatt_metering.raw_readings import EXTRA, TIME, VALUE, RawReadings, Spans
from stowatt_metering.registers import has_fall, register_spans

_JITTER = 1.5
"""Readings this many intervals apart still count as regular; beyond it a gap is being bridged."""
_AGREEMENT = 1e-3


def mean_power(
    raw: RawReadings,
    timeline: Timeline,
    max_gap_seconds: float,
    counted_gap_seconds: float = 0,
    *,
    doubts_falls: bool = False,
) -> tuple[Floats, Bools]:
    """Each interval's mean kW, NaN unless all of it is covered, and where it is an estimate.

    Stated means come before registers, and registers before samples. Registers that have counted on
    through a gap may bridge it up to `counted_gap_seconds`. With `doubts_falls`, registers that
    keep falling give an estimate or nothing.
    """
    import stowatt_metering.coverage as coverage  # Here, because numba is slow to import.

    seconds = timeline.seconds
    power_kw, estimated = np.full(timeline.count, np.nan), np.zeros(timeline.count, dtype=np.bool_)
    regular = _JITTER * seconds
    longest = max(max_gap_seconds, regular)
    sources = []
    if len(raw.samples) > 1:
        sources.append(_sample_spans(raw.samples, regular, longest))
    registers, doubted = raw.registers, None
    if doubts_falls and has_fall(registers):
        registers, doubted = without_false_registers(registers)
    if len(registers) > 1:
        spans = register_spans(registers, seconds, regular, longest, counted_gap_seconds)
        if doubted:
            spans.guessed[np.isin(spans.starts // DAY, doubted)] = True
        sources.append(spans)
    grid = float(timeline.start), float(seconds)
    for spans in sources:
        coverage.overlay(*spans, *grid, power_kw, estimated)
    if len(raw.means):
        finer = power_kw, estimated
        power_kw, estimated = np.full_like(power_kw, np.nan), np.zeros_like(estimated)
        starts, mean_kw, lengths = raw.means.T.copy()
        spans = Spans(starts, starts + lengths, mean_kw, lengths > regular)
        coverage.overlay(*spans, *grid, power_kw, estimated)
        if sources:
            _shape_long_means(spans, timeline, *finer, power_kw, estimated)
            _fill_beside_means(spans, timeline, *finer, power_kw, estimated)
    return power_kw.round(6), estimated


def long_means(raw: RawReadings, timeline: Timeline) -> Floats:
    """The means that are spread over several intervals."""
    means = raw.means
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


def closing_soc(raw: RawReadings, timeline: Timeline, max_gap_seconds: float) -> Floats:
    """The state of charge at each interval's end, between the reports on either side."""
    times, ends = raw.socs[:, TIME], timeline.starts + timeline.seconds
    if not len(times):
        return np.full(timeline.count, np.nan)
    soc = np.interp(ends, times, raw.socs[:, VALUE], left=np.nan, right=np.nan)
    after = times[np.minimum(times.searchsorted(ends), len(times) - 1)]
    before = times[np.maximum(times.searchsorted(ends, side="right") - 1, 0)]
    return np.where(after - before <= max_gap_seconds, soc, np.nan)


def _sample_spans(samples: Floats, regular: float, longest: float) -> Spans:
    times = samples[:, TIME].copy()  # Compiled code is made once more for strided arrays.
    lengths = times[1:] - times[:-1]
    power_kw = np.where(lengths <= longest, samples[:-1, VALUE], np.nan)
    return Spans(times[:-1], times[1:], power_kw, lengths > regular)
