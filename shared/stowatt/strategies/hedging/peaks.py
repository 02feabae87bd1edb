"""The month's peak targets under demand charges."""

from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import DAY, Floats, Ints, local_date
from stowatt.problem import Problem
from stowatt.problem.check import TOLERANCE
from stowatt.problem.forecast import USEFUL_CAPACITY_SHARE
from stowatt.problem.peak_cap import fullest, lowest_cap
from stowatt.problem.storage import Storage
from stowatt.solver.kernel import Task
from stowatt.strategies.hedging.band import Band

_MARGIN = 0.5
"""An empty battery's target allows for this much of the next interval's band above the forecast.

A full one's allows for none: it can make up for a surprise later, and a peak cannot be taken back.
"""

_DOUBT = 0.5
"""The month's outlook lifts a target no higher than a load this far up the band would need."""

_DAYS_SERVED = 8
"""On how many days of a month arbitrage has a use for a higher peak."""


class Targets(NamedTuple):
    cap_kw: Floats
    """The import to defend in each interval; ∞ where no charge applies."""
    certain_kw: float
    """The import that the first interval's charges will reach even if the load stays low."""


def peak_targets(problem: Problem, task: Task, band: Band, *, open_end: bool) -> Targets:
    """Each charge's target, the dearest first.

    It is the highest of what is paid for, what the rest of the month will bring, what the battery
    can hold over the horizon, and what arbitrage pays for.
    """
    assert task.demand is not None
    charges, applying, count = problem.rates.demand, task.demand.charges, problem.timeline.count
    storage = storage_of(task, problem.battery.discharge_kw)
    power_kw, stock_kwh, usable_kwh = storage[:3]
    reach_kw, margin = band.high_kw - task.load_kw, _MARGIN * (1 - stock_kwh / usable_kwh)
    with_margin_kw = task.load_kw + margin * np.minimum(reach_kw, reach_kw[0])
    heavy_kw = task.load_kw + _DOUBT * np.minimum(reach_kw, reach_kw[task.load_kw.argmax()])
    full = Storage(power_kw, usable_kwh, *storage[2:])

    # The last entry is for the −1 that stands for no charge.
    targets_kw, certain_kw = levels_kw = np.full((2, len(charges) + 1), np.inf)
    cap_kw = np.full(count, np.inf)
    for index in (-task.demand.rates).argsort(kind="stable").tolist():
        covered, intervals = np.zeros(count, np.bool_), charges[index].intervals
        covered[intervals] = True
        paid_kw = task.demand.paid_for_kw[index]
        if (floor_kw := _month_floor(problem, task, intervals, paid_kw)) > paid_kw:
            # The hard day may not come, and a day that is surely lighter need not pay for it.
            floor_kw = min(floor_kw, lowest_cap(heavy_kw, covered, paid_kw, task.max_kw, full))
        max_kw = np.minimum(task.max_kw, cap_kw - with_margin_kw)
        targets_kw[index] = lowest_cap(with_margin_kw, covered, floor_kw, max_kw, storage)
        certain_kw[index] = lowest_cap(band.low_kw, covered, floor_kw, task.max_kw, storage)
        np.minimum(cap_kw, targets_kw[index], out=cap_kw, where=covered)

    if open_end:
        reached_kwh = fullest(cap_kw - task.load_kw, problem.envelope.bounds())[1][-1]
        # A duty to fill a large battery would take all the room, and make a higher peak pay.
        held_kwh = task.min_kwh[-1] + stock_kwh
        task = task._replace(final_kwh=min(task.final_kwh, reached_kwh, held_kwh))
    for index, paying_kw in enumerate(_peaks_that_pay(problem, task, targets_kw[:-1]).tolist()):
        if paying_kw > targets_kw[index] + TOLERANCE * problem.battery.power_kw:
            levels_kw[:, index] = paying_kw
    return Targets(targets_kw[applying].min(axis=1), float(certain_kw[applying[0]].min()))


def storage_of(task: Task, power_kw: float) -> Storage:
    usable_kwh = task.max_kwh[-1] - task.min_kwh[-1]
    stock_kwh = min(max(task.initial_kwh - task.min_kwh[-1], 0.0), usable_kwh)
    return Storage(power_kw, stock_kwh, usable_kwh, task.charge_gain, task.discharge_gain)


def _month_floor(problem: Problem, task: Task, intervals: Ints, paid_kw: float) -> float:
    """The lowest cap that holds on the outlook's hard day, in the hours of these intervals."""
    outlook = problem.forecast.outlook if problem.forecast else None
    if outlook is None or not len(intervals):
        return paid_kw
    timeline, power_kw = problem.timeline, problem.battery.discharge_kw
    day_kw = np.array(outlook.hard_day_kw)
    in_hours = np.ones(len(day_kw), np.bool_)
    if not DAY // timeline.seconds <= len(intervals) == timeline.count:
        seconds = timeline.local_seconds(problem.rates.zone)[intervals] % DAY
        in_hours = np.bincount(seconds * len(day_kw) // DAY, minlength=len(day_kw)) > 0
    useful_kwh = USEFUL_CAPACITY_SHARE * storage_of(task, power_kw).usable_kwh
    scale = 24 / len(day_kw) / task.hours
    gains = (task.charge_gain * scale, task.discharge_gain * scale)
    full = Storage(power_kw, useful_kwh, useful_kwh, *gains)
    return lowest_cap(day_kw, in_hours, paid_kw, np.full(len(day_kw), power_kw), full)


def _peaks_that_pay(problem: Problem, task: Task, targets_kw: Floats) -> Floats:
    """A higher peak is paid for once and serves every hard day left, so each bears a share."""
    assert task.demand is not None
    timeline = problem.timeline
    today = local_date(timeline.start, problem.rates.zone)
    end_day = min(charge.end_day for charge in problem.rates.demand)
    days_served = min(max((end_day - today).days, 1), _DAYS_SERVED)
    share = min(max(timeline.count * timeline.seconds / DAY, 1.0) / days_served, 1.0)
    demand = task.demand._replace(rates=share * task.demand.rates, paid_for_kw=targets_kw)
    steps_kwh = task._replace(demand=demand).cheapest_steps(search=False)
    if steps_kwh is None:
        return targets_kw
    return demand.peaks_kw(task.load_kw + task.power_kw(steps_kwh))
