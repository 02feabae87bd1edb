"""Work a site's ledger out again from the earliest day that new data touches."""

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY, local_date, midnight, next_day, to_datetime
from stowatt.costs import NO_CARRY
from stowatt.tariffs.price_estimates import HISTORY_DAYS as PRICE_HISTORY_DAYS
from stowatt_accounting.day import cost_day
from stowatt_runtime.events import Alert, Ledger, Load, Prices, Restate
from stowatt_runtime.events.meters import HISTORY_DAYS
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.history import Settled
from stowatt_runtime.store.prices import MarketCache
from stowatt_runtime.store.sites import SiteState


async def spread_price_changes(runtime: Runtime, changes: list[Prices]) -> None:
    now = await runtime.clock.now()
    for change in changes:
        since = change.intervals[0].start
        if since.timestamp() < now:
            sites = await runtime.store.documents.names(f"followers:{change.key}")
            await runtime.fan_out(Restate, change.tenant, sites, since=since)


async def restate(runtime: Runtime, events: list[Load | Restate]) -> None:
    now = await runtime.clock.now()
    since: dict[str, float] = {}
    withdrawn: dict[str, list[int]] = {}
    for event in events:
        if isinstance(event, Load) and None in event.load_kw:
            starts = zip(event.timeline.starts.tolist(), event.load_kw, strict=True)
            withdrawn.setdefault(event.key, []).extend(at for at, kw in starts if kw is None)
        time = event.start if isinstance(event, Load) else event.since
        for key in event.site_keys:
            since[key] = max(min(time.timestamp(), since.get(key, now)), now - HISTORY_DAYS * DAY)

    first = int(now) - (HISTORY_DAYS + PRICE_HISTORY_DAYS + 2) * DAY
    markets = MarketCache(runtime.store.prices, first, int(now) + 2 * DAY)
    entries, alerts = [], []
    for key, state in (await runtime.store.sites.read(since)).items():
        trouble = None
        try:
            entries += await _revised_days(
                runtime, state, markets, since[key], now, withdrawn.get(key, [])
            )
        except InputError as error:
            # The intervals are kept, and are costed once the prices or the settings allow it.
            trouble = f"The ledger is behind: {error}"
        alerts.append(Alert.about(state.record, "ledger-behind", trouble, to_datetime(now)))
    await runtime.emit(entries)
    await runtime.report(alerts)


async def _revised_days(
    runtime: Runtime,
    state: SiteState,
    cache: MarketCache,
    since: float,
    now: float,
    withdrawn: list[int],
) -> list[Ledger]:
    """Later days follow too, since a day hands its peaks and its ageing on to the next."""
    site, book, zone = state.site, runtime.store.ledger, state.site.zone
    previous = await book.before(state.key, local_date(since, zone))
    oldest = local_date(now - HISTORY_DAYS * DAY, zone)
    if previous and previous.settled_intervals < previous.intervals and previous.day >= oldest:
        previous = await book.before(state.key, previous.day)  # It may have ended since.
    # Days that could not be costed when their intervals settled are caught up as well.
    first = max(oldest, next_day(previous.day)) if previous else oldest
    settled = await _accountable(
        runtime, state, midnight(first, zone), now, previous is None, withdrawn
    )
    days = list(settled.timeline.days(zone))
    stored = {entry.day: entry for entry in await book.read(state.key, [day for day, _ in days])}
    earlier = state.record.earlier_terms
    tariffs = [site.tariff, *(terms.tariff for terms in earlier)]
    names = {name for tariff in tariffs for name in tariff.markets}
    markets = {name: (await cache.get(state.tenant, name)).prices for name in names}

    carry, revised = previous.carry if previous else NO_CARRY, []
    for day, span in days:
        old = stored.get(day)
        entry = Ledger(
            tenant=state.tenant,
            site=site.id,
            day=day,
            revision=old.revision if old else state.record.ledger_revisions_after,
            intervals=(midnight(next_day(day), zone) - midnight(day, zone))
            // settled.timeline.seconds,
            **cost_day(site, earlier, settled.part(span), markets, carry),
        )
        if entry != old:
            revised.append(entry.model_copy(update={"revision": entry.revision + 1}))
        carry = entry.carry
    return revised


async def _accountable(
    runtime: Runtime,
    state: SiteState,
    start: int,
    now: float,
    is_opening: bool,
    withdrawn: list[int],
) -> Settled:
    """From `start` to the last settled interval. A new ledger opens with the first one.

    Intervals that were `withdrawn` count as well, so that the day which billed them is restated.
    """
    meter = state.site.meter
    if meter.accounted_from:
        start = max(start, int(meter.accounted_from.timestamp()))
    end = max(start + 1, int(now) + DAY)
    settled = await runtime.store.history.read(state.key, start, end, meter.interval_minutes)
    counted = ~np.isnan(settled.grid_kw)
    if withdrawn:
        counted |= np.isin(settled.timeline.starts, withdrawn)
    known = np.flatnonzero(counted).tolist()
    return settled.part(slice(known[0] if is_opening else 0, known[-1] + 1) if known else slice(0))
