from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from stowatt import InputError, PlanError, Timeline
from stowatt.ageing import Ageing
from stowatt.base.timeline import HOUR, to_text
from stowatt.control import Measurement, step
from stowatt.costs import NO_CARRY, Carry
from stowatt.planning import solve, solve_all
from stowatt.problem.forecast import Forecast, Outlook
from stowatt.rolling import needs_replan, plan_ahead, problem_ahead
from stowatt.solver.kernel import Task
from stowatt.strategies.hedging.band import Band
from stowatt.strategies.hedging.reserves import Reserves
from stowatt.strategies.optimal import Optimal
from stowatt.tariffs import Usage
from tests.builders import MONDAY, at, make_prices
from tests.synthetic import office_site, spot_prices

NOW = at(MONDAY)
DEMAND = {"demand_rate_per_kw": 15}
FLAT = [0.1] * 48


def forecast_of(load_kw, reach_kw=None, outlook=None):
    load_kw = np.array(load_kw, float)
    band = (None, None) if reach_kw is None else (load_kw - reach_kw, load_kw + reach_kw)
    return Forecast(Timeline(NOW, 60, len(load_kw)), load_kw, *band, outlook)


def plan(site, prices, forecast, soc=0.5, paid_kw=None):
    peaks = {"2024-01/demand": paid_kw}
    carry = NO_CARRY if paid_kw is None else Carry(actual=Usage(peaks_kw=peaks))
    return plan_ahead(site, NOW, {"spot": make_prices(prices)}, forecast, soc, carry)


def dispatched(site, schedule, load_kw):
    measured = Measurement(schedule.initial_soc, load_kw)
    return step(schedule.target(0), measured, site.battery, site.grid, HOUR)


@pytest.mark.parametrize("reach_kw", [None, 4])
def test_in_a_dear_hour_the_battery_follows_the_real_load(reach_kw):
    site = office_site(tariff={"export_price": None})
    schedule = plan(site, [0.5, *FLAT], forecast_of([10] * 24, reach_kw), soc=0.9)
    assert [dispatched(site, schedule, kw) for kw in (2, 10, 25)] == pytest.approx([-2, -10, -25])


def test_it_does_not_follow_the_load_where_exports_earn_the_import_price():
    site = office_site(tariff={"import_price": {"market": "spot"}})
    schedule = plan(site, [0.5, *FLAT], forecast_of([10] * 24, 4), soc=0.9)
    assert dispatched(site, schedule, 2) == pytest.approx(-30)


def test_a_sure_saving_now_beats_a_slightly_larger_one_that_may_not_come():
    prices = [0.3, 0.32, *[0.0] * 22]
    load_kw, soc = [10, 10, *[5] * 22], 0.1 + 10 / 0.95 / 60
    site = office_site(battery={"initial_soc": 0.1}, tariff={"export_price": None})
    trusting = plan(site, prices, forecast_of(load_kw), soc)
    wary = plan(site, prices, forecast_of(load_kw, np.array([0, 10, *[0] * 22])), soc)
    assert trusting.battery_kw[0] == pytest.approx(0)
    assert wary.battery_kw[0] < -2


def test_a_band_keeps_a_reserve_that_a_trusted_forecast_spends():
    site, prices = office_site(tariff=DEMAND), [0.2, 0.2, 0.1, 0.1, *FLAT]
    load_kw = [50, 50, 58, 58, *[20] * 20]
    trusting = plan(site, prices, forecast_of(load_kw), 0.9, paid_kw=60)
    wary = plan(site, prices, forecast_of(load_kw, 15), 0.9, paid_kw=60)
    assert trusting.soc[1] == pytest.approx(0.1)
    assert (wary.soc[1] - 0.1) * 60 * 0.95 >= 2 * (58 + 15 - 60) - 1e-6
    assert dispatched(site, wary, 75) == pytest.approx(-15)


def test_holding_a_target_spends_only_what_the_real_load_needs():
    site, forecast = office_site(tariff=DEMAND), forecast_of([70, 70, 70, *[20] * 21], 8)
    schedule = plan(site, FLAT, forecast, 0.8, paid_kw=60)
    powers_kw = [dispatched(site, schedule, kw) for kw in (78, 70, 64)]
    assert powers_kw == pytest.approx([-18, -10, -4])


