"""Each rule's bill against plain arithmetic, and each plan against an independent MILP."""

from itertools import pairwise

import numpy as np
import pytest

import stowatt
from stowatt import Series, Timeline
from stowatt.costs import Carry
from stowatt.planning import solve
from stowatt.problem import Problem
from stowatt.tariffs import Usage, add_lines, bill
from tests import tariff_reference as reference
from tests.builders import at, make_site
from tests.tariff_rules import CONVEX, RULES, tariff_with

BATTERY = {
    "capacity_kwh": 6,
    "power_kw": 3,
    "initial_soc": 0.5,
    "charge_efficiency": 0.92,
    "discharge_efficiency": 0.95,
    "wear_cost_per_kwh": 0.04,
}
TO_SUMMER_TIME = Timeline(at("2023-11-25T00:00+01:00"), 30, 130 * 48)
OVER_NEW_YEAR = Timeline(at("2023-12-28T12:00+01:00"), 30, 6 * 48)


def site_under(rule):
    fields = {"timezone": "Europe/Berlin", "meter": {"interval_minutes": 30}, "battery": BATTERY}
    return stowatt.Site.model_validate(
        make_site(**fields).model_dump() | {"tariff": tariff_with(rule)}
    )


def random_load_kw(timeline, seed):
    """Days of different sizes, with spikes. With an odd seed, it exports more than it imports."""
    random, index = np.random.default_rng(seed), np.arange(timeline.count)
    size = random.uniform(0.4, 1.3, timeline.count // 48 + 1)[index // 48]
    solar_kw = np.maximum(-np.cos(2 * np.pi * timeline.starts / 86400), 0) * (2 + 9 * (seed % 2))
    return size * random.gamma(2.5, 0.9, timeline.count) - solar_kw


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", [0, 1])
def test_a_bill_is_what_plain_arithmetic_gives(rule, seed):
    site, load_kw = site_under(rule), random_load_kw(TO_SUMMER_TIME, seed)
    result = bill(site.rates_on(TO_SUMMER_TIME, {}), load_kw)
    times = reference.local_times(TO_SUMMER_TIME, site.zone)
    flows = np.maximum(load_kw, 0).tolist(), np.maximum(-load_kw, 0).tolist()
    assert result.total_cost == pytest.approx(
        reference.bill_of(tariff_with(rule), times, 30, *flows)
    )
    for month in result.months:
        assert sum(line.amount for line in month.lines) == pytest.approx(month.total_cost)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", [2, 3])
def test_pieces_add_up_to_each_months_lines(rule, seed):
    """As the ledger's days do. The cuts fall inside windows too, and some readings are missing."""
    site, timeline, random = site_under(rule), TO_SUMMER_TIME, np.random.default_rng(seed)
    load_kw = random_load_kw(timeline, seed)
    load_kw[random.random(timeline.count) < 0.05] = np.nan
    highest = [index + shift for index in np.argsort(-load_kw)[:8].tolist() for shift in (0, 1)]
    cuts = {
        0,
        37 * 48,
        timeline.count,
        *highest,
        *random.integers(timeline.count, size=25).tolist(),
    }
    usage, lines = Usage(), {}
    for span in (slice(*edges) for edges in pairwise(sorted(cuts))):
        piece = bill(site.rates_on(timeline.part(span), {}), load_kw[span], usage)
        usage = Usage.model_validate_json(piece.usage.model_dump_json())
        for month in piece.months:
            lines.setdefault(month.month, []).extend(month.lines)

    def amounts(some):
        return {line[:2]: line.amount for line in add_lines(some) if abs(line.amount) > 1e-6}

    whole = bill(site.rates_on(timeline, {}), load_kw)
    for month in whole.months:
        assert amounts(lines[month.month]) == pytest.approx(amounts(month.lines))


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", [4, 5, 6])
def test_a_plan_saves_what_an_independent_program_does(rule, seed):
    site, load_kw = site_under(rule), random_load_kw(OVER_NEW_YEAR, seed)
    plan = stowatt.plan(site, None, Series.regular(OVER_NEW_YEAR, load_kw))
    times = reference.local_times(OVER_NEW_YEAR, site.zone)
    best = plan.baseline_cost - reference.least_cost(tariff_with(rule), BATTERY, times, 30, load_kw)
    assert plan.saving == pytest.approx(best, rel=0.001 if rule in CONVEX else 0.01, abs=1e-4)


@pytest.mark.parametrize("rule", RULES)
def test_a_plan_from_within_a_span_starts_from_what_went_before(rule):
    """The second half of a best plan is the best that can follow its first half."""
    site, timeline = site_under(rule), OVER_NEW_YEAR
    load_kw = random_load_kw(timeline, 8)
    whole = stowatt.plan(site, None, Series.regular(timeline, load_kw))
    cut = 2 * 48 + 11
    usage = bill(site.rates_on(timeline.part(slice(cut)), {}), whole.grid_kw[:cut]).usage
    rates = site.rates_on(timeline.part(slice(cut, None)), {})
    ends = float(whole.soc[cut - 1]), 0.5
    rest = solve(Problem(site, rates, load_kw[cut:], *ends, Carry(actual=usage)))
    wear_cost = BATTERY["wear_cost_per_kwh"] * np.maximum(-whole.battery_kw[cut:], 0).sum() / 2
    expected = bill(rates, whole.grid_kw[cut:], usage).total_cost + wear_cost
    assert rest.total_cost == pytest.approx(expected, abs=0.001 * whole.saving)
