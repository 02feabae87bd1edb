"""Work a site's ledger out again from the earliest day that new data touches."""

from collections.abc import Callable
from datetime import date

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY, HOUR, local_date, midnight, next_day, to_datetime
from stowatt.costs import NO_CARRY
from stowatt_accounting.day import accountable, first_live_day, revised_days
from stowatt_accounting.drafts import with_drafts
from stowatt_accounting.markets import market_cache
from stowatt_runtime.events import Alert, Ledger, Load, Prices, Restate
from stowatt_runtime.events.meters import HISTORY_DAYS, recent_from
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.history.terms import markets_of
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.prices import MarketCache
from stowatt_runtime.store.sites import SiteState


async def spread_price_changes(runtime: Runtime, changes: list[Prices]) -> None:
    now = await runtime.clock.now()
    for change in changes:
        since = change.intervals[0].start
        if since.timestamp() < now:
            sites = await runtime.store.documents.names(f"followers:{change.key}")
            sites += await runtime.store.documents.names(f"past-followers:{change.key}")
            await runtime.fan_out(Restate, change.tenant, sites, since=since)


async def restate(
    runtime: Runtime, events: list[Load | Restate], on_old_days: Callable[[], None] = lambda: None
) -> None:
    """Days beyond those in Redis are left in a backlog, of which `on_old_days` is told."""
    now = await runtime.clock.now()
    since: dict[str, float] = {}
    unwritten: dict[str, float] = {}
    withdrawn: dict[str, list[int]] = {}
    for event in events:
        if isinstance(event, Load) and None in event.load_kw:
            starts = zip(event.timeline.starts.tolist(), event.load_kw, strict=True)
            withdrawn.setdefault(event.key, []).extend(at for at, kw in starts if kw is None)
        time = (event.start if isinstance(event, Load) else event.since).timestamp()
        in_redis = time if isinstance(event, Load) else max(time, recent_from(now))
        for key in event.site_keys:
            since[key] = min(time, since.get(key, now))
            unwritten[key] = min(in_redis, unwritten.get(key, now))
    await Backlog(runtime, "intervals").add(unwritten)

    markets = market_cache(runtime, now - HISTORY_DAYS * DAY, now)
    measured = {event.key for event in events if isinstance(event, Load)}
    entries, alerts, old, revised = [], [], {}, {}
    for key, state in (await runtime.store.sites.read(since)).items():
        zone, oldest, trouble = state.site.zone, first_live_day(state, now), None
        previous = await _day_to_follow(runtime, state, since[key], now)
        if since[key] < midnight(oldest, zone):
            old[key] = since[key]
        if key in measured and previous and next_day(previous.day) < oldest:
            old[key] = min(midnight(previous.day, zone), since[key])  # After a long silence.
        try:
            days, stored = await _live_days(
                runtime, state, markets, previous, now, withdrawn.get(key, [])
            )
            days = with_drafts(days, stored, is_fresh=since[key] > now - HOUR)
        except InputError as error:
            # The intervals are kept, and are costed once the prices or the settings allow it.
            days, trouble = [], f"The ledger is behind: {error}"
        entries += days
        revised[key] = min([since[key], *(midnight(one.day, zone) for one in days[:1])])
        alerts.append(Alert.about(state.record, "ledger-behind", trouble, to_datetime(now)))
    # Noted before as well as after: a second delivery would find these days unchanged.
    await Backlog(runtime, "ledger").add(revised)
    await runtime.emit(entries)
    await Backlog(runtime, "ledger").add(revised)
    await runtime.report(alerts)
    if old:
        await Backlog(runtime, "restatements").add(old)
        on_old_days()


async def _day_to_follow(
    runtime: Runtime, state: SiteState, since: float, now: float
) -> Ledger | None:
    """The last ledger day that stays as it is."""
    book, oldest = runtime.store.ledger, first_live_day(state, now)
    previous = await book.before(state.key, max(local_date(since, state.site.zone), oldest))
    if previous and previous.settled_intervals < previous.intervals and previous.day >= oldest:
        return await book.before(state.key, previous.day)  # It may have ended since.
    return previous


async def _live_days(
    runtime: Runtime,
    state: SiteState,
    cache: MarketCache,
    previous: Ledger | None,
    now: float,
    withdrawn: list[int],
) -> tuple[list[Ledger], dict[date, Ledger]]:
    """The revised days and the stored ones. Days that could not be costed before are caught up."""
    site, oldest = state.site, first_live_day(state, now)
    start = midnight(max(oldest, next_day(previous.day)) if previous else oldest, site.zone)
    end, minutes = max(start + 1, int(now) + DAY), site.meter.interval_minutes
    settled = await runtime.store.history.read(state.key, start, end, minutes)
    settled = accountable(state, settled, is_opening=previous is None, withdrawn=withdrawn)
    days = [day for day, _ in settled.timeline.days(site.zone)]
    stored = {entry.day: entry for entry in await runtime.store.ledger.read(state.key, days)}
    markets = await markets_of(state, cache)
    carry = previous.carry if previous else NO_CARRY
    solar = await runtime.store.solar.read(state)
    return revised_days(state, settled, markets, carry, stored, solar=solar), stored
