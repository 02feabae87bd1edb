"""What the services would tell dispatch in each interval of a backtest."""

from dataclasses import replace

import numpy as np

from stowatt.ageing import faded
from stowatt.backtest.foresight import prices_known_until
from stowatt.base.series import Series, pv_on
from stowatt.base.timeline import DAY, Floats, Timeline
from stowatt.control import Target
from stowatt.costs import Carry, account
from stowatt.forecast.load import Forecaster
from stowatt.forecast.solar import with_solar
from stowatt.planning import first_target, known_problem, solve
from stowatt.problem.schedule import Schedule
from stowatt.rolling import horizon, needs_replan, problem_ahead
from stowatt.site import Site
from stowatt.site.flows import Flows
from stowatt.strategies import Problem, strategy_for
from stowatt.tariffs import Markets
from stowatt.tariffs.price_estimates import HISTORY_DAYS as PRICE_HISTORY_DAYS


class PerfectPlanner:
    """One plan, made with the true prices and load of the whole span."""

    def __init__(
        self, site: Site, markets: Markets, load: Series, timeline: Timeline, before: Carry
    ) -> None:
        self.battery = site.require_battery()
        self._schedule = solve(replace(known_problem(site, markets, load, timeline), carry=before))

    def target(self, index: int, soc: float, delivered_today_kwh: float) -> Target:
        return self._schedule.target(index)


class RollingPlanner:
    """Plans with what is known at the time. It skips only work whose result would go unread.

    The caller fills in `battery_kw` and `soc` for each interval before it asks about the next.
    """

    def __init__(
        self,
        site: Site,
        markets: Markets,
        load: Series,
        timeline: Timeline,
        battery_kw: Floats,
        soc: Floats,
        before: Carry,
    ) -> None:
        self.battery = site.require_battery()
        """With the capacity that it has left."""
        self._timeline = timeline
        self._site, self._markets = site.metered_every(timeline.minutes), markets
        self._forecaster, self._strategy = Forecaster(self._site, load), strategy_for(site)
        self._load_kw, self._battery_kw, self._soc = load.on(timeline), battery_kw, soc
        self._load, self._pv_kw = load, pv_on(load, timeline)
        self._schedule: Schedule | None = None
        self._published: Markets = {}
        self._published_until = 0
        self._carry, self._accounted = before, 0
        self._free_kw = -np.inf
        """The import up to which the interval last planned leaves the next plan's costs alone."""

    def target(self, index: int, soc: float, delivered_today_kwh: float) -> Target | None:
        """None until there is history to forecast from."""
        site, now, schedule = self._site, self._timeline.time_at(index), self._schedule
        changed = self._publish_prices(now)
        if schedule and (position := schedule.timeline.index_at(now)) is not None:
            planned_soc = schedule.soc[position - 1] if position else schedule.initial_soc
            if not needs_replan(site, now, schedule.timeline, soc - planned_soc, changed=changed):
                return schedule.target(position)

        forecast = self._forecaster.forecast(horizon(site, now, self._timeline.minutes))
        if forecast is None:
            self._schedule = None
            return None
        if self._ledger_is_due(index):
            self._account(index)
        if site.pv:
            forecast = with_solar(forecast, self._load, now)
        problem = problem_ahead(
            site,
            now,
            self._published,
            forecast,
            soc,
            self._carry,
            delivered_today_kwh=delivered_today_kwh,
        )
        if self._strategy.replans_on_load:
            self._free_kw = _free_import_now_kw(problem)
            if not changed:
                return first_target(problem, self._strategy)
        self._schedule = solve(problem)
        return self._schedule.target(0)

    def _publish_prices(self, now: int) -> bool:
        """Whether new prices have come out."""
        until = prices_known_until(now, self._site.zone)
        if until == self._published_until:
            return False
        since, before = now - PRICE_HISTORY_DAYS * DAY, self._published_until
        self._published = {
            # Reaching back to the last price, however old, keeps a long outage from emptying it.
            name: prices.between(since, until) or prices.between(prices.start, until)
            for name, prices in self._markets.items()
        }
        self._published_until = until
        return any(len(prices.between(before, until)) for prices in self._markets.values())

    def _ledger_is_due(self, index: int) -> bool:
        """At once if a peak or a tier has moved, and otherwise daily, for the battery's fading."""
        seconds = (index - self._accounted) * self._timeline.seconds
        battery_kw = self._battery_kw.item(index - 1)
        last_kw = self._load_kw.item(index - 1) + battery_kw + self.battery.own_use_kw(battery_kw)
        return seconds >= DAY or (seconds > 0 and not last_kw <= self._free_kw)

    def _account(self, index: int) -> None:
        site, span = self._site, slice(self._accounted, index)
        rated = site.require_battery()
        rates = site.rates_on(self._timeline.part(span), self._published)
        powers_kw = self._load_kw[span], self._battery_kw[span]
        flows = Flows.of(
            site, rates, *powers_kw, None if self._pv_kw is None else self._pv_kw[span]
        )
        soc = self._soc[span]
        _, self._carry = account(rated, rates, *powers_kw, self._carry, soc=soc, flows=flows)
        self.battery, self._accounted = faded(rated, self._carry.ageing), index


def _free_import_now_kw(problem: Problem) -> float:
    rates, usage = problem.rates, problem.carry.actual
    if not (rates.billed or rates).is_linear:
        return -np.inf
    applying = (charge for charge in rates.demand if 0 in charge.intervals[:1])
    return min((rates.paid_for_kw(charge, usage) for charge in applying), default=np.inf)
