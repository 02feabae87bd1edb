"""Step each device that this worker holds a lease for, on the wall clock or on ticks."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Awaitable, Callable
from functools import partial

from stowatt.base.errors import InputError
from stowatt.base.timeline import to_text
from stowatt.drivers import LeaseLostError
from stowatt_dispatch.leases import Leases
from stowatt_dispatch.outbox import Outbox
from stowatt_dispatch.roster import Roster
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.events import ScheduleIssued, SiteRecord, Tick
from stowatt_runtime.events.commands import Command
from stowatt_runtime.events.edge import DeviceReport
from stowatt_runtime.observability import metrics
from stowatt_runtime.observability.outages import outlast_outages
from stowatt_runtime.runtime import SITES_PER_BATCH, Runtime

log = logging.getLogger(__name__)

POLL_SECONDS = 0.2
SWEEP_SECONDS = 30
"""How often to look for sites that reached the store without an event, as in a rebuild,
and for devices that have turned out to be another site's."""
FAREWELL_SECONDS = 3
"""How long a worker that is leaving waits for Kafka or for Redis."""
CLOCK_SKEW_SECONDS = 60


class Fleet:
    def __init__(self, runtime: Runtime, group: str) -> None:
        self._runtime, self._is_stepped = runtime, runtime.settings.clock == "stepped"
        self._leases, self._outbox = Leases(runtime, group), Outbox(runtime)
        self._roster = Roster(runtime, self._leases, self._outbox)
        self._orders = self._roster.orders
        self._changing = asyncio.Lock()
        """Held to change the roster, and through a tick."""
        self._wanted: set[int] = set()
        self._steps: dict[str, asyncio.Task[bool]] = {}
        self._orders_seen = 0
        self._has_ended = False

    async def own(self, partitions: frozenset[int]) -> None:
        """The devices of a revoked partition are driven on until a successor asks for them."""
        if self._has_ended:
            return
        self._leases.assign(partitions)
        if partitions:
            await self._renew()
            async with self._changing:
                await self._roster.refresh(self._roster.posts)  # Another may have had their news.
            await self._follow_leases()

    async def take_changes(self, events: list[SiteRecord | ScheduleIssued]) -> None:
        async with self._changing:
            # An edge site's schedules are not worth a look at the store.
            await self._roster.refresh(
                event.key
                for event in events
                if isinstance(event, SiteRecord) or event.key in self._roster.posts
            )
            if self._is_stepped:
                await self._roster.await_releases()

    async def take_commands(self, _: list[Command]) -> None:
        """They are in the store by now, where the other workers find them too."""
        await self._orders.refresh()

    async def take_reports(self, reports: list[DeviceReport]) -> None:
        latest = await self._runtime.clock.now() + CLOCK_SKEW_SECONDS
        unknown = {report.key for report in reports} - self._roster.posts.keys()
        states = await self._runtime.store.sites.read(unknown)
        async with self._changing:
            await self._roster.refresh(states)
        for report in reports:
            if report.key in unknown and report.key not in states:
                raise InputError(f"site: tenant {report.tenant} has no site {report.site}")
            if report.time.timestamp() > latest:
                raise InputError(f"time: {to_text(report.time.timestamp())} is in the future")
            post = self._roster.posts.get(report.key)
            if post and (post.link.report is None or post.link.report.time <= report.time):
                post.link.report = report

    async def take_ticks(self, ticks: list[Tick]) -> None:
        """The clock moves on once this returns, so each tick must be done or passed on by then."""
        while ticks := await self._try_ticks(ticks):
            if not any(self._runtime.partition(t.key) in self._leases.assigned for t in ticks):
                await self._runtime.emit(ticks)
                return
            await asyncio.sleep(POLL_SECONDS)

    async def run(self) -> None:
        """Each duty has a task of its own, so neither a slow device nor an outage holds another."""
        duties = [self._renew, self._follow_leases, self._count_devices]
        if not self._is_stepped:
            duties += [self._leases.confirm_by_kafka, self._fetch_orders, self._obey_orders]
            duties.append(partial(outlast_outages, self._outbox.flush))
        try:
            async with asyncio.TaskGroup() as tasks:
                for duty in duties:
                    tasks.create_task(_repeat(duty, POLL_SECONDS))
                if not self._is_stepped:
                    tasks.create_task(_repeat(self._sweep, SWEEP_SECONDS))
                    tasks.create_task(self._step_forever())
                    tasks.create_task(self._orders.listen(self._runtime))
        finally:
            self._has_ended = True
            self._leases.assign(frozenset())
            await self._hand_over(self._leases.held, for_good=not self._is_stepped)
            log.info("dispatch has left its devices")

    async def _try_ticks(self, ticks: list[Tick]) -> list[Tick]:
        """Returns those that must wait for a lease."""
        async with self._changing:
            now, _ = await asyncio.gather(self._runtime.clock.now(), self._orders.refresh())
            ticks = [tick for tick in ticks if tick.time.timestamp() == now]  # The rest are void.
            keys = (key for tick in ticks for key in tick.site_keys)
            await self._roster.refresh(key for key in keys if key not in self._roster.posts)

            async def is_done(tick: Tick) -> bool:
                if self._runtime.partition(tick.key) not in self._roster.partitions:
                    return False
                steps = (self._step(key, now, tick.seconds) for key in tick.site_keys)
                return all(await asyncio.gather(*steps))

            done = await asyncio.gather(*map(is_done, ticks))
            await self._outbox.flush()
            return [tick for tick, is_over in zip(ticks, done, strict=True) if not is_over]

    async def _step_forever(self) -> None:
        seconds = self._runtime.settings.control_seconds
        while True:
            due = (time.time() // seconds + 1) * seconds
            await asyncio.sleep(due - time.time())
            self._steps = {key: task for key, task in self._steps.items() if not task.done()}
            for key in self._roster.posts.keys() - self._steps.keys():
                self._steps[key] = asyncio.create_task(self._step(key, due, seconds))

    async def _fetch_orders(self) -> None:
        await self._orders.refresh()
        await self._obey_orders()

    async def _obey_orders(self) -> None:
        """A command takes effect at once, and not at the next control step."""
        if self._orders_seen != self._orders.changes:
            self._orders_seen = self._orders.changes
            now, seconds = time.time(), self._runtime.settings.control_seconds
            for key, post in self._roster.posts.items():
                if post.controller.has_new_orders(now):
                    self._steps[key] = asyncio.create_task(self._step(key, now, seconds))

    async def _step(self, key: str, now: float, seconds: float) -> bool:
        """False if the lease was lacking."""
        if post := self._roster.posts.get(key):
            try:
                seen = await post.controller.step(now, seconds)
            except LeaseLostError:
                return False
            if seen.online and (error := post.controller.shortfall.error_share) is not None:
                metrics.TRACKING_ERROR.observe(error)
            if self._roster.posts.get(key) is post:
                self._outbox.add(*post.reporter.report(post.controller, seen))
        return True

    async def _renew(self) -> None:
        self._wanted = await self._leases.renew()

    async def _follow_leases(self) -> None:
        if leaving := self._wanted | (self._roster.partitions - self._leases.held):
            await self._hand_over(frozenset(leaving), for_good=False)
            self._wanted -= leaving
        if self._leases.held - self._roster.partitions:
            async with self._changing:
                before, self._roster.partitions = self._roster.partitions, self._leases.held
                try:
                    await self._roster.find_new()
                except BaseException:
                    self._roster.partitions = before
                    raise
                log.info("dispatch drives partitions %s", sorted(self._roster.partitions))

    async def _hand_over(self, partitions: frozenset[int], *, for_good: bool) -> None:
        async with self._changing:
            await self._roster.leave(partitions, time.time(), for_good=for_good)
            # If either fails, the successor waits for the lease to run out.
            for work in (self._outbox.flush, partial(self._leases.hand_back, partitions)):
                with contextlib.suppress(TimeoutError, *OUTAGES):
                    async with asyncio.timeout(FAREWELL_SECONDS):
                        await work()

    async def _sweep(self) -> None:
        async with self._changing:
            await self._roster.find_new()
        keys = list(self._roster.posts)
        for first in range(0, len(keys), SITES_PER_BATCH):
            async with self._changing:
                await self._roster.check_owners(keys[first : first + SITES_PER_BATCH])

    async def _count_devices(self) -> None:
        posts = self._roster.posts.values()
        metrics.DEVICES.set(len(posts))
        metrics.DEVICES_OFFLINE.set(sum(post.reporter.is_offline for post in posts))


async def _repeat(duty: Callable[[], Awaitable[None]], seconds: float) -> None:
    """At an even pace even through an outage, which the outbox and the handlers report."""
    task = asyncio.current_task()
    while True:
        with contextlib.suppress(*OUTAGES):
            await duty()
        if task and task.cancelling():  # A client's `wait_for` can swallow a cancellation.
            return
        await asyncio.sleep(seconds)
