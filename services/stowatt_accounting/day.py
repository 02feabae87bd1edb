"""Cost settled intervals, a local day at a time."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from stowatt.ageing import expected_life_years, faded, state_of_health
from stowatt.base.timeline import DAY, Floats, local_date, midnight, next_day
from stowatt.battery import Battery
from stowatt.costs import COST_NAMES, Carry, Costs, account
from stowatt.drivers import as_driven
from stowatt.site.flows import Flows
from stowatt.tariffs import Markets, add_lines, rates_on
from stowatt_runtime.events import Ledger
from stowatt_runtime.events.accounts import BillLine
from stowatt_runtime.events.meters import HISTORY_DAYS
from stowatt_runtime.history.terms import terms_on
from stowatt_runtime.store.history import Settled
from stowatt_runtime.store.sites import SiteState
from stowatt_runtime.store.solar import SolarCounts

_DIGITS = 6


def first_live_day(state: SiteState, now: float) -> date:
    """The handlers cost the days from here on, out of Redis. Earlier ones need the history."""
    return local_date(now - HISTORY_DAYS * DAY, state.site.zone)


def accountable(
    state: SiteState, settled: Settled, *, is_opening: bool, withdrawn: Sequence[int] = ()
) -> Settled:
    """Up to the last settled interval. A new ledger opens with the first one.

    Intervals that were `withdrawn` count as well, so that the day which billed them is restated.
    """
    if opening := state.site.meter.accounted_from:
        timeline = settled.timeline
        settled = settled.part(timeline.starting_in(int(opening.timestamp()), timeline.end))
    counted = ~np.isnan(settled.grid_kw)
    if withdrawn:
        counted |= np.isin(settled.timeline.starts, withdrawn)
    known = np.flatnonzero(counted).tolist()
    return settled.part(slice(known[0] if is_opening else 0, known[-1] + 1) if known else slice(0))


def revised_days(
    state: SiteState,
    settled: Settled,
    markets: Markets,
    carry: Carry,
    stored: Mapping[date, Ledger],
    *,
    is_old: bool = False,
    solar: SolarCounts | None = None,
) -> list[Ledger]:
    """The days that differ from those `stored`. Each hands its peaks and ageing on to the next.

    With `is_old`, a stored day stands if it was costed from more than `settled` has of it.
    Release 0.1.0 kept its ledger, but not the intervals behind it.
    """
    zone, revised = state.site.zone, []
    for day, span in settled.timeline.days(zone):
        old = stored.get(day)
        entry = Ledger(
            tenant=state.tenant,
            site=state.site.id,
            day=day,
            revision=old.revision if old else state.record.ledger_revisions_after,
            intervals=(midnight(next_day(day), zone) - midnight(day, zone))
            // settled.timeline.seconds,
            **cost_day(state, settled.part(span), markets, carry, is_old=is_old, solar=solar),
        )
        if is_old and old and _knows_more(old, entry):
            entry = old.model_copy(update={"carry": _with_peaks_of(carry, old.carry)})
        if entry != old:
            revised.append(entry.model_copy(update={"revision": entry.revision + 1}))
        carry = entry.carry
    return revised


def _knows_more(old: Ledger, new: Ledger) -> bool:
    has_more = old.settled_intervals * new.intervals > new.settled_intervals * old.intervals
    was_driven, is_driven = (bool(one.charged_kwh or one.discharged_kwh) for one in (old, new))
    return has_more or (was_driven and not is_driven)


def _with_peaks_of(earlier: Carry, carry: Carry) -> Carry:
    """So that a ratchet sees the peaks of months that were backfilled before such days."""
    sides = {
        "baseline": (earlier.baseline, carry.baseline),
        "actual": (earlier.actual, carry.actual),
    }
    return carry.model_copy(
        update={
            side: usage.model_copy(update={"peaks_kw": before.peaks_kw | usage.peaks_kw})
            for side, (before, usage) in sides.items()
        }
    )


def cost_day(
    state: SiteState,
    day: Settled,
    markets: Markets,
    carry: Carry,
    *,
    is_old: bool = False,
    solar: SolarCounts | None = None,
) -> dict[str, Any]:
    """The figures of a ledger day, or of as much of it as has passed.

    An old day on which the battery reported nothing may be from before it was installed. So it
    neither ages nor draws its standby then.
    """
    is_absent = is_old and np.isnan(day.soc).all() and not np.nansum(np.abs(day.battery_kw))
    site, timeline, grid_kw = state.site, day.timeline, day.grid_kw
    known = ~np.isnan(grid_kw)
    load_kw, battery_kw = (np.where(known, flow, np.nan) for flow in (day.load_kw, day.battery_kw))

    figures = dict.fromkeys((*COST_NAMES, "baseline_demand_cost"), 0.0)
    estimated_prices, spans, baseline_kw, grid_kw = 0, [], load_kw.copy(), grid_kw.copy()
    for span, tariff, rated in terms_on(state, timeline):
        battery = None if is_absent else rated
        rates = rates_on(timeline.part(span), tariff, site.zone, markets)
        then = site if battery is site.battery else site.model_copy(update={"battery": battery})
        powers_kw = load_kw[span], battery_kw[span]
        solar_kw = solar.on(rates.timeline) if solar else (None, 0.0)
        flows = Flows.metered(as_driven(then), rates, *powers_kw, *solar_kw)
        costs, carry = account(battery, rates, *powers_kw, carry, soc=day.soc[span], flows=flows)
        baseline_kw[span], grid_kw[span], _ = flows
        spans.append(costs)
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
        "baseline_peak_kw": float(np.fmax.reduce(baseline_kw, initial=0)),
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
        "stored_kwh": _stored_kwh(site.battery, day.soc, carry),
        "carry": carry,
        "lines": _lines(spans),
    }


def _stored_kwh(battery: Battery | None, soc: Floats, carry: Carry) -> float | None:
    measured = soc[~np.isnan(soc)]
    if battery is None or not len(measured):
        return None
    return round(float(measured[-1]) * faded(battery, carry.ageing).capacity_kwh, 3)


def _lines(spans: Sequence[Costs]) -> tuple[BillLine, ...]:
    """Each line of the day's bill, without the battery and with it."""
    baseline, actual = (
        {(line.name, line.kind): round(line.amount, _DIGITS) + 0.0 for line in add_lines(lines)}
        for lines in (
            [line for costs in spans for line in costs.baseline_lines],
            [line for costs in spans for line in costs.lines],
        )
    )
    return tuple(
        BillLine(
            name=key[0], kind=key[1], baseline_cost=baseline.get(key, 0), cost=actual.get(key, 0)
        )
        for key in baseline | actual
    )
