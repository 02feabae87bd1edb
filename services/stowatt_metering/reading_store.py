"""The reading store: fetch a site's `SettlementWindow` from Redis, and put it back."""

from collections.abc import Iterable, Mapping, Sequence

from redis.exceptions import WatchError

from stowatt.base.timeline import DAY
from stowatt_metering.falling import falling_days
from stowatt_metering.raw_readings import EXTRA, TIME, RawReadings
from stowatt_metering.registers import has_fall
from stowatt_metering.settlement_window import (
    COUNTED_GAP_SECONDS,
    SettlementWindow,
    reach_seconds,
    settles_nothing,
)
from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.events.meters import KEPT_DAYS
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.store import Store
from stowatt_runtime.store.codec import BytesRedis
from stowatt_runtime.store.history import (
    Settled,
    at_other_steps,
    day_numbers,
    pack_day,
    unpack_days,
    whole_days,
)
from stowatt_runtime.store.sites import SiteState

_CHANNELS = "meter", "battery"
_NOTES = "driven-since", "unpublished", "long-means-until", "fell-on"
_KEPT_DAYS_BY_CHANNEL = {b"": KEPT_DAYS, b"meter": KEPT_DAYS, b"battery": 1}

Stored = Sequence[bytes | None]


class SiteUpdate:
    """Serves one update of one site, through pipelines that many sites share.

    The span that an update changed is stored with it, and stays until it has been published. So a
    crash between the two cannot make the redelivered readings look like harmless duplicates.
    """

    def __init__(
        self, store: Store, state: SiteState, meter: RawReadings, battery: RawReadings
    ) -> None:
        self.state, self._new = state, (meter, battery)
        self.readings_key = f"{store.prefix}:readings:{state.key}"
        self.history_key = f"{store.prefix}:history:{state.key}"
        edges = [time for raw in self._new for time in raw.span or ()]
        self._margin = 0
        self._cover(min(edges), max(edges))
        self.unpublished: tuple[int, int] | None = None
        self.unpublished_intervals: Settled | None = None
        """None if a crash has left some that lie beyond the days of this update."""
        self.pruned_on, self._reaches_back = 0, False
        self.fell_on: int | None = None
        """The latest UTC day on which the meter's register kept falling, while that is recent."""
        self.has_fallen = False
        """Whether it has such a day now, or had one before this update."""

    def _cover(self, start: float, end: float) -> None:
        site, self._span = self.state.site, (start, end)
        context = 2 * reach_seconds(site) + self._margin
        self._days = whole_days(start - context, end + context, site.meter.interval_minutes)
        self._numbers = day_numbers(self._days)
        self._raw_fields = [f"{kind}/{day}" for kind in _CHANNELS for day in self._numbers]
        self._fields = [*_NOTES, *self._raw_fields]
        self.first_day = self._numbers.start

    def ask(self, pipe: BytesRedis) -> None:
        """Queue the two reads whose replies `update` takes."""
        pipe.hmget(self.readings_key, ["pruned-on", *self._fields])
        pipe.hmget(self.history_key, list(self._numbers))

    def update(self, readings: Stored, history: Stored, pipe: BytesRedis) -> bool:
        """Settle the new readings and queue the writes. False if it must ask for more first."""
        pruned_on, since, unpublished, long_until, fell_on, *raw_days = readings
        count = len(self._numbers)
        meter, battery = self._new
        reach = reach_seconds(self.state.site)
        if len(meter.means) and meter.means[:, EXTRA].max() > reach:
            long_until = b"%d" % max(int(long_until or 0), self._span[1])
        if long_until and not self._margin and self._span[0] - reach < int(long_until):
            self._margin = DAY  # A mean is kept with the day of its start, and may last a day.
            self._cover(*self._span)
            return False
        outdated = at_other_steps(self._days, history)
        stored = (
            RawReadings.unpack(raw_days[:count] if meter.span or outdated else ()),
            RawReadings.unpack(raw_days[count:] if battery.span else ()),
        )
        self.pruned_on = int(pruned_on or 0)
        if not (outdated or unpublished or fell_on) and self._only_adds(stored):
            joined = map(RawReadings.joined, zip(stored, self._new, strict=True))
            packed = self._pack(joined, raw_days)
            _write(pipe, self.readings_key, self._raw_fields, raw_days, packed)
            return True
        settled, driven_since = unpack_days(self._days, history), float(since) if since else None
        window = SettlementWindow(self.state.site, *stored, settled, driven_since)
        if not self._reaches_back and window.follows_silence(battery):
            self._cover(self._span[0] - COUNTED_GAP_SECONDS, self._span[1])
            self._reaches_back = True
            return False
        self._note_falls(int(fell_on) if fell_on else None, window.meter)
        if self.has_fallen and meter.span and not self._margin:
            self._margin = DAY  # A day of false registers casts doubt on the days beside it.
            self._cover(*self._span)
            return False
        start, end = self._span
        if outdated:
            meter = RawReadings.joined([window.recover(outdated), meter])
            edges = [start, end, outdated[0].timeline.start, outdated[-1].timeline.end]
            start, end = min(edges), max(edges)
        changed = window.take(meter, battery, start, end)

        packed = self._pack((window.meter, window.battery), raw_days)
        days = [pack_day(window.settled, day) for day in self._numbers]
        _write(pipe, self.history_key, self._numbers, history, days)

        spans = [int(time) for time in (unpublished or b"").split()]
        if changed:
            spans += [self._days.time_at(changed.start), self._days.time_at(changed.stop)]
        if spans:
            self.unpublished = start, end = min(spans), max(spans)
            if self._days.start <= start and end <= self._days.end:
                self.unpublished_intervals = window.settled.part(self._days.starting_in(start, end))
        notes = [
            None if window.driven_since is None else b"%r" % window.driven_since,
            b"%d %d" % self.unpublished if self.unpublished else None,
            long_until,
            b"%d" % self.fell_on if self.fell_on else None,
        ]
        _write(pipe, self.readings_key, self._fields, readings[1:], notes + packed)
        return True

    def _only_adds(self, stored: Iterable[RawReadings]) -> bool:
        seconds = self._days.seconds
        return all(settles_nothing(*pair, seconds) for pair in zip(stored, self._new, strict=True))

    def _pack(self, channels: Iterable[RawReadings], stored: Stored) -> list[bytes | None]:
        """Each day of the meter, and then of the battery. One without news stays as it is."""
        return [
            raw.pack_day(day) if new.span else stored[channel * len(self._numbers) + index]
            for channel, (raw, new) in enumerate(zip(channels, self._new, strict=True))
            for index, day in enumerate(self._numbers)
        ]

    def _note_falls(self, noted: int | None, stored: RawReadings) -> None:
        """The note goes once that day is corrected, means arrive, or a sound day has passed."""
        new, days = self._new[0], []
        if len(new.registers):
            registers = RawReadings.joined([stored, new]).registers
            days = falling_days(registers).doubted if has_fall(registers) else []
            days = [day for day in days if day + 1 >= new.registers[0, TIME] // DAY]
        if noted and new.span:
            is_judged_again = len(new.registers) and noted in self._numbers
            is_past = len(new.means) or new.span[1] // DAY > noted + 1
            days += [] if is_judged_again or is_past else [noted]
        self.fell_on = max(days, default=None) if new.span else noted
        self.has_fallen = bool(noted or days)


def mark_unpublished(
    store: Store, pipe: BytesRedis, key: str, span: tuple[int, int] | None
) -> None:
    """None says that all of the site's settled intervals have been published."""
    if span:
        pipe.hset(f"{store.prefix}:readings:{key}", "unpublished", b"%d %d" % span)
    else:
        pipe.hdel(f"{store.prefix}:readings:{key}", "unpublished")


async def update_all(
    updates: Sequence[SiteUpdate],
    store: Store,
    today: int,
    *,
    is_backlog: bool = False,
    unwritten: Backlog | None = None,
) -> None:
    """Days are pruned once a day, or each time for a backlog, which passes through many.

    Days that are `unwritten`, and so have yet to reach the history, are kept however old they are.
    """
    if not updates:
        return
    try:
        async with store.redis.pipeline(transaction=True) as writes:
            # A worker that stalls loses its sites, and must not undo its successor's work later.
            await writes.watch(*(k for one in updates for k in (one.readings_key, one.history_key)))
            writes.multi()
            due = updates
            while due:
                reads = store.redis.pipeline(transaction=False)
                for update in due:
                    update.ask(reads)
                replies = iter(await reads.execute())
                due = [one for one in due if not one.update(next(replies), next(replies), writes)]
            await writes.execute()
    except WatchError:
        raise UnavailableError("a site's readings in Redis changed during an update") from None
    if due := [one for one in updates if is_backlog or one.pruned_on != today]:
        waiting = await unwritten.waiting(one.state.key for one in due) if unwritten else {}
        await _prune(due, store, today, waiting)


async def _prune(
    updates: Sequence[SiteUpdate], store: Store, today: int, waiting: Mapping[str, float]
) -> None:
    """Drop the days that are no longer kept."""
    places = [
        (update, key) for update in updates for key in (update.readings_key, update.history_key)
    ]
    reads, writes = (store.redis.pipeline(transaction=False) for _ in range(2))
    for _, key in places:
        reads.hkeys(key)
    for (update, key), fields in zip(places, await reads.execute(), strict=True):
        for field in fields:
            channel, _, day = field.rpartition(b"/")
            # A backlog that is still arriving needs the days that it has just been added to.
            oldest = min(today - _KEPT_DAYS_BY_CHANNEL.get(channel, 0), update.first_day)
            if not channel and update.state.key in waiting:
                oldest = min(oldest, int(waiting[update.state.key] // DAY))
            if day.isdigit() and int(day) < oldest:
                writes.hdel(key, field)
    for update in updates:
        writes.hset(update.readings_key, "pruned-on", today)
    await writes.execute()


def _write(
    pipe: BytesRedis, key: str, fields: Iterable[str | int], old: Stored, new: Stored
) -> None:
    changes = {field: now for field, was, now in zip(fields, old, new, strict=True) if now != was}
    if written := {field: value for field, value in changes.items() if value}:
        pipe.hset(key, mapping=written)
    if emptied := [field for field, value in changes.items() if not value]:
        pipe.hdel(key, *emptied)
