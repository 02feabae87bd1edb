"""What the rules that work on one day's prices have in common."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from stowatt.base.timeline import (
    HOUR,
    Bools,
    Floats,
    Ints,
    Timeline,
    local_date,
    midnight,
    next_day,
)
from stowatt.battery import Battery
from stowatt.site import Site
from stowatt.strategies import Problem, Proposal, Strategy
from stowatt.strategies.own_use import balances_load, without_export
from stowatt.tariffs import Rates, rates_on

PRICE_RESOLUTION = 1e-9
"""Per kWh. A smaller gain is rounding, and no reason to cycle."""


@dataclass(frozen=True, eq=False)
class Day:
    """One local day's import prices: all that are known, even those outside the horizon."""

    prices: Floats
    hours: float
    """The length of one interval."""
    noon: int
    """The first interval of the day's second half."""
    first: int
    """Where the day begins in the horizon; negative if part of it is gone."""
    market_periods: Ints | None = None
    """Each interval's time-of-use period, where a market moves the price within periods."""


def local_days(problem: Problem) -> Iterator[Day]:
    """The days that the horizon touches. They look the same from every re-plan within them."""
    timeline, zone = problem.timeline, problem.rates.zone
    rates = _rates_for_whole_days(problem)
    horizon = rates.timeline.starting_in(timeline.start, timeline.end)
    prices = rates.import_per_kwh.copy()
    prices[horizon] = problem.rates.import_per_kwh
    known = ~rates.estimated
    known[horizon] = True
    first, last = np.flatnonzero(known)[[0, -1]].tolist()
    periods = rates.period_index if rates.tariff.markets else None

    seen = rates.timeline.part(slice(first, last + 1))
    for day, span in seen.days(zone):
        # Counted from the day's end, since clocks change in the small hours.
        morning = seen.part(span).starting_in(seen.start, midnight(next_day(day), zone) - 12 * HOUR)
        own = slice(first + span.start, first + span.stop)
        yield Day(
            prices[own],
            timeline.hours,
            noon=morning.stop,
            first=own.start - horizon.start,
            market_periods=None if periods is None else periods[own],
        )


def _rates_for_whole_days(problem: Problem) -> Rates:
    """From the midnight before the horizon to the one after it, if the problem can price that."""
    timeline, zone, tariff = problem.timeline, problem.rates.zone, problem.rates.tariff
    opening = midnight(local_date(timeline.start, zone), zone)
    closing = midnight(next_day(local_date(timeline.end - 1, zone)), zone)
    start = timeline.time_at(-((timeline.start - opening) // timeline.seconds))
    whole = Timeline.between(start, max(closing, timeline.end), timeline.minutes)
    if whole == timeline or not set(tariff.markets) <= problem.markets.keys():
        return problem.rates
    return rates_on(whole, tariff, zone, problem.markets)


class PriceRule(Strategy):
    """Picks each day's hours from its import prices, whatever the charge and the time of day.

    The battery then follows as far as its charge and the site's limits allow. So a plan made at
    noon carries on with the one made at midnight, and an hour that was missed is not made up.
    """

    replans_on_load: ClassVar[bool] = False

    export: bool = True
    """Discharge beyond the site's load where an export earns as much as an import costs."""

    def objection(self, site: Site) -> str | None:
        tariff = site.tariff
        parts = [part for version in tariff.versions for part in version.all_parts]
        prices = [one.import_price for part in parts for one in part.with_periods]
        if tariff.has_time_of_use or any(price and price.market for price in prices):
            return None
        return "it needs an import price that follows a market or time-of-use periods"

    def unpaid(self, problem: Problem) -> Bools:
        """Where the battery must not export, because the rule values energy at the import price."""
        rates = problem.rates
        return (rates.export_per_kwh < rates.import_per_kwh - PRICE_RESOLUTION) | (not self.export)

    def follow(self, problem: Problem, days: list[Day], days_kw: list[Floats]) -> Proposal:
        """Turn the power wanted on each day into a feasible proposal."""
        gone = -days[0].first
        wanted_kw = np.concatenate(days_kw)[gone : gone + problem.timeline.count]
        unpaid = self.unpaid(problem)
        own_use, battery_kw = without_export(problem, unpaid), wanted_kw
        if problem.forecast is None:
            # The span really ends, so store no more than the rule will still give up before then.
            limit_kw = np.where(wanted_kw < 0, np.where(unpaid, 0.0, np.inf), -problem.load_kw)
            battery_kw = replace(problem, export_limit_kw=limit_kw).finish(wanted_kw)
        battery_kw = own_use.finish(battery_kw)

        # The band lets a discharge that the load limits track the real load instead of the plan's.
        load_limits = unpaid & (problem.load_kw > 0) & (problem.load_kw < -wanted_kw)
        tracks_load = load_limits & balances_load(problem, battery_kw)
        return Proposal(
            battery_kw,
            grid_floor_kw=np.where(tracks_load | (unpaid & (battery_kw < 0)), 0.0, -np.inf),
            grid_cap_kw=np.where(tracks_load, 0.0, np.inf),
        )


class DayRule(PriceRule):
    """A price rule that takes each day by itself."""

    @abstractmethod
    def day_kw(self, day: Day, battery: Battery) -> Floats:
        """The battery power wanted in each of the day's intervals."""

    def propose(self, problem: Problem) -> Proposal:
        days = list(local_days(problem))
        return self.follow(problem, days, [self.day_kw(day, problem.battery) for day in days])
