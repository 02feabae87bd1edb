"""Plans on linear rates, since the exact model of a tariff takes seconds for each size.

Tiers are planned at their first price, and minimum charges and yearly settlements are left out.
A first plan finds how low each demand can go. A second leaves alone whatever lies under the floors
and within the steps that those demands lead to. The caller bills the result under the whole tariff.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from stowatt.base.timeline import DAY, Bools, Floats
from stowatt.planning import solve
from stowatt.problem import Problem
from stowatt.problem.schedule import Schedule
from stowatt.problem.smoothing import window_means
from stowatt.tariffs import DemandCharge, Rates
from stowatt.tariffs.ahead import plain_charges
from stowatt.tariffs.demand import reaches
from stowatt.tariffs.marginal import STEP_MARGIN, Level
from stowatt.tariffs.usage import Tally


class QuickPlanner:
    def __init__(self, problem: Problem) -> None:
        site, rates = problem.site, problem.rates
        load_kw = window_means(
            problem.load_kw, rates.timeline, site.zone, site.demand_window_minutes
        )
        self._problem, self._smoothed = problem, replace(problem, load_kw=load_kw)
        self._groups = {charge: _groups(charge, load_kw) for charge in rates.demand}
        known_kw = problem.carry.actual.peaks_kw
        self._lowest = self._solve(
            {
                one: [max(_free_kw(one, known_kw), _least_kw(one, problem))]
                * len(self._groups[one])
                for one in rates.demand
            }
        )
        self._grid_kw = np.nan_to_num(self._lowest.grid_kw)
        self._peaks_kw = {**known_kw, **demands_kw(rates, self._lowest.grid_kw)}

    def plan(self, *, repeated: bool = False) -> Schedule:
        """With `repeated`, for a year that follows one like itself."""
        rates, peaks_kw = self._problem.rates, self._peaks_kw
        peaks_kw = peaks_kw | as_the_year_before(rates, peaks_kw) if repeated else peaks_kw
        spare_kw = {one: _free_kw(one, peaks_kw) - peaks_kw.get(one.key, 0) for one in rates.demand}
        if not any(kw > 0 or charge.windows for charge, kw in spare_kw.items()):
            return self._lowest
        return self._solve(
            {
                charge: [
                    _highest_kw(charge, group, self._grid_kw) + kw for group in self._groups[charge]
                ]
                for charge, kw in spare_kw.items()
            }
        )

    def _solve(self, free_kw: Mapping[DemandCharge, list[float]]) -> Schedule:
        def charges() -> Iterator[DemandCharge]:
            for charge, groups in self._groups.items():
                rate = _usual_rate(charge) / len(groups)
                for group, kw in zip(groups, free_kw[charge], strict=True):
                    yield from plain_charges(charge, group, Level(kw, rate)) if kw < np.inf else ()

        rates = replace(self._problem.rates, demand=tuple(charges()), tiers={}, standing={})
        return solve(replace(self._smoothed, rates=rates))


def demands_kw(rates: Rates, grid_kw: Floats) -> dict[str, float]:
    """Each month's and year's own demand, by key."""
    tally = Tally({}, {}, {}, {}, {}, {})
    for charge in rates.demand:
        charge.record(tally, grid_kw, rates.timeline.hours)
    return tally.peaks_kw


def as_the_year_before(rates: Rates, peaks_kw: Mapping[str, float]) -> dict[str, float]:
    """The earlier months that the charges look back on, each like the span's last of that name."""
    own = {charge.key for charge in rates.demand}
    by_month = {key[5:]: peaks_kw[key] for key in sorted(own) if key in peaks_kw}
    earlier = (key for charge in rates.demand for key in charge.remembers if key not in own)
    return {key: by_month[key[5:]] for key in earlier if key[5:] in by_month}


def _groups(charge: DemandCharge, load_kw: Floats) -> list[Bools]:
    """The highest days keep their order: each has its own peak, and the last takes the rest."""
    rest = np.ones(len(charge.intervals), np.bool_)
    if charge.windows is None or charge.top_days == 1:
        return [rest]
    groups, day = [], charge.windows.day
    counted_kw = load_kw[charge.intervals] * charge.windows.factor
    for _ in range(min(charge.top_days, len(np.unique(day))) - 1):
        groups.append(day == day[np.where(rest, counted_kw, -np.inf).argmax()])
        rest = rest & ~groups[-1]
    return [*groups, rest]


def _least_kw(charge: DemandCharge, problem: Problem) -> float:
    """A month's peak cannot be held under its mean load, and searching there is slow."""
    load_kw, timeline = problem.load_kw[charge.intervals], problem.timeline
    is_unbroken = charge.intervals[-1] - charge.intervals[0] < len(load_kw)
    if charge.windows or not is_unbroken or len(load_kw) * timeline.seconds < 28 * DAY:
        return 0.0
    return float(load_kw.mean())


def _highest_kw(charge: DemandCharge, group: Bools, grid_kw: Floats) -> float:
    factor = charge.windows.factor if charge.windows else 1.0
    return float((grid_kw[charge.intervals] * factor)[group].max(initial=0))


def _free_kw(charge: DemandCharge, peaks_kw: Mapping[str, float]) -> float:
    """The demand that costs no more than these peaks do."""
    if charge.averages:
        return max(peaks_kw.get(charge.key, 0.0), charge.minimum_kw)
    billed_kw = charge.billed_kw(peaks_kw)
    if not charge.jumps or charge.rate_per_kw:
        return billed_kw
    above_kw = min((kw for kw, _ in charge.jumps if not reaches(billed_kw, kw)), default=np.inf)
    return max(billed_kw, above_kw * (1 - STEP_MARGIN))


def _usual_rate(charge: DemandCharge) -> float:
    """Steps count at their mean slope, and usage hours at the rate of the highest band."""
    top_kw = max((kw for kw, _ in charge.jumps), default=0.0)
    slope = sum(amount for kw, amount in charge.jumps if kw) / top_kw if top_kw else 0.0
    return charge.rate_per_kw + slope + sum(band.rate_per_kw for band in charge.bands)
