"""Sizing on synthetic loads."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pytest

import stowatt
from stowatt import InputError
from stowatt.backtest.comparison import compare
from stowatt.problem.span import shared_timeline
from stowatt.sizing import SizingRequest, size
from stowatt.sizing.search import Size, search
from stowatt.sizing.simulated import Simulated
from stowatt.sizing.trials import Trials
from stowatt.tariffs import markets_for
from tests.builders import make_load, make_prices, make_site

EVENING = {
    "import_price": 0.1,
    "periods": [{"name": "peak", "import_price": 0.5, "when": {"hours": "18:00-21:00"}}],
}
BATTERY = {"price_per_kwh": 300, "pcs_price_per_kw": 100, "cycle_life": 9000}
TERMS = {"years": 10, "discount_rate": 0, "savings_fade": False}


def sized(load_kw, *, prices=None, battery=BATTERY, tariff=EVENING, site=None, **request):
    site = make_site(battery=battery, tariff=tariff, **{"economics": TERMS} | (site or {}))
    if battery is None:
        site = site.model_copy(update={"battery": None})
    request = {"foresight": "perfect"} | request
    load, markets = make_load(load_kw), markets_for(site.tariff, prices)
    return size(site, markets, load, shared_timeline(site, markets, load), SizingRequest(**request))


@pytest.mark.parametrize("method", ["search", "closed-form", "minimum-consumption"])
def test_each_method_finds_the_battery_that_just_carries_the_peak_hours(method):
    result = sized([40] + [10] * 47, method=method)
    assert (result.capacity_kwh, result.power_kw) == pytest.approx((30, 10), rel=0.04)
    assert result.economics.npv == pytest.approx(30 * 0.4 * 3650 - 10_000, rel=0.02)
    assert result.pays


def test_the_search_runs_on_forecasts_too():
    flat = {"import_price": 0.1}
    result = sized([10] * 30, tariff=flat, site={"strategy": "idle"}, foresight="forecast")
    assert {candidate.yearly_bill_saving for candidate in result.candidates} == {0}
    assert "with forecasts" in result.notes[0]


def test_the_default_picks_by_what_its_own_backtest_earns_with_the_bound_beside_it():
    load = make_load(10 + np.random.default_rng(1).exponential(4, 24 * 10))
    site, shares = make_site(battery=BATTERY, tariff=EVENING, economics=TERMS), []
    result = size(site, {}, load, progress=shares.append)
    battery = site.battery.resized(result.capacity_kwh, result.power_kw)
    update = {"battery": battery.model_copy(update={"calendar_life_years": 15})}
    (backtested,) = compare(site.model_copy(update=update), {}, load).comparison.strategies
    assert result.economics.npv == pytest.approx(backtested.economics.npv)
    assert result.economics.npv == pytest.approx(max(one.npv for one in result.candidates))
    assert 0 < result.economics.npv < result.perfect_economics.npv
    assert 1 < len(result.candidates) <= 8
    assert shares == sorted(shares)


@pytest.mark.slow
def test_a_second_process_changes_no_figure():
    load = make_load([10] * 48)
    site = make_site(battery=BATTERY, tariff=EVENING, economics=TERMS)
    simulated = Simulated({}, load, shared_timeline(site, {}, load))
    alone, helped = (Trials(site, simulated.on_forecasts) for _ in range(2))
    sizes = [Size(10, 5), Size(20, 10)]
    alone.try_all(sizes, None)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        helped.try_all(sizes, executor)
    assert helped.tried == alone.tried


def test_a_fixed_cost_lowers_the_gain_and_leaves_the_size():
    plain, installed, too_dear = (
        sized([40] + [10] * 47, site={"economics": TERMS | {"installation_cost": cost}})
        for cost in (0, 30_000, 40_000)
    )
    assert (installed.capacity_kwh, installed.power_kw) == (plain.capacity_kwh, plain.power_kw)
    assert installed.economics.npv == pytest.approx(plain.economics.npv - 30_000)
    assert not too_dear.pays


def test_the_search_matches_a_fine_grid_under_a_demand_charge():
    rng = np.random.default_rng(3)
    load_kw = 40 + 30 * np.sin(np.arange(96) / 24 * 2 * np.pi) + rng.exponential(12, 96)
    tariff = {"import_price": 0.2, "demand_rate_per_kw": 9}
    battery = BATTERY | {"initial_soc": 0.5}

    def npv(kwh, kw):
        site = make_site(battery=battery | {"capacity_kwh": kwh, "power_kw": kw}, tariff=tariff)
        plan = stowatt.plan(site, None, make_load(load_kw))
        return (plan.saving + plan.wear_cost) * 120 - 300 * kwh - 100 * kw

    best = max(npv(kwh, kw) for kwh, kw in product(range(10, 170, 8), range(10, 80, 4)))
    assert best > 0
    assert sized(load_kw, battery=battery, tariff=tariff).economics.npv >= 0.99 * best


def test_the_search_follows_a_narrow_ridge_in_few_trials():
    trials = []

    def worth(size):
        trials.append(size)
        used_kwh = min(size.capacity_kwh, 2.7 * size.power_kw)
        return 100 * np.log1p(used_kwh / 10) - size.capacity_kwh - 0.5 * size.power_kw

    best_kwh = 100 / (1 + 0.5 / 2.7) - 10
    assert worth(search(worth, Size(800, 100))) >= 0.99 * worth(Size(best_kwh, best_kwh / 2.7))
    assert len(trials) < 70


def test_the_search_looks_past_a_low_hill_of_small_batteries():
    def worth(size):
        shaving = 3 * min(size.power_kw, 2 * size.capacity_kwh, 10)
        shifting = 1.6 * min(size.capacity_kwh, 4 * size.power_kw, 400)
        return shaving + shifting - size.capacity_kwh - size.power_kw - 40 * (size.capacity_kwh > 9)

    assert search(worth, Size(1200, 150)) == pytest.approx((400, 100), rel=0.03)


def test_a_ratchet_is_sized_on_the_saving_that_the_exact_plan_makes():
    tariff = {"import_price": 0.2, "demand_rate_per_kw": 20, "ratchet": {"share": 1.0}}
    load_kw = np.random.default_rng(5).uniform(20, 40, 24 * 40)
    load_kw[100] = 90
    battery = BATTERY | {"initial_soc": 0.5}
    result = sized(load_kw, battery=battery, tariff=tariff)
    chosen = battery | {"capacity_kwh": result.capacity_kwh, "power_kw": result.power_kw}
    plan = stowatt.plan(make_site(battery=chosen, tariff=tariff), None, make_load(load_kw))
    exact = (plan.saving + plan.wear_cost) * 6
    assert result.economics.yearly_bill_saving == pytest.approx(exact, rel=1e-3)


def test_no_battery_pays_is_an_answer_with_the_price_at_which_one_would():
    result = sized([10] * 48, battery=BATTERY | {"price_per_kwh": 2000, "pcs_price_per_kw": 0})
    assert (result.capacity_kwh, result.power_kw, result.pays) == (0, 0, False)
    assert result.verdict == (
        "No battery pays here at 2,000 EUR/kWh. One would pay below 1,460 EUR/kWh."
    )


def test_free_power_is_not_made_larger_than_is_of_use():
    result = sized([40] + [10] * 47, battery=BATTERY | {"pcs_price_per_kw": 0})
    assert result.power_kw == pytest.approx(10, rel=0.08)


def test_a_size_at_the_limit_says_so():
    result = sized([10] * 48, max_capacity_kwh=12)
    assert result.capacity_kwh == 12
    assert any("at the limit" in note for note in result.notes)


@pytest.mark.parametrize("method", ["search", "closed-form"])
def test_a_growing_load_calls_for_a_larger_battery(method):
    growing = {"economics": TERMS | {"load_growth_rate": 0.05}}
    assert 36 < sized([40] + [10] * 47, method=method, site=growing).capacity_kwh < 47


def test_the_closed_form_keeps_to_the_contract_limit():
    result = sized([10] * 48, method="closed-form", site={"grid": {"import_limit_kw": 11}})
    assert result.capacity_kwh == pytest.approx(21, rel=0.04)


def test_the_minimum_consumption_rule_passes_over_days_with_gaps():
    load_kw = [10] * 24 + [6] * 24 + [None] + [1] * 23
    battery = BATTERY | {"min_soc": 0.2, "discharge_efficiency": 0.9}
    result = sized(load_kw, battery=battery, method="minimum-consumption")
    assert (result.capacity_kwh, result.power_kw) == (25, 6)


def test_the_default_price_is_named_and_converted():
    result = sized([10] * 48, battery=None, tariff=EVENING | {"currency": "KRW"})
    assert "li-ion-2025 preset costs 300,135 KRW/kWh" in result.assumptions[1]
    assert not result.pays


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ({"battery": None, "tariff": EVENING | {"currency": "XOF"}}, "no default battery price"),
        ({"method": "closed-form", "tariff": {"import_price": 0.1}}, "needs a time-of-use"),
        (
            {"method": "closed-form", "tariff": {}, "prices": make_prices(np.arange(48.0))},
            "needs a time-of-use",
        ),
        ({"method": "minimum-consumption", "tariff": {"import_price": 0.1}}, "price varies"),
        ({"method": "minimum-consumption", "load_kw": [-3] * 48}, "imports nothing"),
        ({"load_kw": [10] * 5}, "at least a day"),
        ({"load_kw": [0] * 48}, "zero throughout"),
    ],
)
def test_what_cannot_be_sized_is_refused_with_the_cause(case, cause):
    with pytest.raises(InputError, match=cause):
        sized(**{"load_kw": [10] * 48} | case)
