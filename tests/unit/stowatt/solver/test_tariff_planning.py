"""`optimal` against each kind of charge, judged by the bill of every schedule on a grid."""

from itertools import product

import numpy as np
import pytest

import stowatt
from stowatt import Timeline
from stowatt.costs import Carry
from stowatt.planning import solve
from stowatt.problem import Problem
from stowatt.solver import program
from stowatt.tariffs import bill, rates_on
from tests.builders import at, make_load, make_site

BEFORE = Timeline(at("2023-12-31T22:00Z"), 60, 744 - 1)
ACROSS_MONTHS = Timeline(BEFORE.end, 60, 5)
BATTERY = {"capacity_kwh": 4, "power_kw": 2, "initial_soc": 0.5, "wear_cost_per_kwh": 0.01}
LATE = {"hours": "23:00-01:00"}
PEAK = {"name": "peak", "import_price": 1.3, "when": LATE}


def tiers(change, **limit):
    """Two periods whose prices both change by the same amount at the limit."""
    return [
        period | {"tiers": [{"price_per_kwh": period["import_price"] + change, **limit}]}
        for period in (PEAK, {"name": "rest", "import_price": 1})
    ]


def demand_tiers(rate, above):
    return [{"rate_per_kw": rate, "tiers": [{"above_kw": 4, "rate_per_kw": above}]}]


TARIFFS = {
    "timed demand": {
        "demand_rate_per_kw": 0.2,
        "demand_charges": [{"name": "late", "when": LATE, "rate_per_kw": 0.7}],
    },
    "ratchet": {"periods": [PEAK], "demand_rate_per_kw": 0.25, "ratchet": {"share": 1}},
    "part ratchet": {"periods": [PEAK], "demand_rate_per_kw": 2, "ratchet": {"share": 0.8}},
    "rising demand tiers": {"periods": [PEAK], "demand_charges": demand_tiers(0.1, 2)},
    "falling demand tiers": {"periods": [PEAK], "demand_charges": demand_tiers(2, 0.1)},
    "rising tiers": {"import_price": 0, "periods": tiers(0.8, above_kwh=8)},
    "falling tiers": {"import_price": 0, "periods": tiers(-0.8, above_kwh=8), "export_price": 0.5},
    "net tiers": {"import_price": 0, "periods": tiers(-0.8, above_kwh=8), "net_metering": True},
    "tiers per kW": {
        "import_price": 0,
        "periods": tiers(-0.8, above_kwh_per_kw=1.5),
        "demand_rate_per_kw": 0.1,
        "ratchet": {"share": 0.8},
    },
    "minimum": {"periods": [PEAK], "minimum_charge": 2500, "fixed_charge": 100},
    "yearly minimum": {"periods": [PEAK], "minimum_charge": {"amount": 200, "per": "year"}},
    "change": {
        "demand_rate_per_kw": 0.3,
        "replaced_by": [{"valid_from": "2024-02-01", "import_price": 1.2, "demand_rate_per_kw": 1}],
    },
}


def whole_kw_schedules():
    for battery_kw in map(np.array, product(range(-2, 3), repeat=ACROSS_MONTHS.count)):
        if battery_kw.sum() == 0 and np.abs(battery_kw.cumsum()).max() <= 2:
            yield battery_kw


SCHEDULES = list(whole_kw_schedules())


@pytest.mark.parametrize("terms", TARIFFS.values(), ids=TARIFFS)
def test_no_schedule_costs_less_than_the_optimal_one(terms):
    site = make_site(battery=BATTERY, tariff={"import_price": 1} | terms)
    earlier, rates = (rates_on(t, site.tariff, site.zone, {}) for t in (BEFORE, ACROSS_MONTHS))
    random = np.random.default_rng(7)
    for _ in range(6):
        history_kw = np.zeros(BEFORE.count)
        history_kw[[0, -1]] = random.integers(0, 6, 2)
        usage = bill(earlier, history_kw).usage
        load_kw = random.integers(-1, 8, ACROSS_MONTHS.count).astype(float)
        schedule = solve(Problem(site, rates, load_kw, 0.5, 0.5, Carry(actual=usage)))
        least = min(
            bill(rates, load_kw + kw, usage).total_cost + 0.01 * np.maximum(-kw, 0).sum()
            for kw in SCHEDULES
        )
        assert schedule.total_cost <= least + 1e-5


