"""The rules that work on a day's prices, on small synthetic days."""

import numpy as np
import pytest

from stowatt import InputError, Timeline, control, plan
from stowatt.costs import NO_CARRY
from stowatt.planning import known_problem
from stowatt.problem.forecast import Forecast
from stowatt.rolling import plan_ahead
from stowatt.strategies import strategy_for
from tests.builders import MONDAY, at, make_load, make_prices, make_site

MARKET_RULES = ["price-pairs", "moving-average", "max-spread", "rank-threshold"]
QUICK = {"power_kw": 10}
TIME_OF_USE = {
    "import_price": 0.2,
    "periods": [
        {"name": "night", "import_price": 0.1, "when": {"hours": "22:00-06:00"}},
        {"name": "peak", "import_price": 0.4, "when": {"hours": "17:00-20:00"}},
    ],
}


def day(usual=0.2, **hours):
    """Hourly prices, as in `day(h3=0.1)`."""
    return [hours.get(f"h{hour}", usual) for hour in range(24)]


def moves(strategy, prices, load_kw=20, minutes=60, start=MONDAY, **site):
    """The power in each interval in which the battery runs."""
    schedule = plan(
        make_site(strategy=strategy, **site),
        make_prices(prices, start, minutes),
        make_load(np.broadcast_to(load_kw, len(prices)), start, minutes),
    )
    return {index: round(kw, 6) for index, kw in enumerate(schedule.battery_kw.tolist()) if kw}


def rolling(site, prices, hour, soc, load_kw=20.0):
    ahead = Timeline(at(MONDAY) + hour * 3600, 60, 48)
    markets = {"spot": make_prices(prices)}
    forecast = Forecast(ahead, np.full(48, load_kw))
    return plan_ahead(site, ahead.start, markets, forecast, soc, NO_CARRY)


def site_every_hour(**fields):
    return make_site(meter={"interval_minutes": 60}, **fields)


def test_price_pairs_joins_a_couple_that_does_not_pay_with_the_next():
    # The shape of the paper's Figure 5: the second minimum pairs with the third maximum.
    prices = [10, 30, 18, 21, 19, 25]
    battery = {"power_kw": 12.5, "charge_efficiency": 0.8}
    assert moves("price-pairs", prices, battery=battery) == {0: 12.5, 1: -10, 2: 12.5, 5: -10}


def test_price_pairs_moves_a_lone_cycle_to_the_daily_extremes():
    # Only the first couple pays by itself, but the second holds the day's maximum.
    prices = [10, 24, 21, 26]
    battery = {"power_kw": 12.5, "charge_efficiency": 0.8}
    assert moves("price-pairs", prices, battery=battery) == {0: 12.5, 3: -10}


def test_price_pairs_never_discharges_before_it_charges():
    assert moves("price-pairs", [50, 10, 30, 5], battery=QUICK) == {1: 10, 2: -10}


def test_price_pairs_spreads_a_cycle_while_it_pays():
    battery = {"power_kw": 2.5, "charge_efficiency": 0.8}
    expected = {0: 2.5, 1: 2.5, 4: -2.5, 5: -1.5}
    assert moves("price-pairs", [10, 12, 19, 19, 40, 23], battery=battery) == expected


def test_price_pairs_is_not_distracted_within_the_hour():
    prices = np.repeat([10.0, 10, 30, 30], 4)
    prices[2] = 25
    found = moves("price-pairs", prices, minutes=15, battery=QUICK)
    assert found == dict.fromkeys([0, 1, 3, 4], 10) | dict.fromkeys([8, 9, 10, 11], -10)


@pytest.mark.parametrize(("margin", "cycles"), [(0.09, True), (0.11, False)])
def test_price_pairs_keeps_its_margin(margin, cycles):
    strategy = {"name": "price-pairs", "margin_per_kwh": margin}
    assert bool(moves(strategy, [0.1, 0.2], battery=QUICK)) == cycles


def test_moving_average_needs_adjacent_hours_and_max_spread_does_not():
    prices = day(h1=0.05, h2=0.15, h4=0.06, h18=0.5, h19=0.3, h22=0.49)
    battery = {"wear_cost_per_kwh": 0.15}
    assert moves("moving-average", prices, battery=battery) == {1: 5, 2: 5, 18: -5, 19: -5}
    assert moves("max-spread", prices, battery=battery) == {1: 5, 4: 5, 18: -5, 22: -5}


def test_moving_average_takes_a_shallow_cycle_that_wears_less():
    battery = {"price_per_kwh": 100, "cycle_life_by_depth": {0.5: 8000, 1.0: 1000}}
    assert moves("moving-average", day(h3=0.1, h8=0.3), battery=battery) == {3: 5, 8: -5}


@pytest.mark.parametrize("strategy", ["moving-average", "max-spread"])
def test_a_battery_too_slow_for_a_full_cycle_still_runs(strategy):
    found = moves(strategy, [0.1] * 12 + [0.3] * 12, battery={"capacity_kwh": 500})
    assert found == dict.fromkeys(range(12), 5) | dict.fromkeys(range(12, 24), -5)


@pytest.mark.parametrize(
    ("start", "hours"), [("2024-03-31T00:00+01:00", 23), ("2024-10-27T00:00+02:00", 25)]
)
def test_a_day_with_a_clock_change_is_halved_at_noon(start, hours):
    noon, prices = hours - 12, np.full(hours, 0.2)
    prices[[0, noon - 1, noon, hours - 1]] = 0.1, 0.3, 0.1, 0.3
    found = moves("moving-average", prices, start=start, timezone="Europe/Berlin", battery=QUICK)
    assert found == {0: 10, noon - 1: -10, noon: 10, hours - 1: -10}


