import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stowatt
from stowatt.costs import Carry, account
from stowatt.planning import known_problem, solve
from stowatt.problem import Problem
from stowatt.problem.check import check_schedule
from stowatt.tariffs import Usage, rates_on
from tests.builders import (
    MONDAY,
    REFERENCE_CASES,
    at,
    case_arguments,
    make_load,
    make_prices,
    make_site,
    run_json,
)


def problem_of(site, prices, load, **fields):
    timeline = stowatt.Timeline(at(MONDAY), 60, len(load))
    rates = rates_on(timeline, site.tariff, site.zone, {"spot": make_prices(prices)})
    soc = site.battery.initial_soc
    return Problem(
        site, rates, np.array(load, float), **{"initial_soc": soc, "final_soc": soc, **fields}
    )


@pytest.mark.parametrize("case", REFERENCE_CASES)
def test_plan_matches_the_reference(data, case):
    folder = data / "reference" / "plans" / case
    expected = json.loads((folder / "expected.json").read_text())
    result = run_json("plan", *case_arguments(folder))
    saving = expected["baseline_cost"] - expected["total_cost"]
    assert result["baseline_cost"] == pytest.approx(expected["baseline_cost"], abs=1e-5)
    assert result["saving"] == pytest.approx(saving, rel=1e-3)
    assert result["intervals"][-1]["soc"] == pytest.approx(0.5)


def test_optimal_buys_low_and_pays_for_losses_and_wear():
    site = make_site(
        battery={"charge_efficiency": 0.8, "discharge_efficiency": 0.5, "wear_cost_per_kwh": 0.1}
    )
    schedule = stowatt.plan(site, make_prices([0.1, 1.0]), make_load([4, 4]))
    assert schedule.battery_kw == pytest.approx([5, -2])
    assert schedule.soc == pytest.approx([0.4, 0])
    assert schedule.costs_by_name() == pytest.approx(
        {
            "baseline_cost": 4.4,
            "energy_cost": 2.9,
            "demand_cost": 0,
            "fixed_cost": 0,
            "wear_cost": 0.2,
            "total_cost": 3.1,
            "saving": 1.3,
        }
    )


def test_a_plan_uses_the_finer_step():
    schedule = stowatt.plan(make_site(), make_prices([0.1, 0.2]), make_load([1] * 8, minutes=15))
    assert (schedule.timeline.minutes, schedule.timeline.count) == (15, 8)


@pytest.mark.parametrize("price", [0.0, 0.2, -0.2])
def test_flat_prices_cause_no_cycling(price):
    site = make_site(tariff={"export_price": {"market": "spot"}})
    schedule = stowatt.plan(site, make_prices([price] * 6), make_load([2] * 6))
    assert schedule.battery_kw == pytest.approx([0] * 6)


def test_negative_prices_are_not_earned_by_charging_and_discharging_at_once():
    battery = {"charge_efficiency": 0.5, "initial_soc": 1}
    schedule = stowatt.plan(make_site(battery=battery), make_prices([-1.0]), make_load([2]))
    assert schedule.saving == pytest.approx(0)


def test_the_peak_already_set_this_month_is_free():
    site = make_site(tariff={"demand_rate_per_kw": 10}, battery={"wear_cost_per_kwh": 0.01})
    carry = Carry(actual=Usage(peaks_kw={"2024-01/demand": 8}))
    assert solve(problem_of(site, [0.1] * 2, [2, 10])).grid_kw == pytest.approx([6, 6])
    schedule = solve(problem_of(site, [0.1] * 2, [2, 10], carry=carry))
    assert schedule.grid_kw == pytest.approx([4, 8])
    assert schedule.demand_cost == pytest.approx(0)


@pytest.mark.parametrize("strategy", ["idle", "self-consumption", "optimal"])
def test_a_charge_below_the_minimum_recovers(strategy):
    site = make_site(battery={"min_soc": 0.15, "initial_soc": 0.14}, strategy=strategy)
    schedule = solve(problem_of(site, [0.5, 0.5, 0.5], [1, 1, 1], final_soc=0.15))
    assert schedule.initial_soc == 0.14
    assert schedule.battery_kw[0] == pytest.approx(0.1)
    assert schedule.soc.min() == pytest.approx(0.15)


def test_an_ending_out_of_reach_gives_the_nearest_and_a_note():
    schedule = solve(problem_of(make_site(), [0.1], [0], final_soc=1.0))
    assert schedule.soc == pytest.approx([0.5])
    assert "nearest" in schedule.notes[0]


