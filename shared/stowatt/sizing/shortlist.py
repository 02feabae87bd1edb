"""Choose the few sizes that get a backtest, which takes a hundred times as long as one plan.

Perfect foresight gives the shape of the saving over all sizes. Each backtest shows what share of
it forecasts keep near one size. The next go to the sizes that these shares make most promising.
"""

from collections.abc import Iterator
from math import hypot, log

import numpy as np

from stowatt.sizing.search import Size, rounded
from stowatt.sizing.trials import NO_BATTERY, Trials
from stowatt.tariffs import Rates

_YEAR_INTERVALS = 366 * 96
_MOST_PAIRS = 4
_USUAL_LOSS = 0.3
"""Of the perfect saving. It only chooses the second size, before any backtest has ended."""
_SCALES = (0.35, 0.5, 0.7, 1.0, 1.4)
_APART = log(1.35)
"""Nearer sizes differ more by the luck of a few peaks than by their size."""


def pair_count(rates: Rates) -> int:
    """Backtests go in pairs, one for each of two cores. A year or more in quarter hours gets two
    pairs, or one if several demand charges in a month make its plans slow. Less data gets more.
    """
    for_a_year = 1 if len(rates.demand) > len(rates.months) else 2
    return min(for_a_year * max(_YEAR_INTERVALS // rates.timeline.count, 1), _MOST_PAIRS)


def shortlist(perfect: Trials, real: Trials, most: Size, pairs: int) -> Iterator[list[Size]]:
    """One or two sizes at a time, after a search in `perfect`. The caller tries them in `real`."""
    if perfect.best == NO_BATTERY:
        # Forecasts will not earn more. What is left to learn is the price at which one would pay.
        yield [max(perfect.tried, key=lambda size: _break_even(perfect, size))]
        return
    _plan_around(perfect, perfect.best, most)
    for _ in range(pairs):
        pair = [] if real.tried else [perfect.best]
        for size in sorted(perfect.tried, key=lambda one: -_expected_worth(perfect, real, one)):
            if len(pair) < 2 and all(_distance(size, one) > _APART for one in (*real.tried, *pair)):
                pair.append(size)
        if pair:
            yield pair


def _break_even(trials: Trials, size: Size) -> float:
    return trials.appraisal(size).break_even_price_per_kwh or 0.0


def _plan_around(perfect: Trials, centre: Size, most: Size) -> None:
    """A battery that keeps only part of the saving has its best size elsewhere, mostly lower."""
    for row, more_kwh in enumerate(_SCALES):
        for more_kw in _SCALES[max(row - 1, 0) : row + 2]:
            wanted = centre.capacity_kwh * more_kwh, centre.power_kw * more_kw
            perfect.appraisal(Size(*map(min, map(rounded, wanted), most)))


def _distance(one: Size, other: Size) -> float:
    return hypot(log(one.capacity_kwh / other.capacity_kwh), log(one.power_kw / other.power_kw))


def _savings(trials: Trials, size: Size) -> float:
    """The present value of the bill savings."""
    cost = trials.appraisal(size).life_cycle_cost
    return max(cost.without_battery - cost.energy, 1e-9) if cost else 1e-9


def _expected_worth(perfect: Trials, real: Trials, size: Size) -> float:
    lost = [(perfect.npv(one) - real.npv(one)) / _savings(perfect, one) for one in real.tried]
    nearness = [max(_distance(size, one), 1e-3) ** -2 for one in real.tried]
    share = float(np.average(lost, weights=nearness)) if lost else _USUAL_LOSS
    return perfect.worth(size) - share * _savings(perfect, size)
