"""The sites that this worker drives, kept in line with the store."""

import asyncio
from collections.abc import Iterable
from dataclasses import dataclass

from stowatt.base.timeline import to_datetime
from stowatt_devices.loop.controller import Controller
from stowatt_devices.loop.reporter import Reporter
from stowatt_dispatch.leases import Leases
from stowatt_dispatch.link import SiteLink
from stowatt_dispatch.outbox import Outbox
from stowatt_dispatch.refusals import Refusals
from stowatt_runtime.events import Alert, ScheduleIssued, SiteRecord
from stowatt_runtime.events.commands import Command
from stowatt_runtime.events.operations import DEVICE_ALERTS
from stowatt_runtime.orders import Orders
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.sites import SiteState


@dataclass
class Post:
    """All that a worker keeps for one site."""

    record: SiteRecord
    link: SiteLink
    controller: Controller
    reporter: Reporter


class Roster:
    """A store that has lost its data, or is being rebuilt, takes nothing away from it."""

    def __init__(self, runtime: Runtime, leases: Leases, outbox: Outbox) -> None:
        self._runtime, self._leases, self._outbox = runtime, leases, outbox
        self._refusals = Refusals(runtime.store, outbox)
        self.orders = Orders(runtime.store, self._drop_deleted)
        self.posts: dict[str, Post] = {}
        self.partitions: frozenset[int] = frozenset()
        self._retiring: dict[str, asyncio.Task[None]] = {}

    async def refresh(self, keys: Iterable[str]) -> None:
        owned = {key for key in keys if self._runtime.partition(key) in self.partitions}
        if not owned:
            return
        sites = self._runtime.store.sites
        states = await sites.read(owned, ["schedule", "telemetry"])
        changed: list[SiteState] = []
        has_freed_device = False
        for key in owned:
            state, post = states.get(key), self.posts.get(key)
            if post:
                record = state.record if state else await sites.record(key)
                if record is None or _is_older(record, post.record):
                    continue
                if state and record == post.record:
                    _update(post, state)
                    continue
                has_freed_device = True
                if not _is_same_site(record, post.record):
                    self._retire(key, await self._runtime.clock.now())
            if state and state.site.is_driven_centrally:
                changed.append(state)
            elif state and post and state.site.device == post.controller.site.device:
                await self._leave_to_agent(post)
            elif post or key in self._refusals.keys:
                await self._dismiss(key)
        await self._admit(changed)
        if has_freed_device:
            await self.refresh(self._refusals.keys - owned)

    async def check_owners(self, keys: Iterable[str]) -> None:
        """An earlier site may have reached the store late, or a name may have moved."""
        await self._refuse_taken([self.posts[key].record for key in keys if key in self.posts])

    async def find_new(self) -> None:
        devices = await self._runtime.store.documents.names("devices") if self.partitions else []
        await self.refresh(key for key in devices if key not in self.posts)

    async def leave(self, partitions: frozenset[int], now: float, *, for_good: bool) -> None:
        """Let the steps in hand end. `for_good` says that there may be no successor."""
        self.partitions -= partitions
        keys = [key for key, post in self.posts.items() if post.link.partition in partitions]
        leaving = [self.posts.pop(key).controller for key in keys]
        await asyncio.gather(
            *(one.close(now, release=for_good and one.would_run_on) for one in leaving)
        )
        await self.await_releases()

    async def await_releases(self) -> None:
        if self._retiring:
            await asyncio.wait(self._retiring.values())

    async def _admit(self, states: list[SiteState]) -> None:
        """Drive these new or changed sites, unless their device is another's."""
        if not states:
            return
        await self._refuse_taken([state.record for state in states])
        await self.orders.refresh()  # A site that is stopped must not move in its first step.
        for state in states:
            if post := self.posts.get(state.key):
                _update(post, state)
            elif state.key not in self._refusals.keys:
                await self._open(state)
            elif state.telemetry and state.telemetry.online:  # From when it was driven.
                self._refusals.show_offline(state.record, await self._runtime.clock.now())

    async def _refuse_taken(self, records: list[SiteRecord]) -> None:
        losses, now = await self._refusals.losses(records), await self._runtime.clock.now()
        rivals = {key: self.posts[key].record for key in losses if key in self.posts}
        for key, record in (rivals | {record.key: record for record in records}).items():
            self._refusals.note(record, losses.get(key), now)
            if key in losses and (post := self.posts.get(key)):
                # A device that it is leaving is its own to release; the owner's is not.
                has_moved = (
                    record.settings and record.settings.device != post.controller.site.device
                )
                self._retire(key, now, release=bool(has_moved))
                self._refusals.show_offline(record, now)

    async def _drop_deleted(self, lifted: list[Command]) -> None:
        """A deletion clears a site's stop, which may be seen here before the deletion's record."""
        keys = {f"{one.tenant}/{one.subject}" for one in lifted if one.scope == "site"}
        if groups := {(one.tenant, one.subject) for one in lifted if one.scope == "group"}:
            keys.update(
                key
                for key, post in self.posts.items()
                if (post.link.tenant, post.controller.site.group) in groups
            )
        for key in keys & self.posts.keys():
            record, post = await self._runtime.store.sites.record(key), self.posts.get(key)
            if post is None or record is None or _is_older(record, post.record):
                continue
            if not _is_same_site(record, post.record):
                await self._dismiss(key)

    async def _open(self, state: SiteState) -> None:
        if retiring := self._retiring.get(state.key):
            await asyncio.wait([retiring])
        link = SiteLink(self._runtime, self._leases, state.tenant, state.site.id)
        self.posts[state.key] = Post(
            state.record,
            link,
            Controller(link, self.orders, state.site, state.schedule, state.telemetry),
            Reporter(self._runtime.settings.telemetry_seconds, state.telemetry),
        )

    async def _leave_to_agent(self, post: Post) -> None:
        """A release would lift a stop until the agent's first step, so a stopped device is kept."""
        now = await self._runtime.clock.now()
        commands = self.orders.at(post.link.tenant, post.controller.site, now)
        self._retire(post.record.key, now, release=all(one.kind != "stop" for one in commands))

    async def _dismiss(self, key: str) -> None:
        """For a site that is deleted, or has no device for dispatch any more."""
        now, (tenant, site) = await self._runtime.clock.now(), key.split("/")
        self._retire(key, now)
        self._refusals.keys.discard(key)
        time = to_datetime(now)
        self._outbox.add([], [Alert.of(tenant, site, code, None, time) for code in DEVICE_ALERTS])

    def _retire(self, key: str, now: float, *, release: bool = True) -> None:
        """In the background, so that a dead device holds up no other site's news."""
        if post := self.posts.pop(key, None):
            post.controller.give_up()
            self._retiring[key] = asyncio.create_task(post.controller.close(now, release=release))
            self._retiring[key].add_done_callback(lambda _: self._retiring.pop(key, None))


def _update(post: Post, state: SiteState) -> None:
    controller, schedule = post.controller, state.schedule
    if schedule is None:
        if state.record.revision > post.record.revision:  # Deleted, and made again.
            controller.schedule = None
    elif controller.schedule is None or not _is_older(schedule, controller.schedule):
        controller.schedule = schedule
    post.record, controller.site = state.record, state.site


def _is_same_site(later: SiteRecord, earlier: SiteRecord) -> bool:
    """False once it has been deleted, even if its id is in use again."""
    return later.settings is not None and later.succession == earlier.succession


def _is_older(one: SiteRecord | ScheduleIssued, other: SiteRecord | ScheduleIssued) -> bool:
    """Revisions start again in an empty store, and clocks differ, so both must say so."""
    return one.revision < other.revision and one.time <= other.time
