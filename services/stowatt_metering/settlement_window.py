"""One site's readings and settled intervals around the time of some new data."""

from dataclasses import dataclass, replace

import numpy as np

from stowatt.base.timeline import DAY, HOUR, Bools, Floats, Timeline
from stowatt.site import Site
from stowatt_metering.raw_readings import EXTRA, NO_READINGS, TIME, VALUE, RawReadings
from stowatt_metering.registers import counts_on, has_fall, rows_to_keep
from stowatt_metering.settle import closing_soc, long_means, mean_power
from stowatt_runtime.store import history
from stowatt_runtime.store.history import Settled

DETAIL_SECONDS = HOUR
"""For this long every reading is kept. Older ones are thinned."""
COUNTED_GAP_SECONDS = DAY
"""The battery's counters bridge this much, so that an outage of dispatch leaves the bill whole."""
_HOLE_PACES, _HOLE_SECONDS = 1.75, 60
"""Samples are missing from a silence that exceeds both this many usual steps and this time."""
_SAMPLED = 2
"""In the meter's closed row, where it is samples that are gone."""


def reach_seconds(site: Site) -> int:
    """How far from its own time a reading can change a result."""
    return 60 * (site.meter.max_gap_minutes + 2 * site.meter.interval_minutes)


def settles_nothing(stored: RawReadings, new: RawReadings, seconds: int) -> bool:
    """Whether the new readings only follow others of their kind, in an interval that is open."""
    if len(new.means):
        return False
    for old, added in zip(stored.tables, new.tables, strict=True):
        if len(added):
            last = old.item(-1, TIME) if len(old) else np.inf
            if last >= added.item(0, TIME) or last // seconds != added.item(-1, TIME) // seconds:
                return False
    return not len(new.registers) or counts_on(stored.registers, new.registers)


