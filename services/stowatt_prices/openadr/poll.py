"""One poll of one program: read its events, follow them, and report."""

import asyncio
import json
import logging

from stowatt.base.errors import StowattError
from stowatt.base.timeline import DAY, to_datetime
from stowatt.openadr.translation import AHEAD_DAYS, translate
from stowatt.openadr.wire import WireProgram
from stowatt_prices.openadr.groups import ProgramGroup
from stowatt_prices.openadr.markets import feed_markets
from stowatt_prices.openadr.outcomes import next_outcomes
from stowatt_prices.openadr.reporting import Reporter
from stowatt_prices.openadr.server import Listing, Server
from stowatt_prices.pollers import Pollers
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.events import Alert
from stowatt_runtime.events.openadr import ProgramHealth, ProgramRecord, ProgramStatus
from stowatt_runtime.feeds import FeedError
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.openadr import read_health, read_outcomes, read_record

log = logging.getLogger(__name__)

FAILURES_TO_ALERT = 3
_LONG_PAUSE_SECONDS = 900
"""A server that asks for a longer one raises the alert at once."""


class ProgramPollers(Pollers):
    index = "programs"

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime)
        self._servers: dict[str, Server] = {}

    async def look(self, key: str) -> float | None:
        runtime = self._runtime
        if not (record := await read_record(runtime.store.documents, key)):
            return None
        now, program = int(await runtime.clock.now()), record.settings
        for group in record.former_groups:
            await ProgramGroup(runtime, record, group, now).release()
        if not program:
            self._servers.pop(key, None)
            await _alert(runtime, record, None)
            return None
        if key not in self._servers or self._servers[key].program != program:
            self._servers[key] = Server(runtime, self.connections, record.tenant, program)
        await _Poll(runtime, self._servers[key], record, now).run()
        return program.poll_seconds


class _Poll:
    def __init__(self, runtime: Runtime, server: Server, record: ProgramRecord, now: int) -> None:
        self._runtime, self._server, self._record, self._now = runtime, server, record, now
        self._program = server.program
        self._cache = f"{runtime.store.prefix}:openadr-listing:{record.key}:{server.program.origin}"

    async def run(self) -> None:
        """While the server fails, the events that it last listed go on being followed."""
        health = await read_health(self._runtime.store.documents, self._record)
        listing, failure = await self._last_listing(), None
        is_due = not (health.failures and health.next_poll) or (
            self._now >= health.next_poll.timestamp()
        )
        try:
            if is_due:
                listing = await self._fetch(listing)
        except OUTAGES:
            raise
        except Exception as error:
            failure = error
        try:
            if listing:
                failure = await self._follow(listing, is_due and not failure) or failure
        except OUTAGES:
            raise
        except Exception as error:  # A fault of ours must be seen as much as the server's.
            failure = error
        if is_due:
            await self._conclude(health, failure)

    async def _last_listing(self) -> Listing | None:
        if not (stored := await self._runtime.store.redis.get(self._cache)):
            return None
        events, program = json.loads(stored)
        return Listing(events=events, program=WireProgram.read(program))

    async def _fetch(self, last: Listing | None) -> Listing:
        listing = await self._server.listing(last)
        stored = json.dumps([listing.events, listing.program.model_dump(by_alias=True)])
        await self._runtime.store.redis.set(self._cache, stored, ex=AHEAD_DAYS * DAY)
        return listing

    async def _follow(self, listing: Listing, may_report: bool) -> FeedError | None:
        """Returns why a report failed, if one did."""
        runtime, record, program, now = self._runtime, self._record, self._program, self._now
        before = await read_outcomes(runtime.store.documents, record, program)
        anchors = {one.id: one.anchor for one in before.events}
        events, defaults = [*listing.events.values()], listing.program.payload_descriptors
        translation = await asyncio.to_thread(translate, events, program, now, defaults, anchors)
        await feed_markets(runtime, record.tenant, program, translation, now)
        group = ProgramGroup(runtime, record, program.group, now) if program.group else None
        if group:
            await group.follow(translation)
        called = await group.called(now) if group else {}
        outcomes, failure = next_outcomes(before.events, translation.verdicts, called, now), None
        if group and may_report:
            reporter = Reporter(runtime, self._server, record.tenant, group, now)
            earliest = translation.span[0]
            for index, outcome in enumerate(outcomes):
                for request in [] if outcome.deleted else translation.verdicts[outcome.id].requests:
                    outcomes[index] = await reporter.report(outcomes[index], request, earliest)
            failure = reporter.failure
        if outcomes != before.events:
            changes = {
                "events": outcomes,
                "revision": before.revision + 1,
                "time": to_datetime(now),
            }
            await runtime.emit([before.model_copy(update=changes)])
        return failure

    async def _conclude(self, health: ProgramHealth, failure: Exception | None) -> None:
        record, time = self._record, to_datetime(self._now)
        retry_at = failure.retry_at if isinstance(failure, FeedError) else 0
        next_poll = to_datetime(max(self._now + self._program.poll_seconds, retry_at))
        changes: dict[str, object] = {"failures": 0, "last_success": time}
        if failure:
            cause = (str(failure) if isinstance(failure, StowattError) else repr(failure))[:500]
            log.warning("OpenADR program %s: %s", record.key, cause)
            changes = {
                "failures": health.failures + 1,
                "last_error": cause,
                "last_error_time": time,
            }
        health = health.model_copy(update=changes | {"next_poll": next_poll})
        about = record.model_dump(include={"tenant", "program", "revision"})
        finished = to_datetime(await self._runtime.clock.now())
        await self._runtime.emit([ProgramStatus(**about, time=finished, health=health)])
        if not failure:
            await _alert(self._runtime, record, None)
        elif health.failures >= FAILURES_TO_ALERT or retry_at > self._now + _LONG_PAUSE_SECONDS:
            trouble = f"Its server keeps failing, and the last events stand: {health.last_error}"
            await _alert(self._runtime, record, trouble)


async def _alert(runtime: Runtime, record: ProgramRecord, trouble: str | None) -> None:
    time = to_datetime(await runtime.clock.now())
    await runtime.report([Alert.of(record.tenant, record.program, "openadr-failed", trouble, time)])
