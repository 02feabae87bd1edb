"""What a strategy is, and how a site's is found."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from stowatt.base.errors import InputError
from stowatt.base.model import Model
from stowatt.base.plugins import Registry
from stowatt.problem import Problem, Proposal
from stowatt.site import Site


class Strategy(Model):
    """A stateless way to plan a battery. Its fields are its options."""

    replans_on_load: ClassVar[bool] = True
    """Whether news of the load alone (a reading, a forecast, a new peak) calls for a new plan.

    Every rolling plan is renewed when prices arrive or change, when the site's settings change,
    when the charge drifts from the plan's, and before the plan runs out. A strategy that picks
    its hours by price sets this to False and needs no other re-plan: its grid band and the site's
    limits deal with the real load. Its charge drifts whenever that load limits a discharge, and a
    new plan would pick the same hours, so a drift need be acted on at most once an hour.
    """

    @abstractmethod
    def propose(self, problem: Problem) -> Proposal:
        """Choose a power for each interval. `problem.fit` makes any wish feasible."""

    def propose_all(self, problems: Sequence[Problem]) -> list[Proposal]:
        """What `propose` gives for each, for a strategy that is quicker with many at once."""
        return [self.propose(problem) for problem in problems]

    def objection(self, site: Site) -> str | None:
        """Why this strategy cannot run `site`, if it cannot. Asked when the site is saved."""
        return None


STRATEGIES: Registry[Strategy] = Registry("stowatt.strategies", "strategy", Strategy)  # type: ignore[type-abstract]


def strategy_for(site: Site) -> Strategy:
    """The site's strategy with its options. Raises `InputError` if it cannot run the site."""
    strategy = STRATEGIES.shared(site.strategy)
    if reason := strategy.objection(site):
        raise InputError(f"strategy {site.strategy.name!r} cannot run this site: {reason}")
    return strategy
