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
    if suits_kernel(problem) and not force_highs:
        import stowatt.solver.kernel as kernel

        if solution := from_kernel(problem, kernel.Task.of(problem).cheapest_power()):
            return solution

    import stowatt.solver.highs as highs

    return Solution(highs.solve_with_highs(problem), "highs")


def suits_kernel(problem: Problem) -> bool:
    """The peak search sees neither a running loss, nor an import that clipped solar forces."""
    if problem.rates.demand:
        curtailment = problem.curtailment
        if problem.battery.running_loss_kw or (curtailment and curtailment.floor_kw.max() > 0):
            return False
    return problem.rates.is_linear


def from_kernel(problem: Problem, battery_kw: Floats | None) -> Solution | None:
    """The kernel knows no taper or cycle limit. If its plan keeps to both, none is better."""
    if battery_kw is None:
        return None
    if problem.coupled is None:
        return Solution(battery_kw, "kernel")
    if first_overrun(problem, battery_kw):
        return None
    return Solution(problem.fit(battery_kw), "kernel")
