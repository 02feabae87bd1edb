"""The month's peak targets under demand charges, from similar days or else from the band."""

from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import DAY, Bools, Floats, Ints, local_date
from stowatt.problem import Problem
from stowatt.problem.check import TOLERANCE
from stowatt.problem.forecast import USEFUL_CAPACITY_SHARE
from stowatt.problem.peak_cap import fullest, lowest_cap, lowest_caps
from stowatt.problem.storage import Storage
from stowatt.solver.kernel import Task
from stowatt.strategies.hedging.band import Band

_SIMILAR_DAYS_HELD = 2 / 3
"""The target is a cap that the battery would have held on this share of the similar days."""

_WELL_SPENT = 0.9
"""The share of its charge that the battery is trusted to spend where a similar day needs it."""

_UP_THE_BAND = 0.5
"""Without similar days, a load this far up the band stands in for a hard one."""

_DAYS_SERVED = 8
"""On how many days of a month arbitrage has a use for a higher peak."""


class Targets(NamedTuple):
    cap_kw: Floats
    """The import to defend in each interval; ∞ where no charge applies."""
    certain_kw: float
    """The import that the first interval's charges are sure enough to reach to charge up to it."""


class _Levels(NamedTuple):
    """One charge's targets."""

    now_kw: float
    later_kw: float
    certain_kw: float


class _Charge(NamedTuple):
    covered: Bools
    paid_kw: float
    month_kw: float
    """The lowest cap that holds on the outlook's hard day."""
    dearer_cap_kw: Floats
    """What the dearer charges' targets allow in each interval."""


def peak_targets(problem: Problem, task: Task, band: Band, *, open_end: bool) -> Targets:
    """Each charge's target, the dearest first.

    It is the highest of what is paid for, what the rest of the month will bring, what the battery
    can hold, and what arbitrage pays for.
    """
    assert task.demand is not None
    charges, applying, count = problem.rates.demand, task.demand.charges, problem.timeline.count
    storage = storage_of(task, problem.battery.discharge_kw)
    similar_count = 0 if band.similar_kw is None else band.similar_kw.shape[1]

    # The last entry is for the −1 that stands for no charge.
    now_kw, later_kw, certain_kw = levels_kw = np.full((3, len(charges) + 1), np.inf)
    cap_kw = np.full(count, np.inf)
    for index in (-task.demand.rates).argsort(kind="stable").tolist():
        covered, intervals = np.zeros(count, np.bool_), charges[index].intervals
        covered[intervals] = True
        paid_kw = task.demand.paid_for_kw[index]
        charge = _Charge(covered, paid_kw, _month_floor(problem, task, intervals, paid_kw), cap_kw)
        levels = _from_similar_days if np.count_nonzero(covered[:similar_count]) else _from_band
        levels_kw[:, index] = levels(task, band, charge, storage)
        np.minimum(cap_kw, later_kw[index], out=cap_kw, where=covered)

    if open_end:
        reached_kwh = fullest(cap_kw - task.load_kw, problem.envelope.bounds())[1][-1]
        # A duty to fill a large battery would take all the room, and make a higher peak pay.
        held_kwh = task.min_kwh[-1] + storage.stock_kwh
        task = task._replace(final_kwh=min(task.final_kwh, reached_kwh, held_kwh))
    for index, paying_kw in enumerate(_peaks_that_pay(problem, task, later_kw[:-1]).tolist()):
        if paying_kw > later_kw[index] + TOLERANCE * problem.battery.power_kw:
            levels_kw[:, index] = paying_kw
    cap_kw = later_kw[applying].min(axis=1)
    cap_kw[0] = now_kw[applying[0]].min()
    return Targets(cap_kw, float(certain_kw[applying[0]].min()))


def _from_similar_days(task: Task, band: Band, charge: _Charge, storage: Storage) -> _Levels:
    assert band.similar_kw is not None
    covered, paid_kw, month_kw, dearer_cap_kw = charge
    power_kw, stock_kwh, usable_kwh, *gains = storage
    trusted = Storage(power_kw, _WELL_SPENT * stock_kwh, _WELL_SPENT * usable_kwh, *gains)
    max_kw = np.minimum(task.max_kw, dearer_cap_kw - task.load_kw)
    held_kw = sorted(lowest_caps(band.similar_kw, covered, max_kw, trusted).tolist())
    rank, part = divmod(_SIMILAR_DAYS_HELD * (len(held_kw) - 1), 1)
    between_kw = held_kw[int(rank) : int(rank) + 2]
    likely_kw = (1 - part) * between_kw[0] + part * between_kw[-1]
    # The month's hard day may not come, so a day that is surely lighter does not pay for it.
    now_kw = max(paid_kw, likely_kw, min(month_kw, held_kw[-1]))
    # What lies beyond the similar days lifts the target now only as far as it is sure to.
    now_kw = lowest_cap(band.low_kw, covered, now_kw, task.max_kw, storage)
    return _Levels(now_kw, lowest_cap(task.load_kw, covered, now_kw, max_kw, storage), now_kw)


def _from_band(task: Task, band: Band, charge: _Charge, storage: Storage) -> _Levels:
    """An empty battery allows for a higher load. A full one can make up for a surprise later."""
    covered, paid_kw, floor_kw, dearer_cap_kw = charge
    _, stock_kwh, usable_kwh, _, _ = storage
    reach_kw = _UP_THE_BAND * (band.high_kw - task.load_kw)
    if floor_kw > paid_kw:
        heavy_kw = task.load_kw + np.minimum(reach_kw, reach_kw[task.load_kw.argmax()])
        full = storage._replace(stock_kwh=usable_kwh)
        floor_kw = min(floor_kw, lowest_cap(heavy_kw, covered, paid_kw, task.max_kw, full))
    load_kw = task.load_kw + (1 - stock_kwh / usable_kwh) * np.minimum(reach_kw, reach_kw[0])
    max_kw = np.minimum(task.max_kw, dearer_cap_kw - load_kw)
    target_kw = lowest_cap(load_kw, covered, floor_kw, max_kw, storage)
    certain_kw = lowest_cap(band.low_kw, covered, floor_kw, task.max_kw, storage)
    return _Levels(target_kw, target_kw, certain_kw)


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
