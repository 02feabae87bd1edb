"""This gateway's agents, kept in line with the store.

Five times a second it asks Redis what has changed for anyone, so an idle agent costs nothing.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from http import HTTPStatus
from itertools import islice

from stowatt.base.timeline import to_datetime
from stowatt_gateway.edge.admission import refusal_of
from stowatt_gateway.edge.intake import Intake
from stowatt_gateway.edge.session import Session
from stowatt_gateway.edge.stop_lines import StopLines
from stowatt_runtime.edge_protocol import Hello, Pace, RefusedError, Status
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.events import Alert
from stowatt_runtime.events.access import ApiKey
from stowatt_runtime.events.commands import Command
from stowatt_runtime.events.operations import SECOND_AGENT
from stowatt_runtime.kafka.standby import Standby
from stowatt_runtime.orders import Orders
from stowatt_runtime.runtime import SITES_PER_BATCH, Runtime
from stowatt_runtime.store.agents import HEARTBEAT_SECONDS, Agents, Connection

log = logging.getLogger(__name__)

POLL_SECONDS = 0.2
SWEEP_SECONDS = 1800
"""How often every agent's orders are read again, in case a failover of Redis has lost news."""
RESERVED_SECONDS = 90
"""A gateway that has just started keeps each site this long for the agent that had it last."""
_GATHER_SECONDS_PER_AGENT, _LONGEST_GATHER_SECONDS = 0.0002, 1.0
_TAKEN = "another agent is connected for this site"