def test_recharging_under_a_target_takes_the_room_that_the_real_load_leaves():
    site, forecast = office_site(tariff=DEMAND), forecast_of([50, 70, 70, *[20] * 21], 8)
    schedule = plan(site, FLAT, forecast, 0.4, paid_kw=60)
    assert [dispatched(site, schedule, kw) for kw in (56, 50, 40)] == pytest.approx([4, 10, 20])


@pytest.mark.parametrize(("soc", "margin_kw"), [(0.9, 0), (0.5, 2), (0.3, 3)])
def test_a_targets_margin_grows_as_the_battery_empties(soc, margin_kw):
    schedule = plan(office_site(tariff=DEMAND), FLAT, forecast_of([80] * 4 + [20] * 20, 8), soc)
    spread_kw = (soc - 0.1) * 60 * 0.95 / 4
    assert schedule.grid_cap_kw[0] == pytest.approx(80 - spread_kw + margin_kw, abs=0.01)


HARD_NOON = Outlook(hard_day_kw=(20,) * 12 + (100,) + (20,) * 11)


def test_on_a_doubtful_day_the_target_is_not_set_below_what_the_month_will_bring():
    site, load_kw = office_site(tariff=DEMAND), [40, 40, *[20] * 22]
    short_sighted = plan(site, FLAT, forecast_of(load_kw, 120), 0.9)
    far_sighted = plan(site, FLAT, forecast_of(load_kw, 120, HARD_NOON), 0.9)
    assert short_sighted.grid_cap_kw[0] < 30
    assert far_sighted.grid_cap_kw[0] == pytest.approx(100 - 30)


def test_a_day_that_is_surely_light_does_not_pay_for_a_hard_one_that_may_not_come():
    forecast = forecast_of([60, 60, *[20] * 22], 8, HARD_NOON)
    schedule = plan(office_site(tariff=DEMAND), FLAT, forecast, 0.9)
    assert schedule.grid_cap_kw[0] == pytest.approx(60 + 8 / 2 - 48 * 0.95 / 2, abs=0.01)


def test_a_hard_day_is_not_expected_to_be_met_with_perfect_foresight():
    long_day = Outlook(hard_day_kw=(20,) * 10 + (70,) * 4 + (20,) * 10)
    schedule = plan(office_site(tariff=DEMAND), FLAT, forecast_of([40] * 24, 120, long_day), 0.9)
    assert schedule.grid_cap_kw[0] == pytest.approx(70 - 2 / 3 * 48 * 0.95 / 4, abs=0.01)


def test_a_reserve_earns_less_an_hour_for_a_peak_that_lasts_long():
    def premium(peak_hours):
        forecast = forecast_of(([60] * peak_hours + [20] * (24 - peak_hours)) * 2, 1)
        markets = {"spot": make_prices(FLAT)}
        problem = problem_ahead(office_site(tariff=DEMAND), NOW, markets, forecast, 0.9, NO_CARRY)
        return Reserves.of(Task.of(problem), Band.of(problem), np.full(36, 60.0), 30.0).premiums

    assert premium(2) == pytest.approx(premium(6))
    assert premium(12) == pytest.approx(premium(6) / 4)


def test_a_charge_on_some_hours_takes_its_target_from_those_hours():
    evening = {"name": "evening", "rate_per_kw": 15, "when": {"hours": "18:00-20:00"}}
    site = office_site(tariff={"demand_charges": [evening]})
    hard_day = Outlook(hard_day_kw=(20,) * 12 + (100,) * 6 + (70, 20, 20, 20, 20, 20))
    schedule = plan(site, FLAT, forecast_of([45] * 24, 40, hard_day), 0.9)
    assert schedule.grid_cap_kw[18:20] == pytest.approx([70 - 30] * 2)
    assert np.isinf(schedule.grid_cap_kw[1:18]).all()


def test_charging_sets_no_peak_that_rests_on_a_doubtful_forecast():
    site, load_kw = office_site(tariff=DEMAND), [40, *[20] * 9, 100, *[20] * 13]
    reach_kw = np.where(np.array(load_kw) == 100, 80, 1)
    schedule = plan(site, [0.0, *FLAT], forecast_of(load_kw, reach_kw), 0.1, paid_kw=50)
    assert schedule.grid_kw.max() >= 70
    assert schedule.grid_kw[0] == pytest.approx(50)


