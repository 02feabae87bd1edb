"""The least-cost schedule: by the compiled kernel where it can, and otherwise by HiGHS.

Both are slow to import, so each is imported when it is first needed.
"""

from typing import Literal, NamedTuple

from stowatt.base.timeline import Floats
from stowatt.problem import Problem
from stowatt.problem.check import first_overrun


class Solution(NamedTuple):
    battery_kw: Floats
    solver: Literal["kernel", "highs"]


def least_cost(problem: Problem, *, force_highs: bool = False) -> Solution:
    """The battery power that minimises energy, demand and wear cost, and who found it."""
    if suits_one_pass(problem) and not force_highs:
        import stowatt.solver.kernel as kernel

        if solution := from_kernel(problem, kernel.Task.of(problem).cheapest_power()):
            return solution
    return by_search(problem, force_highs=force_highs)


def by_search(problem: Problem, *, force_highs: bool = False) -> Solution:
    """For a problem that the kernel's plain passes do not solve."""
    searched = None
    if problem.coupled and problem.rates.is_linear and not force_highs:
        import stowatt.solver.coupled_path as coupled_path

        searched = coupled_path.coupled_plan(problem)
        # A second opinion is worth its time unless the plan will soon be made again.
        if searched and (problem.is_open_ended or not searched.is_rough):
            return Solution(searched.battery_kw, "kernel")

    import stowatt.solver.highs as highs

    battery_kw = highs.solve_with_highs(problem)
    if searched and searched.cost_of(searched.battery_kw) < searched.cost_of(battery_kw):
        return Solution(searched.battery_kw, "kernel")
    return Solution(battery_kw, "highs")


def suits_one_pass(problem: Problem) -> bool:
    """Under a running loss, a pass that may break a taper or cycle limit takes too long to try."""
    battery = problem.battery
    if battery.running_loss_kw and (battery.charge_taper or battery.max_cycles_per_day):
        return False
    return suits_kernel(problem)


def suits_kernel(problem: Problem) -> bool:
    """The peak search sees neither a running loss, nor an import that clipped solar forces."""
    if problem.rates.demand:
        curtailment = problem.curtailment
        if problem.battery.running_loss_kw or (curtailment and curtailment.floor_kw.max() > 0):
            return False
    return problem.rates.is_linear


def from_kernel(problem: Problem, battery_kw: Floats | None) -> Solution | None:
    """A plain pass knows no taper or cycle limit. If its plan keeps to both, none is better."""
    if battery_kw is None:
        return None
    if problem.coupled is None:
        return Solution(battery_kw, "kernel")
    if first_overrun(problem, battery_kw):
        return None
    return Solution(problem.fit(battery_kw), "kernel")
