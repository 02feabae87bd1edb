"""Cost one day of settled intervals."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stowatt.ageing import expected_life_years, state_of_health
from stowatt.base.timeline import Floats, Timeline
from stowatt.battery import Battery
from stowatt.costs import COST_NAMES, Carry, account
from stowatt.site import Site
from stowatt.tariffs import Markets, Tariff, rates_on
from stowatt_runtime.events.settings import EarlierTerms
from stowatt_runtime.store.history import Settled

_DIGITS = 6


def cost_day(
    site: Site, earlier: tuple[EarlierTerms, ...], day: Settled, markets: Markets, carry: Carry
) -> dict[str, Any]:
    """The figures of a ledger day, or of as much of it as has passed."""
    timeline, grid_kw = day.timeline, day.grid_kw
    known = ~np.isnan(grid_kw)
    load_kw, battery_kw = (np.where(known, flow, np.nan) for flow in (day.load_kw, day.battery_kw))

    figures = dict.fromkeys((*COST_NAMES, "baseline_demand_cost"), 0.0)
    estimated_prices = 0
    for span, tariff, battery in _terms(site, earlier, timeline):
        rates = rates_on(timeline.part(span), tariff, site.zone, markets)
        costs, carry = account(
            battery, rates, load_kw[span], battery_kw[span], carry, soc=day.soc[span]
        )
        for name in figures:
            figures[name] += getattr(costs, name)
        estimated_prices += int(np.count_nonzero(rates.estimated & known[span]))

    def energy_kwh(power_kw: Floats) -> float:
        return float(np.fmax(power_kw, 0).sum()) * timeline.hours

    figures |= {
        "charged_kwh": energy_kwh(battery_kw),
        "discharged_kwh": energy_kwh(-battery_kw),
        "imported_kwh": energy_kwh(grid_kw),
        "exported_kwh": energy_kwh(-grid_kw),
        "peak_kw": float(np.fmax.reduce(grid_kw, initial=0)),
        "baseline_peak_kw": float(np.fmax.reduce(load_kw, initial=0)),
    }
    return {name: round(value, _DIGITS) + 0.0 for name, value in figures.items()} | {
        "currency": site.tariff.currency,
        "settled_intervals": np.count_nonzero(known),
        "estimated_intervals": np.count_nonzero(day.estimated & known),
        "estimated_prices": estimated_prices,
        "state_of_health": state_of_health(carry.ageing),
        "expected_life_years": expected_life_years(site.battery, carry.ageing)
        if site.battery
        else None,
        "carry": carry,
    }


def _terms(
    site: Site, earlier: tuple[EarlierTerms, ...], timeline: Timeline
) -> Iterator[tuple[slice, Tariff, Battery | None]]:
    """Split a day by the tariff and the battery in force at each interval's start."""
    start = timeline.start
    periods = [(int(one.until.timestamp()), one.tariff, one.battery) for one in earlier]
    for until, tariff, battery in [*periods, (timeline.end, site.tariff, site.battery)]:
        span = timeline.starting_in(start, until)
        if span.start < span.stop:
            yield span, tariff, battery
        start = max(start, until)
