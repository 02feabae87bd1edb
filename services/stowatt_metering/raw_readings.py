"""The raw readings of one channel, the meter or the battery, as sorted tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from stowatt.base.timeline import DAY, Bools, Floats, Timeline
from stowatt_runtime.events import Telemetry
from stowatt_runtime.store.tables import pack_table, unpack_tables

TIME, VALUE, EXTRA = range(3)
OMITTED = -1e-6
"""In place of the export count of a reading that has none. It packs as small as zero."""
_STORED_UNITS = np.array([1e3, 1e6, 1e6])  # Whole milliseconds and millionths.
_KINDS_AND_END = np.arange(5.0)
_EMPTY: Floats = np.empty((0, 3))


def _table(rows: list[float]) -> Floats:
    """From rows laid end to end, and rounded as it will read once stored."""
    if not rows:
        return _EMPTY
    return np.asarray(np.rint(np.array(rows).reshape(-1, 3) * _STORED_UNITS) / _STORED_UNITS)


class Spans(NamedTuple):
    """Stretches of constant power, sorted and without overlaps. NaN is unknown."""

    starts: Floats
    ends: Floats
    power_kw: Floats
    guessed: Bools


@dataclass(frozen=True, eq=False)
class RawReadings:
    """Tables of three columns, each sorted by time with one row for a time."""

    means: Floats
    """Start, mean kW, and length in seconds."""
    registers: Floats
    """Time, kWh consumed so far, and kWh given back so far."""
    samples: Floats
    """Time and kW."""
    socs: Floats
    """Time and state of charge."""

    @classmethod
    def of_readings(cls, readings: Sequence[Mapping[str, Any]], times: Sequence[float]) -> Self:
        """From the fields of each `Reading`, and its time in seconds."""
        means: list[float] = []
        registers: list[float] = []
        samples: list[float] = []
        for time, one in zip(times, readings, strict=True):
            if (power_kw := one.get("power_kw")) is None:
                if (energy_kwh := one.get("energy_kwh")) is not None:
                    means += time, energy_kwh * 60 / one["minutes"], one["minutes"] * 60.0
                    continue
                returned = one.get("export_kwh")
                registers += time, one["import_kwh"], OMITTED if returned is None else returned
            elif minutes := one.get("minutes"):
                means += time, power_kw, minutes * 60.0
            else:
                samples += time, power_kw, 0.0
        return cls._tidy(_table(means), _table(registers), _table(samples), _EMPTY)

    @classmethod
    def of_telemetry(cls, reports: Sequence[Telemetry]) -> Self:
        registers: list[float] = []
        samples: list[float] = []
        socs: list[float] = []
        for one in reports:
            time = one.time.timestamp()
            if one.charged_kwh is not None and one.discharged_kwh is not None:
                registers += time, one.charged_kwh, one.discharged_kwh
            elif one.battery_kw is not None:
                samples += time, one.battery_kw, 0.0
            if one.soc is not None:
                socs += time, one.soc, 0.0
        return cls._tidy(_EMPTY, _table(registers), _table(samples), _table(socs))

    @classmethod
    def joined(cls, parts: Sequence["RawReadings"]) -> "RawReadings":
        """A later reading replaces one for the same time, and a later mean its own span."""
        parts = [raw for raw in parts if any(map(len, raw.tables))]
        if len(parts) < 2:
            return parts[0] if parts else NO_READINGS
        kinds = zip(*(raw.tables for raw in parts), strict=True)
        return cls._tidy(
            *(np.concatenate(some) if any(map(len, some)) else _EMPTY for some in kinds)
        )

    @classmethod
    def unpack(cls, days: Iterable[bytes | None]) -> "RawReadings":
        """Join consecutive days that `pack_day` made."""
        stored = list(filter(None, days))
        if not stored:
            return NO_READINGS
        numbers = unpack_tables(stored, rows=4, trending=True)
        rows = (numbers[:3] / _STORED_UNITS[:, None]).T
        kinds = numbers[3]
        if len(stored) > 1:
            order = kinds.argsort(kind="stable")
            rows, kinds = rows[order], kinds[order]
        return cls(*(rows[a:b] for a, b in pairwise(kinds.searchsorted(_KINDS_AND_END).tolist())))

    def pack_day(self, day: int) -> bytes | None:
        """The tables one after another, with a fourth column that says whose each row is."""
        edges = (day * DAY, (day + 1) * DAY)
        parts = [
            table[slice(*table[:, TIME].searchsorted(edges))] if len(table) else table
            for table in self.tables
        ]
        counts = list(map(len, parts))
        if not any(counts):
            return None
        numbers = np.empty((4, sum(counts)))
        numbers[:3], numbers[3] = np.concatenate(parts).T, np.arange(4).repeat(counts)
        numbers[:3] *= _STORED_UNITS[:, None]
        return pack_table(numbers)

    @property
    def tables(self) -> tuple[Floats, ...]:
        return self.means, self.registers, self.samples, self.socs

    @cached_property
    def span(self) -> tuple[float, float] | None:
        """From the first reading to the end of the last; None if there are none."""
        times = [table.item(row, TIME) for table in self.tables if len(table) for row in (0, -1)]
        if len(self.means):
            times.append(self.means[-1, TIME] + self.means[-1, EXTRA])
        return (float(min(times)), float(max(times))) if times else None

    def thinned(self, before: float, timeline: Timeline, closed: Bools) -> "RawReadings":
        """Keep only the samples that bear on an interval that is not `closed`.

        Before `before`, keep each interval's first and last state of charge.
        """
        means, registers, samples, socs = self.tables
        if len(samples):
            samples = samples.compress(_bear_on(samples[:, TIME], timeline, ~closed), axis=0)
        if len(socs) > 2:
            socs = socs[outer_rows(socs, before, timeline.seconds)]
        return RawReadings(means, registers, samples, socs)

    @classmethod
    def _tidy(cls, means: Floats, *others: Floats) -> Self:
        """From tables in the order of arrival."""
        return cls(_last_for_each_span(means), *map(_last_for_each_time, others))


NO_READINGS = RawReadings(_EMPTY, _EMPTY, _EMPTY, _EMPTY)


def _last_for_each_span(means: Floats) -> Floats:
    """What is left of a partly covered mean stays, so that batching cannot change the result."""
    if len(means) < 2:
        return means
    starts, ends = means[:, TIME], means[:, TIME] + means[:, EXTRA]
    if (starts[1:] >= ends[:-1]).all():
        return means
    edges = np.unique([starts, ends])
    owners = np.full(len(edges), -1)
    for row, (first, end) in enumerate(edges.searchsorted([starts, ends]).T.tolist()):
        owners[first:end] = row
    cuts = np.flatnonzero(np.diff(owners, prepend=-1))
    rows, edges = owners[cuts[:-1]], edges[cuts]
    return np.column_stack([edges[:-1], means[rows, VALUE], np.diff(edges)])[rows >= 0]


def _last_for_each_time(table: Floats) -> Floats:
    if len(table) < 2 or not np.count_nonzero(table[1:, TIME] <= table[:-1, TIME]):
        return table
    table = table[table[:, TIME].argsort(kind="stable")]
    return np.asarray(table[np.append(table[1:, TIME] != table[:-1, TIME], True)])


def outer_rows(table: Floats, before: float, seconds: int) -> Bools:
    """The first and last row of each interval, and all rows from `before` on."""
    interval = table[:, TIME] // seconds
    keep = np.ones(len(table), dtype=np.bool_)
    keep[1:-1] = (interval[:-2] != interval[2:]) | (table[1:-1, TIME] >= before)
    return keep


def _bear_on(times: Floats, timeline: Timeline, chosen: Bools) -> Bools:
    """Whether a chosen interval lies anywhere from the time before each one to the time after.

    What lies beyond the timeline counts as chosen.
    """
    seconds = timeline.seconds
    starts = np.concatenate([[timeline.start - seconds], timeline.starts[chosen], [timeline.end]])
    around = np.concatenate([[times[0] - seconds], times, [times[-1] + seconds]])
    next_chosen = starts[starts.searchsorted(around[:-2] - seconds, side="right")]
    return np.asarray(next_chosen <= around[2:])