def test_a_breach_by_the_load_alone_is_made_as_small_as_it_can_be():
    site = make_site(grid={"import_limit_kw": 10})
    schedule = stowatt.plan(site, make_prices([9, 0.1, 0.1]), make_load([6, 13, 15]))
    assert schedule.grid_kw == pytest.approx([10, 12, 12])
    assert schedule.breach_kw == pytest.approx(2)
    assert "import limit" in schedule.notes[0]


def test_a_small_battery_on_a_large_site_still_runs():
    site = make_site(battery={"power_kw": 3}, grid={"import_limit_kw": 4000})
    schedule = stowatt.plan(site, make_prices([0.1, 0.3]), make_load([3000, 3000]))
    assert schedule.battery_kw == pytest.approx([3, -3])


def test_self_consumption_stores_the_surplus_and_returns_to_its_charge():
    site = make_site(strategy="self-consumption")
    schedule = stowatt.plan(site, make_prices([0.1] * 4), make_load([-3, -3, 2, 1]))
    assert schedule.battery_kw == pytest.approx([3, 3, -2, -4])


def test_returning_to_the_initial_charge_avoids_a_new_peak():
    site = make_site(battery={"initial_soc": 0.4}, tariff={"demand_rate_per_kw": 1})
    problem = problem_of(site, [0.1] * 4, [10, 4, 4, 4])
    assert problem.finish(np.array([-4.0, 0, 0, 0])) == pytest.approx([-4, 0, 2, 2])


def test_an_absent_price_is_estimated_and_marked():
    prices = [0.3] * 48
    prices[2], prices[26] = 0.7, None
    schedule = stowatt.plan(make_site(), make_prices(prices), make_load([1] * 48))
    assert schedule.import_per_kwh[26] == pytest.approx(0.7)
    assert np.flatnonzero(schedule.estimated_prices).tolist() == [26]
    assert "estimates" in schedule.notes[0]


def test_missing_load_is_neither_zero_nor_billed():
    schedule = stowatt.plan(make_site(), make_prices([0.2, 0.01, 0.2]), make_load([1, None, 1]))
    assert schedule.battery_kw == pytest.approx([0, 0, 0])
    assert np.isnan(schedule.grid_kw[1])
    assert schedule.baseline_cost == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("battery_kw", "cause"),
    [
        ([0, 0], "2 values for 3 intervals"),
        ([0, np.nan, 0], "01:00:00Z is not a number"),
        ([6, 0, 0], "exceeds the battery's 5 kW"),
        ([0, 0, 2], "02:00:00Z breaches the import limit"),
        ([5, -2, 0], "breaches the export limit"),
        ([-1, 0, 0], "below min_soc"),
        ([5, 5, 1], "above max_soc"),
    ],
)
def test_the_check_names_what_is_wrong(battery_kw, cause):
    site = make_site(grid={"import_limit_kw": 9, "export_limit_kw": 0})
    with pytest.raises(stowatt.PlanError, match=cause):
        check_schedule(problem_of(site, [0.1] * 3, [1, 1, 8]), np.array(battery_kw, float))


def test_prices_in_another_currency_are_refused():
    with pytest.raises(stowatt.InputError, match="in USD, but the tariff expects EUR"):
        stowatt.plan(make_site(), make_prices([1, 2], currency="USD"), make_load([1, 1]))


@given(
    prices=st.lists(st.integers(-30, 60).map(lambda cents: cents / 100), min_size=4, max_size=4),
    load=st.lists(st.integers(-6, 8), min_size=4, max_size=4),
    export_adder=st.sampled_from([-0.1, 0.0, 0.1]),
    demand_rate=st.sampled_from([0, 0.3]),
)
def test_no_schedule_on_a_grid_of_powers_beats_optimal(prices, load, export_adder, demand_rate):
    site = make_site(
        battery={"power_kw": 2, "capacity_kwh": 4, "initial_soc": 0.5, "charge_efficiency": 0.5},
        tariff={
            "export_price": {"market": "spot", "adder_per_kwh": export_adder},
            "demand_rate_per_kw": demand_rate,
        },
    )
    timeline = stowatt.Timeline(at(MONDAY), 60, 4)
    problem = known_problem(site, {"spot": make_prices(prices)}, make_load(load), timeline)
    best = solve(problem)
    for powers in itertools.product([-2.0, -1.0, 0.0, 2.0], repeat=4):
        soc = site.battery.soc_path(0.5, np.array(powers), 1)
        if soc[-1] == 0.5 and soc.min() >= 0 and soc.max() <= 1:
            costs, _ = account(site.battery, problem.rates, problem.load_kw, np.array(powers))
            assert best.total_cost <= costs.total_cost + 0.005 * abs(costs.saving) + 1e-6
