"""Many sites' tasks in one compiled call."""

from collections import defaultdict
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from stowatt.base.jit import compiled
from stowatt.base.timeline import Bools, Floats
from stowatt.solver.convex import convex_path
from stowatt.solver.curves import CostTerms, curves_of, to_power
from stowatt.solver.kernel import Task

_series_of = attrgetter("load_kw", "buy", "sell", "min_kw", "max_kw", "min_kwh", "max_kwh")
_figures_of = attrgetter(
    "charge_gain", "discharge_gain", "hours", "wear_per_kwh", "initial_kwh", "final_kwh"
)


def cheapest_powers(tasks: Sequence[Task]) -> list[Floats | None]:
    """Each task's `cheapest_power`. Convex tasks of one length are solved together.

    Demand charges and non-convex curves take passes whose number differs from site to site, so
    those tasks go one by one. A hedged plan has turned its demand charges into bounds by then.
    """
    if len(tasks) == 1:  # A lone site need not wait for the loop below to compile.
        return [tasks[0].cheapest_power()]
    by_length = defaultdict(list)
    for index, task in enumerate(tasks):
        is_plain = not (task.curtailment or task.running_loss_kw or task.retention < 1)
        if task.demand is None and is_plain:
            by_length[len(task.load_kw)].append(index)

    solved: dict[int, Floats] = {}
    for count, indexes in by_length.items():
        if len(indexes) > 1:
            series = np.array([_series_of(tasks[index]) for index in indexes], np.float64)
            figures = np.array([_figures_of(tasks[index]) for index in indexes], np.float64)
            battery_kw = np.empty((len(indexes), count))
            convex = _solve_convex(series, figures, battery_kw)
            solved |= {indexes[row]: battery_kw[row] for row in convex.nonzero()[0].tolist()}
    return [
        solved[index] if index in solved else task.cheapest_power()
        for index, task in enumerate(tasks)
    ]


@compiled
def _solve_convex(series: Floats, figures: Floats, battery_kw: Floats) -> Bools:
    """Fill `battery_kw` for the sites whose curves are convex, and say which those are."""
    convex = np.empty(len(series), np.bool_)
    for site in range(len(series)):
        load_kw, buy, sell, min_kw, max_kw, min_kwh, max_kwh = series[site]
        charge_gain, discharge_gain, hours, wear_per_kwh, initial_kwh, final_kwh = figures[site]
        terms = CostTerms(
            load_kw, buy, sell, min_kw, max_kw, charge_gain, discharge_gain, hours, wear_per_kwh
        )
        knots, slopes, convex[site] = curves_of(terms)
        if convex[site]:
            steps_kwh, _ = convex_path(knots, slopes, min_kwh, max_kwh, initial_kwh, final_kwh)
            for t, power_kw in enumerate(to_power(steps_kwh, charge_gain, discharge_gain)):
                battery_kw[site, t] = power_kw
    return convex
