"""The prices that costing a span needs."""

from stowatt.base.timeline import DAY
from stowatt.tariffs.price_estimates import HISTORY_DAYS as PRICE_HISTORY_DAYS
from stowatt_runtime.history.prices import all_prices
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.prices import MarketCache


def market_cache(runtime: Runtime, start: float, end: float) -> MarketCache:
    """With the days before the span, from which an absent price is estimated."""
    first = int(start) - (PRICE_HISTORY_DAYS + 2) * DAY
    return MarketCache(all_prices(runtime), first, int(end) + 2 * DAY)