@dataclass
class SettlementWindow:
    site: Site
    meter: RawReadings
    battery: RawReadings
    settled: Settled
    """Whole UTC days, like the raw readings."""
    driven_since: float | None
    """The time of the first telemetry. Until then the battery is taken to have rested."""

    def take(
        self, meter: RawReadings, battery: RawReadings, start: float, end: float
    ) -> slice | None:
        """Add readings that lie in [start, end]. Returns the intervals whose result changed."""
        if len(meter.means):
            self.reopen(self._touched_by(meter.means))
        earlier, self.meter = self.meter, RawReadings.joined([self.meter, meter])
        self.battery = RawReadings.joined([self.battery, battery])
        if battery.span and (self.driven_since is None or battery.span[0] < self.driven_since):
            self.driven_since = battery.span[0]

        days, reach = self.settled.timeline, reach_seconds(self.site)
        span = days.starting_in(int(start) - reach, int(end) + reach)
        if meter.span:
            found = meter_kw, estimated = self._meter_power(self.meter)
            fell = has_fall(self.meter.registers) or has_fall(earlier.registers)
            if fell or len(long_means(self.meter, days)):
                span = self._widened(span, earlier, *found)
        part = self.settled.part(span)
        before = results(part)
        if meter.span:
            self._withdraw(span, earlier, meter_kw)
            self._doubt_closed(meter.samples, meter_kw)
            self._settle_meter(part, meter_kw[span], estimated[span])
            self._close_whole_means(part)
            self.meter = self._thin(self.meter, *found, history.METER_CLOSED, end)
        if battery.span:
            self._settle_battery(part)
            found = mean_power(self.battery, days, self._max_gap)
            self.battery = self._thin(self.battery, *found, history.BATTERY_CLOSED, end)
        self._presume_rest(part)
        part.table[:] = np.rint(part.table * history.UNITS) / history.UNITS  # As it is stored.
        after = results(part)
        differs = (before != after) & ~(np.isnan(before) & np.isnan(after))
        counts = ~(np.isnan(before[0]) & np.isnan(after[0]))
        changed = np.flatnonzero(differs.any(axis=0) & counts) + span.start
        return slice(int(changed[0]), int(changed[-1]) + 1) if len(changed) else None

    def follows_silence(self, battery: RawReadings) -> bool:
        """Whether these counters are the first for a long time, and so reach further back."""
        if self.driven_since is None or not len(battery.registers):
            return False
        first, times = battery.registers[0, TIME], self.battery.registers[:, TIME]
        recent = (times <= first) & (times >= first - self._max_gap)
        return bool(self.driven_since < first and not recent.any())

    def recover(self, days: list[Settled]) -> RawReadings:
        """Open days that were stored at another interval, and return the means to settle again."""
        means = [replace(NO_READINGS, means=self.meter.means)]
        for day in days:
            means.append(_as_means(day, day.table[history.METER_CLOSED] > 0))
            span = self.settled.timeline.starting_in(day.timeline.start, day.timeline.end)
            self.settled.table[history.METER_CLOSED, span] = np.nan
        return RawReadings.joined(means)

    def reopen(self, chosen: Bools) -> None:
        """Turn the meter's results in these intervals back into means, where they were closed."""
        table = self.settled.table
        chosen = chosen & (table[history.METER_CLOSED] > 0)
        if np.count_nonzero(chosen):
            self.meter = RawReadings.joined([self.meter, _as_means(self.settled, chosen)])
            table[history.METER_CLOSED, chosen] = np.nan

    @property
    def _max_gap(self) -> int:
        return self.site.meter.max_gap_minutes * 60

    def _meter_power(self, meter: RawReadings) -> tuple[Floats, Bools]:
        return mean_power(meter, self.settled.timeline, self._max_gap, doubts_falls=True)

    def _touched_by(self, means: Floats) -> Bools:
        """The intervals from the first of these means to the last."""
        starts, seconds = self.settled.timeline.starts, self.settled.timeline.seconds
        return np.asarray(
            (starts > means[0, TIME] - seconds) & (starts < means[-1, TIME] + means[-1, EXTRA])
        )

    def _widened(
        self, span: slice, earlier: RawReadings, meter_kw: Floats, estimated: Bools
    ) -> slice:
        """The end of a glitch, or a reading under a long mean, changes results far from itself."""
        was_kw, was_estimated = self._meter_power(earlier)
        same = np.isclose(was_kw, meter_kw, rtol=0, equal_nan=True) & (was_estimated == estimated)
        moved = np.flatnonzero(~same).tolist()
        return slice(min([span.start, *moved]), max([span.stop - 1, *moved]) + 1)

    def _withdraw(self, span: slice, earlier: RawReadings, meter_kw: Floats) -> None:
        """Take back the results that the earlier readings gave, and that the new ones disprove."""
        table = self.settled.table[:, span]
        lost = np.isnan(meter_kw[span]) & ~np.isnan(table[history.METER_KW])
        lost &= np.isnan(table[history.METER_CLOSED])
        if np.count_nonzero(lost):
            lost &= ~np.isnan(self._meter_power(earlier)[0][span])
            table[history.METER_KW, lost] = table[history.METER_ESTIMATED, lost] = np.nan

    def _doubt_closed(self, samples: Floats, meter_kw: Floats) -> None:
        """Samples cannot join those that are gone, so mark the results that they do not confirm."""
        if not len(samples):
            return
        timeline, table = self.settled.timeline, self.settled.table
        first = int(samples[0, TIME] - timeline.start) // timeline.seconds
        if not np.count_nonzero(table[history.METER_CLOSED, first:] == _SAMPLED):
            return
        places = ((samples[:, TIME] - timeline.start) // timeline.seconds).astype(np.int64)
        # The last sample known in an interval may hold on into the next.
        times, ends = self.meter.samples[:, TIME], timeline.start + (places + 1) * timeline.seconds
        is_last = times.searchsorted(samples[:, TIME], "right") == times.searchsorted(ends, "right")
        places = np.concatenate([places, places[is_last] + 1])
        if len(places := places[table[history.METER_CLOSED, places] == _SAMPLED]):
            confirmed = np.abs(meter_kw - table[history.METER_KW])[places] <= 1 / history.UNITS
            table[history.METER_ESTIMATED, places[~confirmed]] = 1

    def _settle_meter(self, part: Settled, meter_kw: Floats, estimated: Bools) -> None:
        table = part.table
        found = ~np.isnan(meter_kw) & np.isnan(table[history.METER_CLOSED])
        np.copyto(table[history.METER_KW], meter_kw, where=found)
        np.copyto(table[history.METER_ESTIMATED], estimated, where=found)
        unset = found & np.isnan(table[history.BATTERY_IN_METER])
        table[history.BATTERY_IN_METER, unset] = self.site.meter.includes_battery

    def _close_whole_means(self, part: Settled) -> None:
        """A mean for exactly one interval says nothing that the closed interval does not."""
        timeline, table = part.timeline, part.table
        if len(means := self.meter.means):
            places, offsets = np.divmod(means[:, TIME] - timeline.start, timeline.seconds)
            is_whole = (offsets == 0) & (means[:, EXTRA] == timeline.seconds)
            is_whole &= (places >= 0) & (places < timeline.count)
            table[history.METER_CLOSED, places[is_whole].astype(np.int64)] = 1
            self.meter = replace(self.meter, means=means[~is_whole])

    def _settle_battery(self, part: Settled) -> None:
        timeline, table = part.timeline, part.table
        raw = self._battery_from_rest(timeline)
        battery_kw, estimated = mean_power(raw, timeline, self._max_gap, COUNTED_GAP_SECONDS)
        # The battery's readings are kept only for a day or two, so what they settled must stand.
        was_measured = table[history.BATTERY_ESTIMATED] == 0
        found = ~np.isnan(battery_kw) & ~(estimated & was_measured)
        found &= np.isnan(table[history.BATTERY_CLOSED])
        np.copyto(table[history.BATTERY_KW], battery_kw, where=found)
        np.copyto(table[history.BATTERY_ESTIMATED], estimated, where=found)
        soc = closing_soc(self.battery, timeline, self._max_gap)
        np.copyto(table[history.SOC], soc, where=~np.isnan(soc))

    def _presume_rest(self, part: Settled) -> None:
        timeline, table = part.timeline, part.table
        rested = np.isnan(table[history.BATTERY_KW]) & ~np.isnan(table[history.METER_KW])
        if self.site.device and self.driven_since is not None:
            rested &= timeline.starts + timeline.seconds <= self.driven_since
        table[history.BATTERY_KW, rested] = 0.0

    def _battery_from_rest(self, timeline: Timeline) -> RawReadings:
        """The battery's readings, extended back to the start of the first driven interval."""
        registers, samples = self.battery.registers, self.battery.samples
        if self.driven_since is not None and self.driven_since % timeline.seconds:
            opening = self.driven_since // timeline.seconds * timeline.seconds
            if len(registers) and registers[0, TIME] == self.driven_since:
                registers = np.vstack([[opening, *registers[0, VALUE:]], registers])
            if len(samples) and samples[0, TIME] == self.driven_since:
                samples = np.vstack([[opening, 0, 0], samples])
        return RawReadings(self.battery.means, registers, samples, self.battery.socs)

    def _thin(
        self, raw: RawReadings, power_kw: Floats, estimated: Bools, closed_row: int, end: float
    ) -> RawReadings:
        """Drop old detail. Every sample counts, so an interval is closed before any goes."""
        timeline, closed = self.settled.timeline, self.settled.table[closed_row]
        # A mean may end well after the present, so it does not tell how old the rest is.
        now = min(end, max((rows[-1, TIME] for rows in raw.tables[1:] if len(rows)), default=end))
        before = (now - DETAIL_SECONDS) // timeline.seconds * timeline.seconds
        if len(raw.samples) > 2:
            edges = np.arange(timeline.start, before + 1, timeline.seconds)
            firsts = raw.samples[:, TIME].searchsorted(edges)
            crowded = (firsts[1:] - firsts[:-1] > 2).nonzero()[0]
            measured = ~np.isnan(power_kw) & ~estimated
            due = crowded[measured[crowded] & np.isnan(closed[crowded])]
            if closed_row == history.BATTERY_CLOSED:
                closed[due] = 1
            elif len(due):
                closed[due[~_still_needed(raw, timeline, edges[due])]] = _SAMPLED
        if len(registers := raw.registers) > 2:
            kept = rows_to_keep(registers, before, timeline.seconds)
            raw = replace(raw, registers=registers[kept])
        return raw.thinned(before, timeline, closed > 0)


def _as_means(settled: Settled, chosen: Bools) -> RawReadings:
    timeline, meter_kw = settled.timeline, settled.table[history.METER_KW]
    lengths = np.full(timeline.count, timeline.seconds)
    return replace(NO_READINGS, means=np.column_stack([timeline.starts, meter_kw, lengths])[chosen])


def _still_needed(raw: RawReadings, timeline: Timeline, starts: Floats) -> Bools:
    """Whether the samples of the intervals with these starts have a hole, or shape a long mean."""
    times, ends = raw.samples[:, TIME], starts + timeline.seconds
    steps = times[1:] - times[:-1]
    if steps.max() <= _HOLE_SECONDS and not len(raw.means):
        return np.zeros(len(starts), dtype=np.bool_)
    pace = np.sort(steps)[(len(steps) - 1) // 2]
    holes = (steps > max(_HOLE_PACES * pace, _HOLE_SECONDS)).nonzero()[0]
    needed = times[holes].searchsorted(ends) > times[holes + 1].searchsorted(starts, "right")
    for start, _, length in long_means(raw, timeline):
        needed |= (starts < start + length) & (ends > start)
    return np.asarray(needed)


def results(part: Settled) -> Floats:
    """What is published of each interval. It counts as settled once its load is known."""
    return np.array([part.load_kw, part.battery_kw, part.soc, part.estimated])