def test_branching_on_falling_tiers_finds_what_trying_them_all_does(monkeypatch):
    terms = TARIFFS["falling tiers"] | {"demand_charges": demand_tiers(2, 0.1)}
    site = make_site(battery=BATTERY, tariff=terms)
    load = make_load([3, 5, 1, 2, 5, 3], start="2024-01-31T21:00Z")
    exact = stowatt.plan(site, None, load)
    monkeypatch.setattr(program, "MOST_SWITCHES_TRIED_IN_FULL", 0)
    assert exact.saving > 1
    assert stowatt.plan(site, None, load).saving == pytest.approx(exact.saving)


def test_flipping_one_tier_at_a_time_finds_each_month_its_own(monkeypatch):
    """Only February passes the limit, and only above it does the spread cover the losses."""
    terms = {"import_price": 0, "periods": tiers(-0.8, above_kwh=500)}
    site = make_site(battery=BATTERY | {"charge_efficiency": 0.7}, tariff=terms)
    load = make_load([3] * 24 * 14, start="2024-01-26T00:00Z")
    exact = stowatt.plan(site, None, load)
    monkeypatch.setattr(program, "MOST_SWITCHES_TRIED_IN_FULL", 0)
    monkeypatch.setattr(program, "MOST_COLUMNS_TO_BRANCH_ON", 0)
    flipped = stowatt.plan(site, None, load)
    assert flipped.saving == pytest.approx(exact.saving)
    january_kw, february_kw = np.split(flipped.battery_kw, [24 * 6])
    assert january_kw.max() == pytest.approx(0)
    assert february_kw.max() > 1


def test_a_ratchet_makes_a_peak_worth_shaving_that_one_month_would_not():
    load = make_load([1, 5, 1], start="2024-01-31T22:00Z")
    battery = BATTERY | {"wear_cost_per_kwh": 1.5}
    terms = {"import_price": 0.1, "demand_rate_per_kw": 1}
    free = stowatt.plan(make_site(battery=battery, tariff=terms), None, load)
    held = make_site(battery=battery, tariff=terms | {"ratchet": {"share": 1}})
    assert free.grid_kw.max() == pytest.approx(5)
    assert stowatt.plan(held, None, load).grid_kw.max() == pytest.approx(3)


def test_the_battery_rests_while_the_minimum_charge_would_take_its_saving():
    load = make_load([2, 2, 2], start="2024-01-08T22:00Z")
    for minimum, saving in ((0, 2 * 0.29), (10_000, 0)):
        terms = {"import_price": 1, "periods": [PEAK], "minimum_charge": minimum}
        schedule = stowatt.plan(make_site(battery=BATTERY, tariff=terms), None, load)
        assert schedule.saving == pytest.approx(saving, abs=1e-6)


def test_a_large_user_plans_on_the_spread_of_the_tier_that_it_is_in():
    """The first tier is the same at all hours, and only the second is dearer at night."""
    periods = [
        {**period, "import_price": 1, "tiers": [{"above_kwh": 1, "price_per_kwh": price}]}
        for period, price in ((PEAK, 3), ({"name": "rest"}, 2))
    ]
    site = make_site(battery=BATTERY, tariff={"import_price": 0, "periods": periods})
    schedule = stowatt.plan(site, None, make_load([10, 10], start="2024-01-08T22:00Z"))
    assert schedule.battery_kw == pytest.approx([2, -2])
    assert schedule.saving == pytest.approx(2 * 19 / 20 - 0.02)