@pytest.mark.parametrize("strategy", MARKET_RULES)
def test_negative_prices_are_charged_at(strategy):
    assert moves(strategy, [-0.05, -0.3, -0.01], battery=QUICK) == {1: 10, 2: -10}


@pytest.mark.parametrize("strategy", MARKET_RULES)
def test_it_exports_only_at_the_import_price(strategy):
    prices, paid = [0.1, 0.3], {"export_price": {"market": "spot"}}
    assert moves(strategy, prices, load_kw=1, tariff=paid) == {0: 5, 1: -5}
    assert moves(strategy, prices, load_kw=1) == {0: 1, 1: -1}
    assert moves({"name": strategy, "export": False}, prices, 1, tariff=paid) == {0: 1, 1: -1}


@pytest.mark.parametrize("strategy", MARKET_RULES)
def test_a_small_battery_runs_on_a_large_site(strategy):
    assert moves(strategy, [0.1, 0.3], load_kw=3000, battery={"power_kw": 3}) == {0: 3, 1: -3}


@pytest.mark.parametrize("strategy", MARKET_RULES)
def test_a_plan_made_after_the_cheap_hours_still_discharges(strategy):
    site = site_every_hour(strategy=strategy, battery={**QUICK, "wear_cost_per_kwh": 0.01})
    schedule = rolling(site, day(h3=0.1, h8=0.3) * 2, hour=8, soc=1.0)
    assert schedule.battery_kw[0] == -10


@pytest.mark.parametrize("real_kw", [0.5, 4.0])
def test_dispatch_covers_the_real_load_and_not_the_forecast(real_kw):
    site = site_every_hour(strategy="price-pairs", battery=QUICK)
    target = rolling(site, day(h3=0.1, h8=0.3) * 4, hour=8, soc=0.5, load_kw=2.0).target(0)
    measured = control.Measurement(0.5, real_kw)
    assert control.step(target, measured, site.battery, site.grid, 3600) == -real_kw


def test_rank_threshold_obeys_given_limits_at_any_step():
    strategy = {"name": "rank-threshold", "charge_hours": 1, "discharge_hours": 0.5}
    found = moves(strategy, np.linspace(0.1, 0.3, 96), minutes=15, battery={"power_kw": 20})
    assert found == {0: 20, 1: 20, 94: -20, 95: -20}


def test_rank_threshold_finds_the_best_of_all_pairs():
    noise = np.random.default_rng(3)
    prices, load_kw = noise.uniform(0, 0.4, (5, 24)), noise.uniform(0, 3, (5, 24))
    battery = {"charge_efficiency": 0.8, "wear_cost_per_kwh": 0.05}
    site = make_site(strategy="rank-threshold", battery=battery)
    markets, timeline = {"spot": make_prices(prices.ravel())}, Timeline(at(MONDAY), 60, 120)
    found = strategy_for(site).estimate(
        known_problem(site, markets, make_load(load_kw.ravel()), timeline)
    )

    order = prices.argsort()
    prices, load_kw = (np.take_along_axis(values, order, 1) for values in (prices, load_kw))
    savings = {}
    for j in range(2, 25):
        for i in range(1, j):
            shifted = load_kw[:, j - 1 :]
            cost = prices[:, :i].mean(axis=1, keepdims=True) / 0.8 + 0.05
            if i >= shifted.sum(axis=1).max() / (5 * 0.8):
                savings[i, 25 - j] = (shifted * (prices[:, j - 1 :] - cost)).sum()
    assert (found.cheapest, found.dearest) == max(savings, key=savings.get)
    assert found.saving == pytest.approx(max(savings.values()))


def test_rank_threshold_refuses_limits_that_overlap():
    with pytest.raises(InputError, match="exceed a day"):
        moves({"name": "rank-threshold", "charge_hours": 12, "discharge_hours": 13}, day())


def test_tou_window_keeps_to_the_contract_and_to_the_load():
    tariff = {**TIME_OF_USE, "net_metering": True}
    found = moves("tou-window", day(), load_kw=2, tariff=tariff, grid={"import_limit_kw": 3})
    assert found == dict.fromkeys(range(6), 1) | dict.fromkeys([17, 18, 19], -2)


def test_tou_window_follows_the_periods_where_a_market_moves_the_price():
    peak = {"name": "peak", "when": {"hours": "17:00-19:00"}}
    peak["import_price"] = {"market": "spot", "adder_per_kwh": 0.3}
    found = moves("tou-window", day(h5=0.1, h18=0.25), tariff={"periods": [peak]})
    assert found == {0: 5, 1: 5, 17: -5, 18: -5}


def test_tou_window_rests_when_losses_exceed_the_spread():
    assert not moves("tou-window", day(), tariff=TIME_OF_USE, battery={"charge_efficiency": 0.2})


@pytest.mark.parametrize(
    ("strategy", "tariff", "reason"),
    [
        ("tou-window", {}, "time-of-use periods"),
        ("peak-shaving", {}, "demand charge"),
        *((name, {"import_price": 0.3}, "follows a market") for name in MARKET_RULES),
        ("price-pairs", {"import_price": 0.3, "export_price": {"market": "spot"}}, "import price"),
    ],
)
def test_a_strategy_that_lacks_what_it_needs_says_so(strategy, tariff, reason):
    with pytest.raises(InputError, match=f"'{strategy}' cannot run this site.*{reason}"):
        strategy_for(make_site(strategy=strategy, tariff=tariff))
