"""Work a site's ledger out again from the earliest day that new data touches."""

from collections.abc import Callable

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY, midnight, next_day, to_datetime
from stowatt.costs import NO_CARRY
from stowatt_accounting.day import accountable, first_live_day, revised_days
from stowatt_accounting.markets import market_cache
from stowatt_accounting.open_days import OpenDays, read_open_days
from stowatt_runtime.events import Alert, Ledger, Load, Prices, Restate
from stowatt_runtime.events.meters import HISTORY_DAYS, recent_from
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.history.terms import markets_of
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.prices import MarketCache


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
    for days_open in await read_open_days(runtime.store, since, now):
        state, previous = days_open.state, days_open.previous
        key, zone, oldest, trouble = state.key, state.site.zone, first_live_day(state, now), None
        if since[key] < midnight(oldest, zone):
            old[key] = since[key]
        if key in measured and previous and next_day(previous.day) < oldest:
            old[key] = min(midnight(previous.day, zone), since[key])  # After a long silence.
        try:
            days = await _revised(runtime, days_open, markets, withdrawn.get(key, []))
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


async def _revised(
    runtime: Runtime, days: OpenDays, cache: MarketCache, withdrawn: list[int]
) -> list[Ledger]:
    state, previous, settled, stored = days
    settled = accountable(state, settled, is_opening=previous is None, withdrawn=withdrawn)
    markets, solar = await markets_of(state, cache), await runtime.store.solar.read(state)
    carry = previous.carry if previous else NO_CARRY
    return revised_days(state, settled, markets, carry, stored, solar=solar)
