"""Bring the history up to date in rounds, each of which writes many sites in a few commits."""

import asyncio
import logging
import random
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial

from stowatt.base.timeline import DAY, HOUR, to_datetime
from stowatt_accounting.archive import pruning, upkeep
from stowatt_accounting.archive.accounts import write_deliveries, write_ledger
from stowatt_accounting.archive.changes import apply_changes
from stowatt_accounting.archive.intervals import write_recent
from stowatt_accounting.old_days import restate_old_days
from stowatt_runtime.errors import (
    OUTAGES,
    HistoryConflictError,
    HistoryUnavailableError,
    describe_outage,
)
from stowatt_runtime.events import Alert
from stowatt_runtime.events.meters import KEPT_DAYS
from stowatt_runtime.history.backlog import Backlog, Work
from stowatt_runtime.history.tables import Tables, outlast_rivals
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.layout import HISTORY_SWEPT

log = logging.getLogger(__name__)

SHORTEST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 5, 900
PAUSE_SECONDS_A_SITE = 0.1
"""A round has a fixed cost, which a large fleet spreads over more sites by waiting longer."""
_SITES_AT_ONCE, _SITE_DAYS_AT_ONCE = 2000, 5000
_RESTATED_A_ROUND = 100
"""So that a correction of years for a whole fleet does not hold up its new intervals."""

Writer = Callable[[Runtime, str, Mapping[str, float]], Awaitable[None]]


