"""Values over time, as a file or a meter gave them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.timeline import Floats, Ints, Timeline, to_text


@dataclass(frozen=True, eq=False)
class Series:
    """Mean values over sorted intervals that do not overlap.

    Each interval has its own length, so the step may change along the way. A missing interval
    has no entry. Load is in kW.
    """

    starts: Ints
    minutes: Ints
    values: Floats

    def __post_init__(self) -> None:
        if not len(self.starts) == len(self.minutes) == len(self.values):
            raise InputError("a series needs one start and one length for each value")
        for faulty, cause in (
            (~np.isfinite(self.values), "is not a finite number"),
            (self.minutes <= 0, "has no length"),
            (self.ends[:-1] > self.starts[1:], "overlaps the next one, or is out of order"),
        ):
            if np.count_nonzero(faulty):
                raise InputError(f"the interval at {to_text(self.starts[faulty.argmax()])} {cause}")

    @classmethod
    def regular(cls, timeline: Timeline, values: Any, **fields: Any) -> Self:
        """One value for each interval of `timeline`; NaN or None marks a missing one."""
        values = np.asarray(values, dtype=np.float64)
        if values.shape != (timeline.count,):
            raise InputError(f"{values.size} values were given for {timeline.count} intervals")
        known = ~np.isnan(values)
        minutes = np.full(np.count_nonzero(known), timeline.minutes, dtype=np.int64)
        series = cls(timeline.starts[known], minutes, values[known], **fields)
        if len(series) == timeline.count > 0:
            vars(series)["_even"] = timeline
        return series

    def __len__(self) -> int:
        return len(self.values)

    @property
    def ends(self) -> Ints:
        return self.starts + self.minutes * 60

    @property
    def start(self) -> int:
        return int(self.starts.item(0))

    @property
    def end(self) -> int:
        return int(self.starts.item(-1) + self.minutes.item(-1) * 60)

    def between(self, start: int, end: int) -> Self:
        """The intervals that overlap [start, end)."""
        span = self._overlapping(start, end)
        if span == slice(0, len(self)):
            return self
        # A part of a sound series is sound, and checking it again would cost more than a plan.
        part = object.__new__(type(self))
        vars(part).update(
            vars(self),
            starts=self.starts[span],
            minutes=self.minutes[span],
            values=self.values[span],
        )
        vars(part).pop("_even", None)
        return part

    def gaps(self) -> list[dict[str, Any]]:
        """Each gap's `start` and `end`, and the intervals `missing` at the step before it."""
        ends, following = self.ends[:-1], self.starts[1:]
        missing = -((ends - following) // (60 * self.minutes[:-1]))
        return [
            {"start": to_text(ends[at]), "end": to_text(following[at]), "missing": int(missing[at])}
            for at in np.flatnonzero(missing)
        ]

    def on(self, timeline: Timeline) -> Floats:
        """The time-weighted mean over each interval; NaN where any part of it is missing."""
        even, seconds = self._even, timeline.seconds
        if even and not even.seconds % seconds and not (timeline.start - even.start) % seconds:
            return self._repeated(even, timeline)

        span = self._overlapping(timeline.start, timeline.end)
        starts, values = self.starts[span], self.values[span]
        if not len(values):
            return np.full(timeline.count, np.nan)
        ends = starts + self.minutes[span] * 60
        wanted = timeline.starts
        holder = np.maximum(np.searchsorted(starts, wanted, side="right") - 1, 0)
        # An interval inside one of ours takes its value as it is, free of rounding.
        inside = (starts[holder] <= wanted) & (wanted + timeline.seconds <= ends[holder])
        if inside.all():
            return values[holder]

        edges = np.append(wanted, timeline.end)
        holder_at_edge = np.maximum(np.searchsorted(starts, edges, side="right") - 1, 0)
        lengths = ends - starts
        into = np.clip(edges - starts[holder_at_edge], 0, lengths[holder_at_edge])
        covered = np.diff((np.cumsum(lengths) - lengths)[holder_at_edge] + into)
        areas = values * lengths
        area = np.diff((np.cumsum(areas) - areas)[holder_at_edge] + into * values[holder_at_edge])
        means = np.where(covered == timeline.seconds, area / timeline.seconds, np.nan)
        return np.where(inside, values[holder], means)

    @cached_property
    def _even(self) -> Timeline | None:
        """This series' intervals, if they have one length and no gaps."""
        if not len(self):
            return None
        even = Timeline(self.start, int(self.minutes[0]), len(self))
        return (
            None if even.end != self.end or np.count_nonzero(self.minutes - even.minutes) else even
        )

    def _repeated(self, even: Timeline, timeline: Timeline) -> Floats:
        """`on`, where each of our intervals is a whole number of the timeline's."""
        times = even.minutes // timeline.minutes
        offset = (timeline.start - even.start) // timeline.seconds
        first, stop = max(offset, 0), min(offset + timeline.count, even.count * times)
        values = np.empty(timeline.count)
        values.fill(np.nan)
        if first < stop:
            held = self.values[first // times : (stop - 1) // times + 1].repeat(times)
            values[first - offset : stop - offset] = held[first % times :][: stop - first]
        return values

    def _overlapping(self, start: int, end: int) -> slice:
        first = max(int(self.starts.searchsorted(start, "right")) - 1, 0)
        if first < len(self) and self.starts.item(first) + self.minutes.item(first) * 60 <= start:
            first += 1
        return slice(first, int(self.starts.searchsorted(end)))


@dataclass(frozen=True, eq=False)
class NetLoad(Series):
    """A load, with the solar output that it is already net of."""

    pv: Series | None = None


def with_pv(load: Series, pv: Series | None) -> Series:
    return load if pv is None else NetLoad(load.starts, load.minutes, load.values, pv)


def pv_on(load: Series, timeline: Timeline) -> Floats | None:
    """The solar output behind a load, if it has any to show; NaN where it is missing."""
    return load.pv.on(timeline) if isinstance(load, NetLoad) and load.pv is not None else None


@dataclass(frozen=True, eq=False)
class PriceSeries(Series):
    """Market prices, in `currency` per kWh."""

    currency: str | None = None