@pytest.mark.parametrize(("rate_per_kw", "expected_kw"), [(0.5, 50), (50, 25)])
def test_arbitrage_raises_the_peak_only_where_it_pays_for_it(rate_per_kw, expected_kw):
    site, prices = office_site(tariff={"demand_rate_per_kw": rate_per_kw}), [0, *[0.4] * 23]
    schedule = plan(site, prices, forecast_of([20] * 24, 1), 0.1, paid_kw=25)
    assert schedule.grid_kw[0] == pytest.approx(expected_kw)


@pytest.mark.parametrize("reach_kw", [None, 1])
def test_the_horizons_end_sets_no_peak_and_throws_no_energy_away(reach_kw):
    late_peak = forecast_of([20] * 22 + [60] * 2, reach_kw)
    shaving = plan(office_site(tariff=DEMAND), FLAT, late_peak, paid_kw=40)
    assert shaving.grid_kw.max() == pytest.approx(40)
    site = office_site(tariff={"export_price": None})
    assert plan(site, FLAT, forecast_of([0.1] * 24, reach_kw), 0.9).grid_kw.min() >= -1e-9


@pytest.mark.parametrize("tariff", [{}, DEMAND])
def test_a_charge_target_is_met_whatever_the_band(tariff):
    target = {"time": to_text(NOW + 2 * HOUR), "soc": 0.9}
    site = office_site(tariff=tariff, planning={"target": target})
    schedule = plan(site, FLAT, forecast_of([20] * 24, 10), 0.1)
    assert schedule.timeline.count == 2
    assert schedule.soc[-1] == pytest.approx(0.9)


def test_a_battery_too_large_to_refill_under_its_target_sets_no_peak_to_refill():
    site = office_site(tariff=DEMAND, battery={"capacity_kwh": 4000, "power_kw": 2000})
    schedule = plan(site, [0.3, *FLAT], forecast_of([50] * 24, 5), 0.3, paid_kw=60)
    assert schedule.grid_kw.max() == pytest.approx(60)
    assert schedule.grid_cap_kw.max() == pytest.approx(60)


@pytest.mark.parametrize(
    ("tariff", "minutes", "planned_minutes"), [({}, 20, 20), (DEMAND, 20, 60), ({}, 7, 60)]
)
def test_a_finer_forecast_sets_the_step_only_if_it_fits_and_shows_no_false_peaks(
    tariff, minutes, planned_minutes
):
    forecast = Forecast(Timeline(NOW, minutes, 36), np.tile([30.0, 60, 90], 12))
    schedule = plan(office_site(tariff=tariff), FLAT, forecast)
    assert schedule.timeline.minutes == planned_minutes
    if tariff:
        assert schedule.load_kw == pytest.approx([60] * 12)
        assert np.ptp(schedule.battery_kw) == pytest.approx(0, abs=1e-6)


def test_a_forecast_that_starts_and_ends_inside_intervals_holds_to_their_edges():
    forecast = Forecast(Timeline(NOW + 1200, 20, 3), np.array([30.0, 60, 90]))
    markets = {"spot": make_prices(FLAT)}
    schedule = plan_ahead(office_site(tariff=DEMAND), NOW + 1300, markets, forecast, 0.5, NO_CARRY)
    assert (schedule.timeline, schedule.load_kw.tolist()) == (Timeline(NOW, 60, 2), [40, 90])


def test_it_plans_on_the_capacity_that_is_left():
    worn = Carry(ageing=Ageing(model="throughput", life_used=0.5))
    arguments = (office_site(), NOW, {"spot": spot_prices(2)}, forecast_of([50] * 24), 0.5)
    assert problem_ahead(*arguments, worn).battery.capacity_kwh == pytest.approx(54)
    assert plan_ahead(*arguments, worn).saving < plan_ahead(*arguments, NO_CARRY).saving


def test_a_forecast_that_misses_now_is_refused():
    late = replace(forecast_of([1] * 24), timeline=Timeline(NOW + HOUR, 60, 24))
    with pytest.raises(InputError, match="does not cover 2024-01-08T00:00:00Z"):
        plan(office_site(), FLAT, late)