class Archivist:
    """Writes for the partitions that its worker owns. The owner of the first one also compacts."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._tables = runtime, Tables(runtime)
        self._partitions: frozenset[int] = frozenset()
        self._sites: set[str] = set()
        self._called = asyncio.Event()
        self._is_prepared = self._has_changes = self._has_written = False
        self._compacted_on: int | None = None
        self._pruned_on: dict[int, int] = {}
        self._restated: set[str] = set()
        """Sites whose old days are back in Redis, on their way to the table."""
        self._trouble: str | None = None
        self._is_alerting: bool | None = None
        """None at first, since an earlier worker may have left the alert active."""

    async def on_assignment(self, partitions: frozenset[int]) -> None:
        self._partitions = partitions
        await self.on_changes()

    async def on_changes(self, *_: object) -> None:
        """There may be backfills or erasures on their topics."""
        self._has_changes = True
        self.hurry()

    def hurry(self) -> None:
        self._called.set()

    async def run(self) -> None:
        """Never fails, since the ledger must go on whatever becomes of the history."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._pause_seconds()):
                    await self._called.wait()
            self._called.clear()
            try:
                if self._partitions:
                    await self.catch_up()
            except OUTAGES as error:
                log.debug("the history waits: %s", describe_outage(error))
            except Exception:
                log.exception("writing the history failed, and will be tried again")

    async def catch_up(self) -> None:
        """One round."""
        partitions, now = self._partitions, await self._runtime.clock.now()
        if 0 not in partitions and await upkeep.is_compacting(self._runtime):
            return
        try:
            if not self._is_prepared or not await self._tables.were_made():
                await self._tables.prepare()
                self._is_prepared = self._has_changes = True
            await self._sweep(partitions, int(now // DAY))
            await self._write("intervals", write_recent, now)
            await self._apply_changes(partitions)
            await self._write("restatements", self._restate, now, _RESTATED_A_ROUND)
            await self._write("ledger", write_ledger, now)
            await self._write("deliveries", write_deliveries, now)
            await self._prune(partitions, now)
            if 0 in partitions:
                await self._keep_up(int(now // DAY))
        except HistoryConflictError:
            log.info("other writers kept changing the history; this one tries again next round")
        except HistoryUnavailableError as error:
            await self._report(str(error), now)
        else:
            await self._report(None, now)

    def _pause_seconds(self) -> float:
        if self._trouble:
            return SHORTEST_PAUSE_SECONDS
        usual = max(len(self._sites) * PAUSE_SECONDS_A_SITE, SHORTEST_PAUSE_SECONDS)
        return self._runtime.settings.history_seconds or min(usual, LONGEST_PAUSE_SECONDS)

    async def _sweep(self, partitions: frozenset[int], today: int) -> None:
        """Once a day, look over every site's last days, for what no event has told of.

        The first time, as after an upgrade or a rebuild, that is all that Redis has.
        """
        runtime, store = self._runtime, self._runtime.store
        marker = f"{store.prefix}:{HISTORY_SWEPT}"
        days = {int(key): int(day) for key, day in (await store.redis.hgetall(marker)).items()}
        since = {one: max(days.get(one, 0) - 2, 0) * DAY for one in partitions}
        if not (due := {one: time for one, time in since.items() if days.get(one) != today}):
            return
        self._has_changes = True  # A rebuild forgets how far backfills and erasures had got.

        def own(keys: list[str]) -> dict[str, float]:
            return {key: due[one] for key in keys if (one := runtime.partition(key)) in due}

        for tenant in await store.sites.tenants():
            names = await store.documents.names(f"sites:{tenant}")
            sites = own([f"{tenant}/{name}" for name in names])
            await Backlog(runtime, "intervals").add(sites)
            await Backlog(runtime, "ledger").add(sites)
        await Backlog(runtime, "deliveries").add(own(await store.documents.names("groups")))
        await store.redis.hset(marker, mapping=dict.fromkeys(due, today))

    async def _write(self, work: Work, writer: Writer, now: float, most: int | None = None) -> None:
        backlog = Backlog(self._runtime, work)
        due = await backlog.take(self._partitions)
        if work == "intervals":
            self._sites.update(due)
        if most and len(due) > most:
            due = dict(random.sample(sorted(due.items()), most))
            self.hurry()
        for tenant, batch in _batches(due, now, 1 if most else _SITES_AT_ONCE):
            try:
                self._has_written = True
                await outlast_rivals(partial(writer, self._runtime, tenant, batch))
            except OUTAGES:
                raise
            except Exception:  # A fault in one batch must not keep the others out.
                log.exception("the %s of %s could not be written", work, next(iter(batch)))
            else:
                await backlog.finish(batch)

    async def _restate(self, runtime: Runtime, _: str, due: Mapping[str, float]) -> None:
        for state in (await runtime.store.sites.read(due)).values():
            await restate_old_days(runtime, state, due[state.key])
            self._restated.add(state.key)

    async def _prune(self, partitions: frozenset[int], now: float) -> None:
        """Once a day for each site, and after its old days were restated."""
        runtime, today = self._runtime, int(now // DAY)
        due = {one for one in partitions if self._pruned_on.get(one) != today}
        if not due and not self._restated:
            return
        for tenant in await runtime.store.sites.tenants():
            names = await runtime.store.documents.all_names(f"sites:{tenant}")
            keys = (f"{tenant}/{name}" for name in names)
            own = [key for key in keys if key in self._restated or runtime.partition(key) in due]
            await pruning.prune_sites(runtime, tenant, own, now)
        if due:
            log.info("ledger-days has every old day of partitions %s", sorted(due))
        if 0 in due:
            await pruning.prune_tenants(runtime, now)
        self._restated.clear()
        self._pruned_on |= dict.fromkeys(due, today)

    async def _apply_changes(self, partitions: frozenset[int]) -> None:
        if self._has_changes:
            self._has_changes = False
            try:
                await apply_changes(self._runtime, partitions)
            except BaseException:
                self._has_changes = True
                raise

    async def _keep_up(self, today: int) -> None:
        if self._compacted_on != today:
            self._compacted_on = (
                today  # Even if it fails, since it is too costly to try each round.
            )
            await upkeep.compact(self._runtime)
        elif self._has_written:
            await upkeep.join_small_files(self._tables)
        self._has_written = False

    async def _report(self, trouble: str | None, now: float) -> None:
        """A tenant is told that the history is away, but not where it is."""
        if trouble and trouble != self._trouble:
            log.warning("%s; what it lacks waits in Redis and Kafka", trouble)
        elif self._trouble and not trouble:
            log.info("the history is back, and has caught up")
        if trouble:
            self._is_prepared = False  # So that each round looks, even with nothing to write.
        if bool(trouble) != self._is_alerting:
            message = trouble and "The history cannot be reached. What it lacks is kept until then."
            await self._runtime.report(
                [
                    Alert.of(tenant, "accounting", "history-away", message, to_datetime(now))
                    for tenant in sorted(await self._runtime.store.sites.tenants())
                ]
            )
        self._trouble, self._is_alerting = trouble, bool(trouble)


def _batches(
    due: Mapping[str, float], now: float, most_sites: int
) -> Iterator[tuple[str, dict[str, float]]]:
    """Sites of one tenant that reach about as far back, so that a late one slows no others."""
    alike = defaultdict(list)
    for key in sorted(due):
        hours = int(min(max(now - due[key], HOUR), KEPT_DAYS * DAY) // HOUR)
        alike[key.partition("/")[0], (hours.bit_length() + 1) // 3].append((key, hours))
    for (tenant, _), sites in alike.items():
        size = min(most_sites, _SITE_DAYS_AT_ONCE * 24 // max(hours for _, hours in sites))
        for first in range(0, len(sites), size):
            yield tenant, {key: due[key] for key, _ in sites[first : first + size]}
