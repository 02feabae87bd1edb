"""Which tariff and battery a site had when, and the prices that followed from them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.timeline import Bools, Floats, Timeline
from stowatt.battery import Battery
from stowatt.tariffs import Markets, Tariff, rates_on
from stowatt_runtime.store.prices import MarketCache
from stowatt_runtime.store.sites import SiteState


class IntervalPrices(NamedTuple):
    import_per_kwh: Floats
    export_per_kwh: Floats
    price_estimated: Bools


def terms_on(
    state: SiteState, timeline: Timeline
) -> Iterator[tuple[slice, Tariff, Battery | None]]:
    """Split a timeline by the tariff and the battery in force at each interval's start."""
    start, site = timeline.start, state.site
    earlier = state.record.earlier_terms
    periods = [(int(one.until.timestamp()), one.tariff, one.battery) for one in earlier]
    for until, tariff, battery in [*periods, (timeline.end, site.tariff, site.battery)]:
        span = timeline.starting_in(start, until)
        if span.start < span.stop:
            yield span, tariff, battery
        start = max(start, until)


async def markets_of(state: SiteState, cache: MarketCache) -> Markets:
    """Every market that the site follows, or has followed."""
    tariffs = [state.site.tariff, *(terms.tariff for terms in state.record.earlier_terms)]
    names = {name for tariff in tariffs for name in tariff.markets}
    return {name: (await cache.get(state.tenant, name)).prices for name in names}


def prices_on(state: SiteState, timeline: Timeline, markets: Markets) -> IntervalPrices:
    """NaN where the tariff cannot price an interval, as when its market has no prices yet."""
    imports, exports = np.full((2, timeline.count), np.nan)
    estimated = np.zeros(timeline.count, dtype=np.bool_)
    for span, tariff, _ in terms_on(state, timeline):
        with suppress(InputError):
            rates = rates_on(timeline.part(span), tariff, state.site.zone, markets)
            imports[span], exports[span] = rates.import_per_kwh, rates.export_per_kwh
            estimated[span] = rates.estimated
    return IntervalPrices(imports, exports, estimated)
