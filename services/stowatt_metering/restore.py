"""Bring back settled history, and the readings behind it, from where a checkpoint ends.

The readings are settled afresh. Where the checkpoint or the `load` topic says otherwise, that
stands, since the ledger rests on it: the site's settings were different then, or a correction is
still waiting its turn.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from stowatt.base.series import Series
from stowatt.base.timeline import DAY, HOUR, Bools, Floats, Timeline
from stowatt_metering.intake import raw_readings_of
from stowatt_metering.raw_readings import NO_READINGS, RawReadings
from stowatt_metering.reading_store import SiteUpdate, mark_unpublished, update_all
from stowatt_metering.settlement_window import SettlementWindow, results
from stowatt_runtime.events import DeadLetter, Load, MeterReadings, Telemetry
from stowatt_runtime.events.base import to_array
from stowatt_runtime.events.meters import KEPT_DAYS, sift
from stowatt_runtime.rebuild import Rebuild
from stowatt_runtime.store import Store, history
from stowatt_runtime.store.history import (
    Settled,
    StoredLoad,
    day_numbers,
    pack_day,
    unpack_days,
    whole_days,
)
from stowatt_runtime.store.sites import SiteState

_ITEMS_AT_ONCE = 100_000
"""Readings or reports. Settling costs much the same for one of a site's as for a hundred."""
_SITES_AT_ONCE = 100
_SAME_KW = 0.5 / history.UNITS

Refused = dict[tuple[str, int, int], float | None]
"""The topic, partition and offset of each record that metering has dead-lettered. If it took a part
of the record, the time at which it did."""


async def restore(job: Rebuild) -> None:
    runtime, refused = job.runtime, Refused()
    now = await runtime.clock.now()
    for partition in range(runtime.partitions):
        async for batch in job.events(DeadLetter, partition):
            for _, letter in batch:
                if letter.service == "metering":
                    time = letter.time.timestamp() if letter.partial else None
                    refused.setdefault(letter.source, time)
    for partition in range(runtime.partitions):
        keys = [key for key in job.sites if runtime.partition(key) == partition]
        if states := await runtime.store.sites.read(keys):
            restorer = _Restorer(job, partition, states, now)
            await restorer.read_checkpoint()
            # Telemetry first, or the battery would be taken to have rested wherever it is missing.
            for kind in (Telemetry, MeterReadings):
                await restorer.settle(kind, refused)
            await restorer.keep_to_published()


