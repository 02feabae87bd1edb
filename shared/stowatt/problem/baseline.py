"""The bill for a site's load without a battery."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.frames import Frame
from stowatt.base.series import Series, pv_on
from stowatt.base.timeline import Floats, Timeline, midnight
from stowatt.problem.inputs import Prices, study_inputs
from stowatt.problem.span import history_notes, usage_before
from stowatt.site import Site
from stowatt.site.flows import baseline_kw, solar_notes
from stowatt.tariffs import Bill, Markets, Rates
from stowatt.tariffs import bill as bill_flow
from stowatt.tariffs.cycle import BillingMonth


class Baseline(NamedTuple):
    bill: Bill
    rates: Rates
    grid_kw: Floats
    """The load, after any curtailment."""

    @classmethod
    def of(cls, site: Site, markets: Markets, load: Series, timeline: Timeline) -> "Baseline":
        rates = site.rates_on(timeline, markets)
        load_kw, pv_kw = load.on(timeline), pv_on(load, timeline)
        grid_kw = baseline_kw(site, rates, load_kw, pv_kw)
        before = usage_before(site, markets, load, timeline)
        result = bill_flow(rates, grid_kw, before)
        notes = (
            *_bill_notes(result, rates, load_kw),
            *history_notes(site, rates, before),
            *solar_notes(site, load_kw, pv_kw),
        )
        return cls(replace(result, notes=notes), rates, grid_kw)


def is_whole(month: BillingMonth, rates: Rates) -> bool:
    closing = rates.tariff.cycle.closing(month.first_day)
    seconds = midnight(closing, rates.zone) - midnight(month.first_day, rates.zone)
    return bool(month.span.stop - month.span.start >= seconds // rates.timeline.seconds)


def _bill_notes(result: Bill, rates: Rates, load_kw: Floats) -> Iterator[str]:
    tariff, count = rates.tariff, rates.timeline.count
    if partial := [month.name for month in rates.months if not is_whole(month, rates)]:
        yield (
            f"Only part of {' and '.join(partial)} is billed: fixed and minimum charges count "
            "pro rata, demand charges and tier limits in full."
        )
    if tariff.billing_day > 1:
        yield f"Each month runs from its day {tariff.billing_day} into the next month."
    if carried := result.months[-1].carried_credit:
        yield f"A credit of {carried:,.2f} {tariff.currency} is carried on."
    if missing := np.count_nonzero(np.isnan(load_kw)):
        yield f"The load is missing in {missing} of {count} intervals; they add no energy or peak."
    if estimated := np.count_nonzero(rates.estimated):
        yield f"Prices are estimates in {estimated} of {count} intervals."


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
