"""The strategies that minimise a part of the cost, on small synthetic days."""

import numpy as np
import pytest

from stowatt import InputError, Timeline, plan
from stowatt.costs import NO_CARRY
from stowatt.problem.forecast import Forecast
from stowatt.rolling import plan_ahead
from tests.builders import MONDAY, at, make_load, make_prices, make_site

DEMAND = {"demand_rate_per_kw": 10}


def planned(strategy, prices, load_kw, **site):
    return plan(make_site(strategy=strategy, **site), make_prices(prices), make_load(load_kw))


@pytest.mark.parametrize(
    ("strategy", "wear", "battery_kw"),
    [
        ("peak-shaving", 100, [1, -1]),
        ("min-bill", 100, [1, -1]),
        ("min-energy-cost", 100, [5, -5]),
        ("arbitrage-lp", 0.1, [5, -5]),
        ("arbitrage-lp", 0.3, [0, 0]),
    ],
)
def test_each_counts_only_its_own_costs(strategy, wear, battery_kw):
    battery = {"wear_cost_per_kwh": wear}
    schedule = planned(strategy, [0.1, 0.3], [8, 10], tariff=DEMAND, battery=battery)
    assert schedule.battery_kw == pytest.approx(battery_kw, abs=1e-4)
    assert schedule.wear_cost == pytest.approx(wear * battery_kw[0], abs=1e-2)


@pytest.mark.parametrize(("strategy", "delivered_kwh"), [("peak-shaving", 5), ("min-bill", 10)])
def test_only_min_bill_trades_beneath_the_peak(strategy, delivered_kwh):
    schedule = planned(strategy, [0.1, 0.1, 0.3, 0.3], [5, 5, 5, 20], tariff=DEMAND)
    assert schedule.grid_kw.max() == pytest.approx(15)
    assert schedule.battery_kw.clip(max=0).sum() == pytest.approx(-delivered_kwh)


def test_peak_shaving_on_a_forecast_refills_at_once_and_defends_its_peak():
    site = make_site(strategy="peak-shaving", tariff=DEMAND, meter={"interval_minutes": 60})
    load_kw = np.where(np.arange(36) == 18, 20.0, 11.0)
    forecast = Forecast(Timeline(at(MONDAY), 60, 36), load_kw)
    markets = {"spot": make_prices([0.1] * 48)}
    schedule = plan_ahead(site, at(MONDAY), markets, forecast, 0.0, NO_CARRY)
    assert schedule.battery_kw[:4] == pytest.approx([4, 4, 2, 0])
    assert schedule.grid_cap_kw[:24] == pytest.approx(15)


@pytest.mark.parametrize(("export", "kw"), [(False, 1), (True, 5)])
def test_arbitrage_lp_exports_only_when_told_to(export, kw):
    strategy, tariff = {"name": "arbitrage-lp", "export": export}, {"net_metering": True}
    assert planned(strategy, [0.1, 0.3], [1, 1], tariff=tariff).battery_kw.tolist() == [kw, -kw]


@pytest.mark.parametrize("name", ["peak-shaving", "min-bill", "min-energy-cost"])
def test_every_local_midnight_finds_the_charge_of_equation_14(name):
    noise = np.random.default_rng(0)
    prices, load_kw = noise.uniform(0, 1, 72), noise.uniform(5, 10, 72)
    strategy = {"name": name, "midnight_soc": 0.2}
    schedule = planned(strategy, prices, load_kw, tariff=DEMAND, timezone="Asia/Seoul")
    assert schedule.soc[[14, 38, 62, 71]] == pytest.approx([0.2, 0.2, 0.2, 0], abs=1e-6)


def test_a_midnight_charge_outside_the_range_is_refused():
    with pytest.raises(InputError, match="outside the battery's range"):
        planned({"name": "min-bill", "midnight_soc": 0.95}, [1], [1], battery={"max_soc": 0.9})


def test_self_consumption_keeps_its_reserve_for_a_breach():
    site = {"battery": {"initial_soc": 0.3}, "grid": {"import_limit_kw": 4}}
    schedule = planned("self-consumption", [1] * 4, [4, 7, -9, 0], **site)
    assert schedule.battery_kw[:2].tolist() == [0, -3]
    assert schedule.grid_cap_kw[:2].tolist() == [np.inf, 0]
