"""Answer a group's prices under self-discharge, a charge taper and a cycle limit.

The coordinator asks hundreds of times, demand charges or not, so only the kernel's plain pass is
quick enough. That knows boxes alone, and so they are narrowed wherever its plan outruns a limit.
Every task here has the step after the horizon that `Member` adds.
"""

from collections.abc import Callable

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.problem.coupled import Coupled
from stowatt.problem.reach import reachable
from stowatt.solver.kernel import Task

_MOST_ROUNDS = 8
_CLOSE_SHARE = 1e-5  # Of the capacity.


def steps_under(
    coupled: Coupled, task: Task, known_kwh: Floats, solve: Callable[[Task], Floats]
) -> Floats:
    """Cheap steps that keep to the limits, or nearly. `known_kwh` are steps that do keep them."""
    close_kwh = _CLOSE_SHARE * task.max_kwh.max()
    leaked_kwh, known_path_kwh = _leaked_kwh(coupled, task, known_kwh), _path_kwh(task, known_kwh)
    boxes = _raised(task, leaked_kwh)
    steps_kwh = solve(
        boxes._replace(
            min_kwh=np.minimum(boxes.min_kwh, known_path_kwh),
            max_kwh=np.maximum(boxes.max_kwh, known_path_kwh),
        )
    )
    for _ in range(_MOST_ROUNDS):
        assumed_kwh, leaked_kwh = leaked_kwh, _leaked_kwh(coupled, task, steps_kwh)
        stored_kwh = _path_kwh(task, steps_kwh) - leaked_kwh
        min_kw = _rationed(coupled, task, steps_kwh, close_kwh)
        max_kw = _tapered(coupled, task, stored_kwh, steps_kwh, close_kwh)
        is_same = np.array_equal(min_kw, task.min_kw) and np.array_equal(max_kw, task.max_kw)
        if is_same and np.abs(leaked_kwh - assumed_kwh).max() <= close_kwh:
            break
        task = task._replace(min_kw=min_kw, max_kw=max_kw)
        if not _is_feasible(boxes := _raised(task, leaked_kwh)):
            break
        steps_kwh = solve(boxes)
    return steps_kwh


def _is_feasible(task: Task) -> bool:
    """Whether each minimum can be met and, with all signs reversed, each maximum."""
    min_kw, max_kw, min_kwh, max_kwh, initial_kwh, gain, loss = task.bounds()
    *_, can_fill = reachable((min_kw, max_kw, min_kwh, max_kwh, initial_kwh, gain, loss))
    *_, can_empty = reachable((-max_kw, -min_kw, -max_kwh, -min_kwh, -initial_kwh, loss, gain))
    return can_fill and can_empty


def _path_kwh(task: Task, steps_kwh: Floats) -> Floats:
    return np.asarray(task.initial_kwh + steps_kwh.cumsum())


def _leaked_kwh(coupled: Coupled, task: Task, steps_kwh: Floats) -> Floats:
    """What self-discharge has taken by each interval's end."""
    retained = coupled.retention ** np.arange(1, len(steps_kwh))
    stored_kwh = _path_kwh(task, steps_kwh[:-1] / retained) * retained
    leaked_kwh = _path_kwh(task, steps_kwh[:-1]) - stored_kwh
    return np.append(leaked_kwh, leaked_kwh[-1])


def _raised(task: Task, leaked_kwh: Floats) -> Task:
    """The kernel's charge does not leak, so its bounds rise instead."""
    return task._replace(
        min_kwh=task.min_kwh + leaked_kwh,
        max_kwh=task.max_kwh + leaked_kwh,
        final_kwh=task.final_kwh + leaked_kwh.item(-1),
    )


def _rationed(coupled: Coupled, task: Task, steps_kwh: Floats, close_kwh: float) -> Floats:
    """The least power. A day that is over its cycles gives them to its most valuable intervals."""
    min_kw, given_kwh = task.min_kw.copy(), np.maximum(-steps_kwh, 0)
    for day, left_kwh in coupled.days:
        if given_kwh[day].sum() <= left_kwh + close_kwh:
            continue
        forced_kwh = np.maximum(-task.max_kw[day], 0) * task.discharge_gain
        order = np.argsort(-_discharge_value(task, steps_kwh)[day], kind="stable")
        wanted_kwh, free_kwh = given_kwh[day] - forced_kwh, max(left_kwh - forced_kwh.sum(), 0)
        granted_kwh = np.empty(len(order))
        granted_kwh[order] = np.diff(wanted_kwh[order].cumsum().clip(0, free_kwh), prepend=0)
        least_kw = -(forced_kwh + granted_kwh) / task.discharge_gain
        min_kw[day] = np.clip(least_kw, task.min_kw[day], task.max_kw[day])
    return min_kw


def _discharge_value(task: Task, steps_kwh: Floats) -> Floats:
    """What each interval's last kWh earns. Those that hold a peak down share its rate."""
    grid_kw = task.load_kw + task.power_kw(steps_kwh)
    value = np.where(grid_kw.round(6) >= 0, task.buy, task.sell)
    if demand := task.demand:
        for index, peak_kw in enumerate(demand.peaks_kw(grid_kw)):
            holds = (demand.charges == index).any(axis=1) & (task.load_kw > peak_kw)
            value += holds * demand.rates[index] / (task.hours * max(holds.sum(), 1))
    return value


def _tapered(
    coupled: Coupled, task: Task, stored_kwh: Floats, steps_kwh: Floats, close_kwh: float
) -> Floats:
    """The most power. An interval that outruns the taper is held to what that allows it."""
    max_kw, before_kwh = task.max_kw.copy(), np.append(task.initial_kwh, stored_kwh)
    if taper := coupled.taper:
        for t in np.flatnonzero(steps_kwh[:-1] > 0).tolist():
            before = before_kwh.item(t)
            most_kwh = taper.highest_after(before, task.hours) - before * coupled.retention
            if steps_kwh[t] > most_kwh + close_kwh:
                max_kw[t] = max(most_kwh / task.charge_gain, task.min_kw[t])
    return max_kw
