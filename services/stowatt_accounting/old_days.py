"""Work out again the ledger days that are older than the handlers reach, from the history."""

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY, local_date, midnight, to_datetime
from stowatt.costs import NO_CARRY
from stowatt_accounting.archive.intervals import reprice
from stowatt_accounting.day import accountable, first_live_day, revised_days
from stowatt_accounting.markets import market_cache
from stowatt_runtime.events import Alert, Ledger, Restate
from stowatt_runtime.events.meters import recent_from
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.history.intervals import first_held, read_past
from stowatt_runtime.history.ledger import read_ledger
from stowatt_runtime.history.tables import in_thread
from stowatt_runtime.history.terms import markets_of
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.sites import SiteState

_DAYS_AT_ONCE = 200


async def restate_old_days(runtime: Runtime, state: SiteState, since: float) -> None:
    """The handlers then take the ledger on from the last of those days, with its peaks."""
    now, held_from = await runtime.clock.now(), await first_held(runtime, state)
    if held_from is None:
        return
    start, live_from = (
        max(int(since), held_from),
        midnight(first_live_day(state, now), state.site.zone),
    )
    if start >= live_from:
        return
    if start < recent_from(now):
        await reprice(runtime, state, start, recent_from(now))

    trouble, revised = None, []
    try:
        revised = await _revised(runtime, state, start, live_from, now)
    except InputError as error:
        trouble = f"Earlier intervals are kept, but cannot be costed: {error}"
    await runtime.report(
        [Alert.about(state.record, "backfill-unbilled", trouble, to_datetime(now))]
    )
    for first in range(0, len(revised), _DAYS_AT_ONCE):
        await runtime.emit(revised[first : first + _DAYS_AT_ONCE])
    await Backlog(runtime, "ledger").add({state.key: 0})
    if state.site.group:
        await Backlog(runtime, "deliveries").add({f"{state.tenant}/{state.site.group}": start})
    await runtime.fan_out(Restate, state.tenant, [state.site.id], since=to_datetime(live_from))


async def _revised(
    runtime: Runtime, state: SiteState, start: int, end: int, now: float
) -> list[Ledger]:
    zone, entries = state.site.zone, await read_ledger(runtime, state)
    # The day before is costed again too, since it may have been the ledger's unfinished last one.
    before = [entry for entry in entries if entry.day < local_date(start, zone)]
    first_day = before.pop().day if before else local_date(start, zone)
    start = midnight(first_day, zone)
    past = await read_past(runtime, state, start, int(now) + DAY)
    settled = accountable(state, past.settled, is_opening=not before)
    settled = settled.part(settled.timeline.starting_in(start, end))
    markets = await markets_of(state, market_cache(runtime, start, now))
    carry, stored = before[-1].carry if before else NO_CARRY, {one.day: one for one in entries}
    return await in_thread(revised_days, state, settled, markets, carry, stored, is_old=True)