class Hub:
    def __init__(self, runtime: Runtime, standby: Standby) -> None:
        self.runtime, self.agents = runtime, Agents(runtime.store)
        self.intake = Intake(runtime, self._gather_seconds)
        self.is_closing = False
        settings = runtime.settings
        self._pace = Pace(
            control_seconds=settings.control_seconds,
            sample_seconds=settings.telemetry_seconds,
            report_seconds=settings.seconds_between_edge_reports,
        )
        self._id, self._began = secrets.token_hex(8), time.monotonic()
        self._orders, self._orders_seen = Orders(runtime.store, self._drop_deleted), 0
        self.stop_lines = StopLines(runtime, standby, self._orders)
        self._sessions: dict[str, Session] = {}
        self._stale: dict[str, None] = {}
        """The keys of the sessions that may have news."""
        self._unwritten: dict[str, Connection] = {}
        self._reading = asyncio.Lock()
        self._news_after, self._swept_at, self._beat_at = 0.0, time.monotonic(), 0.0

    async def join(self, key: ApiKey, hello: Hello) -> Session:
        connection = Connection(
            session=secrets.token_hex(8),
            gateway=self._id,
            instance=hello.instance,
            key_sha256=key.sha256,
            version=hello.version,
            since=time.time(),
            status=hello.status,
        )
        session = Session(key, connection, self._pace)
        if hello.site not in (None, session.key):
            cause = f"the state folder is another site's; give {key.site} an empty one"
            raise RefusedError(HTTPStatus.UNPROCESSABLE_ENTITY, cause)
        await self._beat()
        if left := self._unwritten.get(session.key):
            await self.agents.update([(session.key, left)])
        is_reserved = time.monotonic() - self._began < RESERVED_SECONDS
        if not await self.agents.claim(session.key, connection, is_reserved=is_reserved):
            now = to_datetime(await self.runtime.clock.now())
            alert = Alert.of(session.tenant, session.site_id, "agent-duplicate", SECOND_AGENT, now)
            await self.runtime.report([alert])
            raise RefusedError(HTTPStatus.CONFLICT, _TAKEN)
        if replaced := self._sessions.get(session.key):
            replaced.end(RefusedError(HTTPStatus.CONFLICT, _TAKEN))
        self._sessions[session.key], self._stale[session.key] = session, None
        return session

    def leave(self, session: Session) -> None:
        if self._sessions.get(session.key) is session:
            del self._sessions[session.key]
            if not self.is_closing:  # Otherwise the site stays reserved for this agent.
                self._note(session, has_left=True, since=time.time())

    def note_status(self, session: Session, status: Status) -> None:
        if self._sessions.get(session.key) is session:
            self._note(session, status=status)

    async def brief(self, keys: Iterable[str]) -> None:
        """Send these sites' agents what has changed, or end those that may no longer be served."""
        async with self._reading:  # Or an older reading could be sent after a newer one.
            sessions = [self._sessions[key] for key in keys if key in self._sessions]
            store, keys = self.runtime.store, [one.key for one in sessions]
            await self._orders.refresh()
            states = await store.sites.read(keys, ["schedule"])
            digests = [one.api_key.sha256 for one in sessions]
            api_keys = await store.documents.get(ApiKey, "keys", digests)
            latest = await self.agents.connections(keys)
            now = await self.runtime.clock.now()
            for session, api_key, holder in zip(sessions, api_keys, latest, strict=True):
                state = states.get(session.key)
                self._await_expiry(session, api_key or session.api_key)
                record = state.record if state else None
                if refusal := refusal_of(session.api_key, record, holder):
                    session.end(refusal)
                elif holder and holder.session != session.connection.session:
                    session.end(RefusedError(HTTPStatus.CONFLICT, _TAKEN))
                elif state:
                    session.brief(state, self._orders.of(session.tenant), now)

    async def run(self) -> None:
        """Each duty has a task of its own, so that new schedules for all never hold up a stop."""
        try:
            async with asyncio.TaskGroup() as tasks:
                for duty in (
                    self._fetch_commands,
                    self._pass_on_commands,
                    self._pass_on_news,
                    self._write_connections,
                    self.intake.run,
                    self.stop_lines.close_when_redis_is_back,
                ):
                    tasks.create_task(self._repeat(duty))
                tasks.create_task(self._orders.listen(self.runtime))
        finally:
            if self._beat_at:
                with suppress(TimeoutError, *OUTAGES):
                    async with asyncio.timeout(1):
                        await self.agents.beat(self._id, is_last=True)

    async def _repeat(self, duty: Callable[[], Awaitable[None]]) -> None:
        task = asyncio.current_task()
        while not (task and task.cancelling()):  # A client's `wait_for` can swallow a cancellation.
            try:
                if self._sessions or self._unwritten or self.stop_lines.open:
                    await duty()
            except OUTAGES:  # Redis may come back with less than it had.
                self._swept_at = -SWEEP_SECONDS
            except Exception:
                log.exception("serving the edge agents failed, and goes on")
            await asyncio.sleep(POLL_SECONDS)

    async def _fetch_commands(self) -> None:
        await self._orders.refresh()
        await self._pass_on_commands()

    async def _pass_on_commands(self) -> None:
        if self._orders_seen != (changes := self._orders.changes):
            now = await self.runtime.clock.now()
            for session in self._sessions.values():
                session.command(self._orders.of(session.tenant), now)
            self.stop_lines.pass_on(now)
            self._orders_seen = changes

    async def _pass_on_news(self) -> None:
        is_sweep = time.monotonic() - self._swept_at > SWEEP_SECONDS
        keys, self._news_after = await self.agents.news(0 if is_sweep else self._news_after)
        if is_sweep:
            self._swept_at, keys = time.monotonic(), list(self._sessions)
            self._unwritten |= {key: one.connection for key, one in self._sessions.items()}
        self._stale |= dict.fromkeys(key for key in keys if key in self._sessions)
        while keys := list(islice(self._stale, SITES_PER_BATCH)):
            for key in keys:
                del self._stale[key]
            await self.brief(keys)

    async def _write_connections(self) -> None:
        await self._beat()
        while some := list(islice(self._unwritten.items(), SITES_PER_BATCH)):
            await self.agents.update(some)
            for key, written in some:
                if self._unwritten.get(key) is written:
                    del self._unwritten[key]

    async def _beat(self) -> None:
        if time.monotonic() - self._beat_at > HEARTBEAT_SECONDS:
            await self.agents.beat(self._id)
            self._beat_at = time.monotonic()

    async def _drop_deleted(self, lifted: list[Command]) -> None:
        """A deletion clears a site's stop, which may be seen here before the deletion's news."""
        for key in {f"{one.tenant}/{one.subject}" for one in lifted if one.scope == "site"}:
            if session := self._sessions.get(key):
                record = await self.runtime.store.sites.record(key)
                if refusal := refusal_of(session.api_key, record, None):
                    session.end(refusal)

    def _await_expiry(self, session: Session, api_key: ApiKey) -> None:
        if api_key.expires and not session.api_key.expires:
            seconds = api_key.expires.timestamp() - time.time() + 1
            asyncio.get_running_loop().call_later(seconds, self._stale.setdefault, session.key)
        session.api_key = api_key

    def _note(self, session: Session, **changes: object) -> None:
        session.connection = session.connection.model_copy(update=changes)
        self._unwritten[session.key] = session.connection

    def _gather_seconds(self) -> float:
        return min(len(self._sessions) * _GATHER_SECONDS_PER_AGENT, _LONGEST_GATHER_SECONDS)
