"""One poll of one market: ask its feeds for what is due or missing, and pass on what is new."""

import logging
from contextlib import suppress
from dataclasses import dataclass, field

from pydantic import ValidationError

from stowatt.base.errors import StowattError, describe
from stowatt.base.plugins import PluginChoice
from stowatt.base.series import PriceSeries
from stowatt.base.timeline import DAY, HOUR, to_datetime, to_text
from stowatt.readers import NoDataError
from stowatt_prices.client import Client, Connections
from stowatt_prices.spans import Span, gaps, whole_days
from stowatt_prices.tokens import redact
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.events import Alert, PriceUpload
from stowatt_runtime.events.feeds import BACKFILL_DAYS, FeedHealth, FeedRecord
from stowatt_runtime.events.prices import Source
from stowatt_runtime.feeds import FEEDS, Feed, FeedError, reply_faults
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.feeds import read_status

log = logging.getLogger(__name__)

GRACE_SECONDS = 2 * HOUR
"""A feed whose prices are later than this has failed."""
BACKFILL_SECONDS = 6 * HOUR
"""A provider may never fill a gap in the past, so it is asked this seldom."""
LONGEST_PAUSE_SECONDS = HOUR // 2


async def poll(runtime: Runtime, connections: Connections, record: FeedRecord) -> None:
    """Safe to call at any time: a provider is asked only when its turn has come."""
    now = await runtime.clock.now()
    before = await read_status(runtime.store.documents, record)
    primary = _Attempt(runtime, connections, record, "feed", now)
    feed = await primary.run(record.feed, before.feed)
    # While the feed works, its fallback only fills what is overdue.
    limit = None if feed.failures else primary.overdue_until
    second = _Attempt(runtime, connections, record, "fallback", now, limit, primary.pages)
    fallback = await second.run(record.fallback, before.fallback)

    time = to_datetime(await runtime.clock.now())
    if (feed, fallback) != (before.feed, before.fallback):
        changes = {"feed": feed, "fallback": fallback, "time": time}
        await runtime.emit([before.model_copy(update=changes)])
    troubles = {
        code: health.last_error if health.failures else None
        for code, health in (("feed-failed", feed), ("fallback-failed", fallback))
    }
    await runtime.report(
        [Alert.of(record.tenant, record.market, *trouble, time) for trouble in troubles.items()]
    )


@dataclass
class _Attempt:
    """The part of a poll that concerns one of the market's two feeds."""

    runtime: Runtime
    connections: Connections
    record: FeedRecord
    source: Source
    now: float
    limit: int | None = None
    """Nothing is wanted from this time on."""
    on_their_way: list[PriceSeries] = field(default_factory=list)
    """Prices from a higher source that the store may not have yet."""
    pages: list[PriceSeries] = field(default_factory=list)
    overdue_until: int | None = None

    async def run(self, choice: PluginChoice | None, health: FeedHealth) -> FeedHealth:
        if choice is None:
            return FeedHealth()
        period = Feed.poll_seconds
        try:
            feed = FEEDS.create(choice)
            period, self.overdue_until = feed.poll_seconds, feed.due_until(self.now - GRACE_SECONDS)
            if health.next_poll and self.now < health.next_poll.timestamp():
                return health
            return await self._catch_up(choice.name, feed, health)
        except OUTAGES:
            raise
        except Exception as error:  # A plugin's bug must not stop other markets.
            return self._failed(choice.name, health, error, period)

    async def _catch_up(self, name: str, feed: Feed, health: FeedHealth) -> FeedHealth:
        start = int(self.now) // DAY * DAY - BACKFILL_DAYS * DAY
        end = feed.due_until(self.now)
        end = min(end, self.limit or end)
        market = self.record.tenant, self.record.market
        stored = await self.runtime.store.prices.read(*market, start, end, self.source)
        known = [stored.prices, *self.on_their_way]
        present = min(int(self.now), end)
        missing = gaps(start, end, known)
        if self.source == "feed" and not health.last_success:
            missing.append((present - 1, end))  # An earlier setting's prices may be wrong.
        backfills = not health.next_backfill or self.now >= health.next_backfill.timestamp()
        # The day before comes along, and with it the provider's corrections.
        wanted = [(max(first - DAY, start), last) for first, last in missing if last >= present]
        wanted += missing if backfills else []
        if not wanted:
            return health.model_copy(update={"failures": 0})

        faults: list[str] = []
        reply_faults.set(faults)
        await self._fetch(name, feed, whole_days(wanted, feed.timezone))
        overdue = min(feed.due_until(self.now - GRACE_SECONDS), end)
        if not any(len(one) and one.end >= overdue for one in (*known, *self.pages)):
            raise FeedError(f"it answers, but has no prices up to {to_text(overdue)}")
        update: dict[str, object] = {
            "failures": 0,
            "last_success": to_datetime(self.now),
            "next_poll": to_datetime((self.now // feed.poll_seconds + 1) * feed.poll_seconds),
        }
        if faults:  # The gaps that they leave are asked for again, like any others.
            cause = redact(f"{name}: {faults[0]}")[:500]
            log.warning("the %s of %s: %s", self.source, self.record.key, cause)
            update |= {"last_error": cause, "last_error_time": to_datetime(self.now)}
        if backfills:
            later = (self.now // BACKFILL_SECONDS + 1) * BACKFILL_SECONDS
            update["next_backfill"] = to_datetime(later)
        return health.model_copy(update=update)

    async def _fetch(self, name: str, feed: Feed, spans: list[Span]) -> None:
        client = Client(self.runtime, self.connections, name, feed, self.now)
        pages = []
        try:
            for start, end in spans:
                with suppress(NoDataError):
                    async for page in feed.fetch(client, start, end):
                        if page.currency != feed.priced_in():
                            raise FeedError(f"it gave {page.currency}, not {feed.priced_in()}")
                        if len(part := page.between(start, end)):
                            pages.append(part)
        except Exception:
            await self._publish(pages)  # What came before the failure is good.
            raise
        await self._publish(pages)

    async def _publish(self, pages: list[PriceSeries]) -> None:
        """Through the uploads' topic, so that the curve has one writer and survives a crash."""
        if not pages:
            return
        market = self.record.tenant, self.record.market
        changed, confirmed = await self.runtime.store.prices.news(*market, pages, self.source)
        uploads = [
            *PriceUpload.split(*market, changed, source=self.source),
            *PriceUpload.split(*market, confirmed, source=self.source, confirms=True),
        ]
        await self.runtime.emit(uploads)
        self.pages = pages

    def _failed(self, name: str, health: FeedHealth, error: Exception, period: int) -> FeedHealth:
        if isinstance(error, ValidationError):
            cause = describe(error, most=1)
        else:
            cause = str(error) if isinstance(error, StowattError) else repr(error)
        cause = redact(f"{name}: {cause}")[:500]
        log.warning("the %s of %s failed: %s", self.source, self.record.key, cause)
        pause = max(min(period * 2 ** min(health.failures, 16), LONGEST_PAUSE_SECONDS), period)
        retry_at = error.retry_at if isinstance(error, FeedError) else 0
        return FeedHealth(
            last_success=health.last_success,
            last_error=cause,
            last_error_time=to_datetime(self.now),
            failures=health.failures + 1,
            next_poll=to_datetime(max(self.now // period * period + pause, retry_at)),
        )