class _Restorer:
    """For the sites of one partition."""

    def __init__(
        self, job: Rebuild, partition: int, states: dict[str, SiteState], now: float
    ) -> None:
        self._job, self._store, self._partition = job, job.runtime.store, partition
        self._states, self._today = states, int(now // DAY)
        self._start, self._end = (self._today - KEPT_DAYS) * DAY, now + HOUR
        self._checkpointed: dict[str, StoredLoad] = {}
        self._unpublished: dict[str, list[int]] = {}
        """Both as the checkpoint has them."""
        self._changed_from: dict[str, int] = {}

    async def read_checkpoint(self) -> None:
        keys, pipe = list(self._states), self._store.redis.pipeline(transaction=False)
        stored = await self._store.history.read_loads(keys)
        self._checkpointed = dict(zip(keys, stored, strict=True))
        for key in keys:
            pipe.hget(f"{self._store.prefix}:readings:{key}", "unpublished")
        for key, span in zip(keys, await pipe.execute(), strict=True):
            if span:
                self._unpublished[key] = list(map(int, span.split()))
                self._note_change(key, self._unpublished[key][0])

    async def settle(self, kind: type[Telemetry | MeterReadings], refused: Refused) -> None:
        gathered: dict[str, list[Any]] = defaultdict(list)
        async for batch in self._job.events(kind, self._partition):
            for record, event in batch:
                source = record.topic, record.partition, record.offset
                items: list[Any] = event.readings if isinstance(event, MeterReadings) else [event]
                if source in refused:
                    judged = refused[source]
                    items = sift(items, judged)[0] if judged else []
                if event.key in self._states:
                    gathered[event.key] += [
                        one for one in items if self._start <= one.time.timestamp() <= self._end
                    ]
            if sum(map(len, gathered.values())) >= _ITEMS_AT_ONCE:
                await self._store_readings(kind, gathered)
                gathered.clear()
        await self._store_readings(kind, gathered)

    async def keep_to_published(self) -> None:
        published = await self._read_published()
        states = [self._states[key] for key in self._changed_from]
        for first in range(0, len(states), _SITES_AT_ONCE):
            await self._overlay(states[first : first + _SITES_AT_ONCE], published)

    async def _store_readings(self, kind: type, gathered: dict[str, list[Any]]) -> None:
        if kind is Telemetry:
            await self._store.solar.record_reports(self._states, gathered)
        updates = []
        for key, items in gathered.items():
            meter = raw_readings_of(items) if kind is MeterReadings else NO_READINGS
            battery = RawReadings.of_telemetry(items) if kind is Telemetry else NO_READINGS
            if meter.span or battery.span:
                updates.append(SiteUpdate(self._store, self._states[key], meter, battery))
        for first in range(0, len(updates), _SITES_AT_ONCE):
            part = updates[first : first + _SITES_AT_ONCE]
            await update_all(part, self._store, self._today, is_backlog=True)
        for update in updates:
            self._note_change(update.state.key, update.first_day * DAY)

    def _note_change(self, key: str, time: int) -> None:
        self._changed_from[key] = max(min(time, self._changed_from.get(key, time)), self._start)

    def _as_checkpointed(self, key: str) -> dict[int, Floats]:
        """The `results` that had been published when the checkpoint was made."""
        days, stored = (
            self._days(self._states[key].site.meter.interval_minutes),
            self._checkpointed[key],
        )
        by_day = [stored.by_day.get(b"%d" % day) for day in day_numbers(days)]
        if not any(by_day):
            return {}
        table = results(unpack_days(days, by_day))
        if span := self._unpublished.get(key):
            table[:, days.starting_in(*span)] = np.nan
        return {days.minutes: table}

    async def _read_published(self) -> dict[str, dict[int, Floats]]:
        """Each site's `results` as last published, for each interval length that it has had."""
        published: dict[str, dict[int, Floats]] = {
            key: self._as_checkpointed(key) for key in self._states
        }
        async for batch in self._job.events(Load, self._partition):
            for _, load in batch:
                columns: Any = load.load_kw, load.battery_kw, load.soc, load.estimated
                if load.key not in self._states or len(set(map(len, columns))) > 1:
                    continue
                self._note_change(load.key, load.timeline.start)
                days, tables = self._days(load.minutes), published[load.key]
                if load.minutes not in tables:
                    tables[load.minutes] = np.full((len(columns), days.count), np.nan)
                places = (load.timeline.starts - days.start) // days.seconds
                kept = (places >= 0) & (places < days.count)
                tables[load.minutes][:, places[kept]] = to_array(columns)[:, kept]
        return published

    async def _overlay(
        self, states: Sequence[SiteState], published: dict[str, dict[int, Floats]]
    ) -> None:
        spans = [
            self._days(state.site.meter.interval_minutes, self._changed_from[state.key])
            for state in states
        ]
        wanted = [(s.key, d.start, d.end, d.minutes) for s, d in zip(states, spans, strict=True)]
        pipe = self._store.redis.pipeline(transaction=False)
        for state, settled in zip(states, await self._store.history.read_many(wanted), strict=True):
            as_published = self._on(settled.timeline, published[state.key])
            afresh = Settled(settled.timeline, settled.table.copy())
            unpublished = _adopt(settled, as_published, state.site.meter.includes_battery)
            overruled = np.abs(settled.table - afresh.table)[history.METER_KW] > _SAME_KW
            if (afresh.table[history.METER_CLOSED, overruled] > 0).any():
                await self._reopen(state, afresh, overruled, pipe)
                settled.table[history.METER_CLOSED] = afresh.table[history.METER_CLOSED]
            _save(self._store, pipe, state.key, settled)
            mark_unpublished(self._store, pipe, state.key, unpublished)
        await pipe.execute()

    async def _reopen(self, state: SiteState, afresh: Settled, chosen: Bools, pipe: Any) -> None:
        """Keep closed results as means, so that a correction that waits can still take effect."""
        key, days = f"{self._store.prefix}:readings:{state.key}", day_numbers(afresh.timeline)
        stored = await self._store.redis.hmget(key, [f"meter/{day}" for day in days])
        window = SettlementWindow(state.site, RawReadings.unpack(stored), NO_READINGS, afresh, None)
        window.reopen(chosen)
        for day in days:
            if packed := window.meter.pack_day(day):
                pipe.hset(key, f"meter/{day}", packed)

    def _on(self, timeline: Timeline, tables: dict[int, Floats]) -> Floats:
        as_published = np.full((4, timeline.count), np.nan)
        for minutes in sorted(tables, key=lambda minutes: minutes == timeline.minutes):
            days = self._days(minutes)
            rows = np.array([Series.regular(days, row).on(timeline) for row in tables[minutes]])
            np.copyto(as_published, rows, where=~np.isnan(rows[0]))
        return as_published

    def _days(self, minutes: int, start: int | None = None) -> Timeline:
        return whole_days(min(start or self._start, self._end), self._end + DAY, minutes)


def _adopt(
    settled: Settled, as_published: Floats, includes_battery: bool
) -> tuple[int, int] | None:
    """Make `settled` agree with what was published. Returns the span that has yet to be."""
    table, (load_kw, battery_kw, soc, estimated) = settled.table, as_published
    is_measured = ~np.isnan(settled.load_kw) & ~settled.estimated
    stands = ~np.isnan(load_kw) & ~((estimated > 0) & is_measured)
    differs = stands & ~np.isclose(results(settled), as_published, 0, _SAME_KW, equal_nan=True).all(
        axis=0
    )

    # Whether the meter saw the battery is a setting of that time, which the difference gives away.
    in_meter = np.nan_to_num(table[history.BATTERY_IN_METER], nan=includes_battery) > 0
    gap_kw = table[history.METER_KW] - load_kw
    in_meter ^= (np.abs(battery_kw) > _SAME_KW) & (
        np.abs(gap_kw - np.where(in_meter, 0, battery_kw)) <= _SAME_KW
    )
    for row, values in {
        history.METER_KW: load_kw + np.where(in_meter, battery_kw, 0),
        history.BATTERY_KW: battery_kw,
        history.SOC: soc,
        history.BATTERY_IN_METER: in_meter,
    }.items():
        table[row, differs] = values[differs]
    table[history.METER_ESTIMATED, differs & (estimated > 0) & ~settled.estimated] = 1
    for row in (history.METER_ESTIMATED, history.BATTERY_ESTIMATED):
        table[row, differs & (estimated == 0) & (table[row] > 0)] = np.nan

    unpublished = settled.timeline.starts[~stands & ~np.isnan(settled.load_kw)].tolist()
    return (unpublished[0], unpublished[-1] + settled.timeline.seconds) if unpublished else None


def _save(store: Store, pipe: Any, key: str, settled: Settled) -> None:
    days = {day: pack_day(settled, day) for day in day_numbers(settled.timeline)}
    if known := {day: packed for day, packed in days.items() if packed}:
        pipe.hset(f"{store.prefix}:history:{key}", mapping=known)
