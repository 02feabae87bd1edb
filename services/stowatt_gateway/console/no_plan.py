"""Say why a site has no plan. The planner reports only what stops it once it has a forecast."""

from collections.abc import Iterator

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY
from stowatt.rolling import horizon
from stowatt.tariffs import Markets
from stowatt.tariffs.price_estimates import HISTORY_DAYS
from stowatt_runtime.events import Alert
from stowatt_runtime.history.terms import markets_of
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.prices import MarketCache
from stowatt_runtime.store.sites import SiteState

_NO_LOAD = "Its load is not known: it needs recent meter readings, or a forecast."
_NOT_YET = "It has prices and a load, but the planner has not yet answered."


async def reasons_for_no_plan(runtime: Runtime, state: SiteState, now: float) -> list[str]:
    """None for a site that has a plan for now, or no battery to plan for."""
    site, schedule = state.site, state.schedule
    if site.battery is None or (schedule and schedule.timeline.index_at(now) is not None):
        return []
    end = horizon(site, now, site.meter.interval_minutes).end + DAY
    cache = MarketCache(runtime.store.prices, int(now) - (HISTORY_DAYS + 1) * DAY, end)
    reasons = list(_price_faults(state, await markets_of(state, cache), now))
    if state.forecast_at(now) is None:
        reasons.append(_NO_LOAD)
    failures = [f"{site.id}/plan-failed", *([f"{site.group}/group-failed"] if site.group else [])]
    alerts = await runtime.store.documents.get(Alert, f"alerts:{state.tenant}", failures)
    return reasons or [one.message for one in alerts if one and one.active] or [_NOT_YET]


def _price_faults(state: SiteState, markets: Markets, now: float) -> Iterator[str]:
    site = state.site
    try:
        site.rates_on(horizon(site, now, site.meter.interval_minutes), markets)
    except InputError as error:
        cause = str(error)
        yield f"{cause[0].upper()}{cause[1:]}."
