"""The least-cost schedule."""

from collections.abc import Sequence
from itertools import compress

from stowatt.solver import by_search, from_kernel, least_cost, suits_one_pass
from stowatt.strategies import Problem, Proposal, Strategy


class Optimal(Strategy):
    """Minimise energy, demand and wear cost together, and allow for a forecast's band."""

    force_highs: bool = False
    """Solve with HiGHS even where the far faster kernel could, as a cross-check."""

    def propose(self, problem: Problem) -> Proposal:
        return self.propose_all([problem])[0]

    def propose_all(self, problems: Sequence[Problem]) -> list[Proposal]:
        import stowatt.solver.batch as batch  # Here, because numba is slow to import.
        import stowatt.strategies.hedging.modes as hedging

        modes = [hedging.forecast_mode(problem) for problem in problems]
        linear = [suits_one_pass(problem) and not self.force_highs for problem in problems]
        powers_kw = iter(batch.cheapest_powers([one.task for one in compress(modes, linear)]))
        proposals = []
        for mode, was_tried in zip(modes, linear, strict=True):
            solution = from_kernel(mode.problem, next(powers_kw)) if was_tried else None
            if solution is None:
                solve = by_search if was_tried else least_cost
                solution = solve(mode.as_problem(), force_highs=self.force_highs)
            proposals.append(mode.proposal(solution))
        return proposals
