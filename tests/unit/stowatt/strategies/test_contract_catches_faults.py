"""Each check of the contract fails for a strategy that has its fault."""

from itertools import count

import numpy as np
import pytest

from stowatt import PlanError
from stowatt.strategies import Proposal
from stowatt.strategies.price_pairs import PricePairs
from stowatt.testing import StrategyContract

CALLS = count()


def ignores_the_charge(problem):
    return Proposal(problem.limits.min_kw)


def remembers(problem):
    return Proposal(problem.fit(problem.limits.max_kw * (next(CALLS) % 2)))


def changes_its_input(problem):
    problem.load_kw[:] += 1
    return Proposal(np.zeros(problem.timeline.count))


def contradicts_its_band(problem):
    return Proposal(np.zeros(problem.timeline.count), grid_cap_kw=0.0)


def charges_first(problem):
    return Proposal(problem.fit(np.resize([1.0, -0.5], problem.timeline.count)))


@pytest.mark.parametrize(
    ("propose", "check", "message"),
    [
        (ignores_the_charge, "test_plans_keep_to_every_limit", "min_soc"),
        (ignores_the_charge, "test_rolling_plans_keep_to_every_limit", "min_soc"),
        (remembers, "test_plans_are_repeatable_and_change_no_input", "differs"),
        (changes_its_input, "test_plans_are_repeatable_and_change_no_input", "was changed"),
        (
            contradicts_its_band,
            "test_dispatch_follows_the_plan_when_the_load_is_as_planned",
            "band",
        ),
        (charges_first, "test_rests_when_nothing_can_be_earned", "for nothing"),
        (charges_first, "test_a_later_plan_carries_on_with_the_earlier_one", "rest of today"),
    ],
)
def test_the_fault_is_found_and_its_seed_named(monkeypatch, propose, check, message):
    monkeypatch.setattr(PricePairs, "propose", lambda self, problem: propose(problem))
    contract = StrategyContract()
    contract.strategy = "price-pairs"
    with pytest.raises((AssertionError, PlanError), match=f"(?s){message}.*with seed"):
        getattr(contract, check)()


def test_a_strategy_cannot_pass_by_refusing_every_site(monkeypatch):
    monkeypatch.setattr(PricePairs, "objection", lambda self, site: "never")
    contract = StrategyContract()
    contract.strategy, contract.cases = "price-pairs", 1
    with pytest.raises(AssertionError, match="accepted only 0"):
        contract.test_plans_keep_to_every_limit()
