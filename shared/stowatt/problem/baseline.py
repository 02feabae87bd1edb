"""The bill for a site's load without a battery."""

from datetime import date
from typing import NamedTuple

from stowatt.base.errors import InputError
from stowatt.base.frames import Frame
from stowatt.base.series import Series, pv_on
from stowatt.base.timeline import Floats, Timeline, midnight
from stowatt.problem.inputs import Prices, study_inputs
from stowatt.problem.span import usage_before
from stowatt.site import Site
from stowatt.site.flows import baseline_kw
from stowatt.tariffs import Bill, Markets, Rates, Usage
from stowatt.tariffs import bill as bill_flow


class Baseline(NamedTuple):
    bill: Bill
    rates: Rates
    grid_kw: Floats
    """The load, after any curtailment."""
    before: Usage
    """What the load before the span left to it."""

    @classmethod
    def of(cls, site: Site, markets: Markets, load: Series, timeline: Timeline) -> "Baseline":
        rates = site.rates_on(timeline, markets)
        grid_kw = baseline_kw(site, rates, load.on(timeline), pv_on(load, timeline))
        before = usage_before(site, markets, load, timeline)
        return cls(bill_flow(rates, grid_kw, before), rates, grid_kw, before)


def check_tariff_lasts(site: Site, timeline: Timeline, end_option: str) -> None:
    """A plan may outrun the tariff on estimates, but a bill may not."""
    until = site.tariff.valid_to
    if until and timeline.time_at(timeline.count - 1) >= midnight(until, site.zone):
        raise InputError(
            f"the tariff ends on {until}, before the load does; "
            f"add the next one under replaced_by, or give {end_option}{until}"
        )


def bill(
    site: Site,
    prices: Prices,
    load: Series | Frame,
    timeline: Timeline | None = None,
    *,
    start: date | None = None,
    end: date | None = None,
    pv: Series | Frame | None = None,
) -> Bill:
    """What the load costs without a battery, month by month. Peaks before the span count."""
    markets, load, timeline = study_inputs(
        site, prices, load, timeline, start=start, end=end, pv=pv
    )
    check_tariff_lasts(site, timeline, "end=")
    return Baseline.of(site, markets, load, timeline).bill