def test_a_band_is_read_at_the_plans_finer_step():
    site, forecast = office_site(tariff=DEMAND), forecast_of([50, 50, 58, 58, *[20] * 20], 15)
    markets = {"spot": make_prices([0.2] * 8 + FLAT * 2, minutes=15)}
    carry = Carry(actual=Usage(peaks_kw={"2024-01/demand": 60}))
    schedule = plan_ahead(site, NOW, markets, forecast, 0.9, carry)
    assert schedule.timeline.minutes == 15
    assert schedule.soc[7] > 0.5


@given(st.integers(0, 10**6))
@example(50)
@example(217)
def test_a_hedged_plan_is_always_feasible_and_agrees_with_its_own_band(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(1, 37))
    limits = {"import_limit_kw": 45, "export_limit_kw": 0}
    site = office_site(
        tariff={"demand_rate_per_kw": random.choice([0, 1, 15])},
        grid={name: kw for name, kw in limits.items() if random.random() < 0.4},
        strategy={"name": "optimal", "force_highs": seed % 10 == 0},
    )
    load_kw = random.normal(20, 25, count)
    load_kw[1:][random.random(count - 1) < 0.1 * (seed % 4 == 0)] = np.nan
    forecast = forecast_of(load_kw, random.uniform(0, 30, count), Outlook(hard_day_kw=(30.0,) * 24))
    markets = {"spot": make_prices(random.normal(0.05, 0.15, 48))}
    schedule = solve(problem_ahead(site, NOW, markets, forecast, random.random(), NO_CARRY))
    known = ~np.isnan(load_kw)
    assert (schedule.grid_kw <= schedule.grid_cap_kw + 1e-4)[known].all()
    assert (schedule.grid_kw >= schedule.grid_floor_kw - 1e-4)[known].all()


def mixed_fleet():
    random, problems = np.random.default_rng(5), []
    strategies = ["optimal"] * 4 + ["price-pairs", {"name": "optimal", "force_highs": True}]
    tariffs = [{}, DEMAND, {"export_price": None}, {"minimum_charge": {"amount": 10}}, {}]
    for number in range(30):
        site = office_site(
            id=f"site-{number}", strategy=strategies[number % 6], tariff=tariffs[number % 5]
        )
        forecast = forecast_of(random.normal(20, 25, random.choice([9, 24])), number % 7 or None)
        markets = {"spot": make_prices(random.normal(0.05, 0.15, 48))}
        problems.append(problem_ahead(site, NOW, markets, forecast, random.random(), NO_CARRY))
    return problems


def test_a_fleet_planned_together_gets_the_plans_of_its_sites_alone(monkeypatch):
    problems = mixed_fleet()
    alone = [vars(solve(problem)) for problem in problems]
    monkeypatch.setattr(Optimal, "propose", None)  # So no failed batch can fall back on it.
    np.testing.assert_equal([vars(schedule) for schedule in solve_all(problems)], alone)
    assert {one["solver"] for one in alone} == {"kernel", "highs", None}


def test_a_site_that_cannot_be_planned_fails_alone():
    problems = mixed_fleet()
    problems[7] = replace(problems[7], load_kw=problems[7].load_kw * np.nan)
    outcomes = solve_all(problems)
    assert [type(outcome) is PlanError for outcome in outcomes] == [n == 7 for n in range(30)]
    assert str(outcomes[7]).startswith("strategy 'optimal' failed")


REPLANS = {
    "optimal follows the load": ("optimal", 1, 0, False, True),
    "a price rule carries on": ("price-pairs", 5, 0.01, False, False),
    "until prices come": ("price-pairs", 5, 0, True, True),
    "or the charge drifts": ("price-pairs", 1, -0.06, False, True),
    "but not twice in an hour": ("price-pairs", 0.75, -0.06, False, False),
    "or the plan is half spent": ("price-pairs", 18, 0, False, True),
}


@pytest.mark.parametrize(
    ("strategy", "hours", "drift_soc", "changed", "expected"), REPLANS.values(), ids=REPLANS
)
def test_when_to_replan(strategy, hours, drift_soc, changed, expected):
    site, planned = office_site(strategy=strategy), Timeline(NOW, 15, 144)
    assert needs_replan(site, NOW + hours * HOUR, planned, drift_soc, changed=changed) is expected
