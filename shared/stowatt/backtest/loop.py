"""Forecast, plan, control and account, one interval after another."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import isnan
from typing import Any

import numpy as np

from stowatt import control
from stowatt.backtest.foresight import Foresight
from stowatt.backtest.planners import PerfectPlanner, RollingPlanner
from stowatt.backtest.window import WindowMean
from stowatt.base.frames import Tabular
from stowatt.base.series import Series, pv_on
from stowatt.base.timeline import Floats, Timeline
from stowatt.costs import NO_CARRY, Carry, Costs, account
from stowatt.problem.envelope import gains
from stowatt.site import Site
from stowatt.site.flows import Flows
from stowatt.tariffs import Markets, Rates


@dataclass(frozen=True, eq=False)
class Run(Costs, Tabular):
    """What the battery did in each interval of `rates.timeline`, and what that cost."""

    site: Site
    rates: Rates
    load_kw: Floats
    """NaN where the load is missing. The battery rests there and nothing is billed."""
    battery_kw: Floats
    soc: Floats
    carry: Carry
    before: Carry = NO_CARRY
    """What the load before the timeline left to it."""
    flows: Flows = field(kw_only=True)

    @property
    def grid_kw(self) -> Floats:
        return self.flows.grid_kw

    def _table(self) -> dict[str, Any]:
        return {
            "strategy": self.site.strategy.name,
            "start": self.rates.timeline.starts,
            "load_kw": self.load_kw,
            "battery_kw": self.battery_kw,
            "grid_kw": self.grid_kw,
            "soc": self.soc,
            "import_per_kwh": self.rates.import_per_kwh,
            "export_per_kwh": self.rates.export_per_kwh,
            "price_estimated": self.rates.estimated,
        }


def simulate(
    site: Site,
    markets: Markets,
    load: Series,
    timeline: Timeline,
    foresight: Foresight = "forecast",
    progress: Callable[[int], None] = lambda intervals_done: None,
    before: Carry = NO_CARRY,
) -> Run:
    """Run the site's strategy over `timeline`. Data before it is the planner's history.

    `before` has the peaks and other usage that the bills start from.
    """
    rates, load_kw = site.rates_on(timeline, markets), load.on(timeline)
    # The platform plans whole fractions of a UTC hour, so odd steps and offsets are split.
    minutes = timeline.aligned_minutes
    parts = timeline.minutes // minutes if foresight == "forecast" and minutes >= 5 else 1
    steps = Timeline(timeline.start, timeline.minutes // parts, timeline.count * parts)
    step_kw, step_soc = _operate(
        site, markets, load, steps, foresight, lambda done: progress(done // parts), before
    )
    battery_kw, socs = step_kw.reshape(-1, parts).mean(axis=1), step_soc[parts - 1 :: parts]
    flows = Flows.of(site, rates, load_kw, battery_kw, pv_on(load, timeline))
    costs, carry = account(site.battery, rates, load_kw, battery_kw, before, soc=socs, flows=flows)
    return Run(
        **vars(costs),
        site=site,
        rates=rates,
        load_kw=load_kw,
        battery_kw=battery_kw,
        soc=socs,
        carry=carry,
        before=before,
        flows=flows,
    )


def _operate(
    site: Site,
    markets: Markets,
    load: Series,
    timeline: Timeline,
    foresight: Foresight,
    progress: Callable[[int], None],
    before: Carry,
) -> tuple[Floats, Floats]:
    """The battery's power in each interval, and its charge at the end of each."""
    battery_kw, socs = np.zeros(timeline.count), np.empty(timeline.count)
    planner: PerfectPlanner | RollingPlanner
    if foresight == "perfect":
        planner = PerfectPlanner(site, markets, load, timeline, before)
    else:
        planner = RollingPlanner(site, markets, load, timeline, battery_kw, socs, before)

    soc, seconds, hours = planner.battery.initial_soc, timeline.seconds, timeline.hours
    # A perfect plan has placed each window's peaks itself.
    window = WindowMean.of(site, timeline) if foresight == "forecast" else None
    loads_kw, pv_kw = load.on(timeline) + planner.battery.standby_kw, pv_on(load, timeline)
    midnights = {span.start for _, span in timeline.days(site.zone)}
    kept, delivered_kwh = planner.battery.retention(hours), 0.0
    for index, load_kw in enumerate(loads_kw.tolist()):
        delivered_kwh, stored_soc = 0.0 if index in midnights else delivered_kwh, 0.0
        if not isnan(load_kw) and (target := planner.target(index, soc, delivered_kwh)):
            battery = planner.battery
            solar_kw = None if pv_kw is None or isnan(pv_kw[index]) else pv_kw.item(index)
            measured = control.Measurement(soc, load_kw, None, 0.0, 0.0, solar_kw, delivered_kwh)
            measured = window.added_to(measured, index) if window else measured
            power_kw = control.step(target, measured, battery, site.grid, seconds, site.pv)
            stored_soc = (
                power_kw * gains(battery, hours)[1 if power_kw < 0 else 0] / battery.capacity_kwh
            )
            battery_kw[index] = power_kw
            delivered_kwh -= min(power_kw, 0.0) * hours
        soc = soc * kept + stored_soc
        if window:
            window.record(index, load_kw + battery_kw[index])
        socs[index] = soc
        progress(index + 1)
    return battery_kw, socs
