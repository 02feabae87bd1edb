"""The least-cost schedule: by the compiled kernel where it can, and otherwise by HiGHS.

Both are slow to import, so each is imported when it is first needed.
"""

from typing import TYPE_CHECKING, Literal, NamedTuple

from stowatt.base.timeline import Floats

if TYPE_CHECKING:
    from stowatt.problem import Problem


class Solution(NamedTuple):
    battery_kw: Floats
    solver: Literal["kernel", "highs"]


def least_cost(problem: "Problem", *, force_highs: bool = False) -> Solution:
    """The battery power that minimises energy, demand and wear cost, and who found it."""
    if problem.rates.is_linear and not force_highs:
        import stowatt.solver.kernel as kernel

        battery_kw = kernel.Task.of(problem).cheapest_power()
        if battery_kw is not None:
            return Solution(battery_kw, "kernel")

    import stowatt.solver.highs as highs

    return Solution(highs.solve_with_highs(problem), "highs")
