"""Plan from now on with what is known now. The planner service and the backtest both call this."""

from dataclasses import replace

import numpy as np

from stowatt.ageing import faded
from stowatt.base.errors import InputError
from stowatt.base.timeline import HOUR, Bools, Floats, Timeline, to_text
from stowatt.battery import Battery
from stowatt.costs import Carry
from stowatt.planning import solve
from stowatt.problem import Problem
from stowatt.problem.envelope import gains
from stowatt.problem.forecast import Forecast, values_on
from stowatt.problem.schedule import Schedule
from stowatt.problem.smoothing import smoothed
from stowatt.site import Site
from stowatt.strategies import STRATEGIES
from stowatt.tariffs import Markets
from stowatt.tariffs.ahead import rates_ahead

DRIFT_SOC = 0.05
"""How far the charge may stray from a plan that does not follow the load."""


def horizon(site: Site, now: float, minutes: int) -> Timeline:
    """From the interval that holds `now`, to the site's charge target or its usual horizon."""
    start = int(now // (minutes * 60)) * minutes * 60
    target = site.planning.target_from(start + minutes * 60)
    end = int(target.time.timestamp()) if target else start + site.planning.horizon_hours * HOUR
    return Timeline.between(start, end, minutes)


def needs_replan(
    site: Site, now: float, planned: Timeline, drift_soc: float, *, changed: bool
) -> bool:
    """Whether news of the load, or the passing of time, calls for a new plan.

    `planned` is the timeline of the plan in force, and `drift_soc` the charge less that plan's, at
    the start of the interval that holds `now`. `changed` says that prices or settings have changed
    since it was made. A site without a plan always needs one.
    """
    if changed or STRATEGIES.load(site.strategy.name).replans_on_load:
        return True
    half_spent = 2 * now >= planned.start + planned.end
    return half_spent or (abs(drift_soc) > DRIFT_SOC and now >= planned.start + HOUR)


def plan_ahead(
    site: Site, now: float, markets: Markets, forecast: Forecast, soc: float, carry: Carry
) -> Schedule:
    """Plan as far ahead as the horizon and the forecast both reach.

    `soc` is the charge at the start of the interval that holds `now`.
    """
    return solve(problem_ahead(site, now, markets, forecast, soc, carry))


def problem_ahead(
    site: Site,
    now: float,
    markets: Markets,
    forecast: Forecast,
    soc: float,
    carry: Carry,
    *,
    delivered_today_kwh: float = 0.0,
) -> Problem:
    """What `plan_ahead` solves. Its site has the battery's faded capacity."""
    battery = faded(site.require_battery(), carry.ageing)
    if battery is not site.battery:
        site = site.model_copy(update={"battery": battery})
    forecast = forecast.shifted(battery.standby_kw)
    timeline = _reach(site, now, markets, forecast.timeline)
    rates, target = site.rates_on(timeline, markets), site.planning.target_from(timeline.time_at(1))
    # With a set end and a load that is taken as known, the tariff itself can be planned against.
    is_exact = target is not None and forecast.low_kw is None and forecast.high_kw is None
    if not (is_exact or site.group) and any(charge.windows for charge in rates.demand):
        forecast = smoothed(forecast, site, rates, carry.actual)
    load_kw = values_on(timeline, forecast.timeline, forecast.load_kw)
    missing: Bools | None = None
    if np.count_nonzero(unknown := np.isnan(load_kw)):
        load_kw, missing = np.where(unknown, 0.0, load_kw), unknown

    if not is_exact:
        rates = rates_ahead(rates, carry.actual, load_kw, battery.discharge_kw)
    final_soc = target.soc if target else _resting_soc(battery, soc, load_kw, timeline.hours)
    pv_kw = (
        None if forecast.pv_kw is None else values_on(timeline, forecast.timeline, forecast.pv_kw)
    )
    problem = Problem(
        site,
        rates,
        load_kw,
        soc,
        final_soc,
        carry,
        missing,
        forecast,
        markets=markets,
        pv_kw=pv_kw,
        delivered_today_kwh=delivered_today_kwh,
    )
    return _without_peak_for_ending(problem) if rates.demand and not target else problem


def _reach(site: Site, now: float, markets: Markets, forecast: Timeline) -> Timeline:
    """The horizon at the finest step of the meter, the forecast and the prices.

    A forecast's own step is passed over where it would show peaks that are not billed, or does not
    fit the meter's.
    """
    minutes: int = site.meter.interval_minutes
    if forecast.minutes < minutes and not minutes % forecast.minutes:
        minutes = minutes if site.tariff.has_demand_charges else forecast.minutes
    timeline = horizon(site, now, minutes)
    for prices in markets.values():
        if np.count_nonzero(prices.minutes < timeline.minutes):
            steps = prices.between(timeline.start, timeline.end).minutes
            timeline = horizon(site, now, int(steps.min(initial=timeline.minutes)))
    if forecast.end < timeline.end:
        timeline = timeline.part(timeline.starting_in(timeline.start, forecast.end))
    if not timeline.count or forecast.index_at(now) is None:
        raise InputError(f"the load forecast does not cover {to_text(now)}")
    return timeline


def _resting_soc(battery: Battery, soc: float, load_kw: Floats, hours: float) -> float:
    """The initial charge, or more if the load is too small to bring the battery down to it.

    A rolling plan never gets to its end, so nothing should be paid for ending in a given place.
    """
    resting_soc = max(battery.initial_soc, battery.floor_soc)
    if soc > resting_soc:
        covered_kw = np.minimum(np.maximum(load_kw, 0), battery.discharge_kw)
        spent_soc = float(covered_kw.sum()) * gains(battery, hours)[1] / battery.capacity_kwh
        resting_soc = max(resting_soc, soc - spent_soc)
    return min(resting_soc, battery.max_soc)


def _without_peak_for_ending(problem: Problem) -> Problem:
    """End no fuller than the battery can get under the lowest peak that any plan could have."""
    import stowatt.problem.peak_cap as peak_cap  # Here, because numba is slow to import.

    battery, load_kw = problem.battery, problem.load_kw
    room_kw = problem.free_import_kw(load_kw - battery.discharge_kw) - load_kw
    _, most_kwh = peak_cap.fullest(room_kw, problem.envelope.bounds())
    highest_soc = float(most_kwh[-1]) / battery.capacity_kwh
    return problem if problem.final_soc <= highest_soc else replace(problem, final_soc=highest_soc)
