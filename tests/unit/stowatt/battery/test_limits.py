"""Each battery and solar limit on numbers that can be checked by hand."""

import numpy as np
import pytest
from pydantic import ValidationError

import stowatt
from stowatt import PlanError, Series, Site, plan
from stowatt.backtest.loop import simulate
from stowatt.base.series import with_pv
from stowatt.base.timeline import Timeline
from stowatt.control import Measurement, Target, step
from stowatt.costs import NO_CARRY
from stowatt.forecast.solar import with_solar
from stowatt.planning import known_problem
from stowatt.problem.check import check_schedule
from stowatt.problem.forecast import Forecast
from stowatt.rolling import problem_ahead
from tests.builders import (
    MONDAY,
    at,
    make_load,
    make_prices,
    make_site,
    run_cli,
    run_json,
    site_fields,
)

TAPER = [{"above_soc": 0.8, "power_kw": 1}]
HOURS = Timeline(at(MONDAY), 60, 4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"battery": {"min_soc": 0.2, "reserve_soc": 0.1}}, "would keep nothing back"),
        ({"battery": {"max_soc": 0.9, "reserve_soc": 0.9}}, "nothing is left to use"),
        ({"battery": {"standby_kw": 30}}, "30 W is 0.03"),
        ({"battery": {"running_loss_kw": 60}}, "running_loss_kw"),
        ({"battery": {"self_discharge_per_day": 1}}, "1% a day is 0.01"),
        ({"battery": {"max_cycles_per_day": 0}}, "greater than 0"),
        ({"battery": {"max_charge_kw": -5}}, "greater than 0"),
        ({"battery": {"max_charge_kw": 1, "charge_taper": TAPER}}, "less than the 1 kW"),
        ({"battery": {"charge_taper": [*TAPER, {"above_soc": 0.5, "power_kw": 0.5}]}}, "rising"),
        ({"pv": {"shared_inverter_kw": 0}}, "greater than 0"),
        (
            {"battery": {"reserve_soc": 0.3}, "planning": {"target": {"time": MONDAY, "soc": 0.2}}},
            "planning.target.soc .* below battery.reserve_soc",
        ),
    ],
)
def test_senseless_values_are_refused(changes, words):
    with pytest.raises(ValidationError, match=words):
        make_site(**changes)


def test_a_site_that_is_saved_and_read_again_keeps_its_limits():
    site = make_site(battery={"charge_taper": TAPER, "reserve_soc": 0.1}, pv={"curtailable": True})
    assert Site.model_validate_json(site.model_dump_json()) == site


@pytest.mark.parametrize(
    ("changes", "wanted_kw", "measured", "setpoint_kw"),
    [
        ({"battery": {"max_charge_kw": 2}}, 9, Measurement(0.3, 0), 2),
        ({"battery": {"max_discharge_kw": 7}}, -9, Measurement(0.9, 0), -7),
        ({"battery": {"reserve_soc": 0.3}}, -5, Measurement(0.4, 9), -1),
        ({"battery": {"grid_charging": False}}, 5, Measurement(0.1, -2), 2),
        ({"battery": {"grid_charging": False}}, 5, Measurement(0.1, 1), 0),
        (
            {"battery": {"grid_charging": False, "running_loss_kw": 0.5}},
            5,
            Measurement(0.1, -2),
            1.5,
        ),
        (
            {"battery": {"running_loss_kw": 0.5}, "grid": {"import_limit_kw": 4}},
            5,
            Measurement(0.1, 1),
            2.5,
        ),
        (
            {"battery": {"running_loss_kw": 0.5}, "grid": {"import_limit_kw": 4}},
            0,
            Measurement(0.9, 5),
            -1.5,
        ),
        ({"battery": {"charge_taper": TAPER}}, 5, Measurement(0.55, 0), 2.5 + 0.5),
        (
            {"battery": {"max_cycles_per_day": 1}},
            -5,
            Measurement(0.9, 9, delivered_today_kwh=8),
            -2,
        ),
        ({"pv": {"shared_inverter_kw": 5}}, -5, Measurement(0.9, 3, pv_kw=4), -1),
        ({"pv": {"shared_inverter_kw": 5}}, -5, Measurement(0.9, -3), -2),
    ],
)
def test_the_control_step_obeys(changes, wanted_kw, measured, setpoint_kw):
    site = make_site(**changes)
    found_kw = step(Target(wanted_kw, 0), measured, site.battery, site.grid, 3600, site.pv)
    assert found_kw == pytest.approx(setpoint_kw)


@pytest.mark.parametrize(
    ("changes", "battery_kw", "words"),
    [
        ({"battery": {"max_charge_kw": 2}}, [3, 0, 0, 0], "exceeds the battery's 2 kW"),
        ({"battery": {"grid_charging": False}}, [1, 0, 0, 0], "grid_charging forbids"),
        ({"battery": {"reserve_soc": 0.3}}, [5, -3, 0, 0], "below reserve_soc 0.3"),
        ({"battery": {"charge_taper": TAPER}}, [5, 4, 0, 0], "T01:00:00Z exceeds .* charge_taper"),
        (
            {"battery": {"max_cycles_per_day": 0.5}},
            [5, -5, 5, -1],
            "T03:00:00Z .* max_cycles_per_day",
        ),
        ({"battery": {"self_discharge_per_day": 0.1}}, [5, 0, 0, -5], "below min_soc"),
        ({"pv": {"shared_inverter_kw": 3}}, [3, 3, -4, 0], "shares with solar"),
    ],
)
def test_a_strategy_that_breaks_a_limit_is_told_which(changes, battery_kw, words):
    markets = {"spot": make_prices([0.1] * 4)}
    problem = known_problem(make_site(**changes), markets, make_load([1] * 4), HOURS)
    with pytest.raises(PlanError, match=words):
        check_schedule(problem, np.array(battery_kw, float))


def test_standby_is_billed_with_the_battery_and_not_in_the_baseline():
    site = make_site(battery={"standby_kw": 0.5}, strategy="idle")
    schedule = plan(site, make_prices([0.2] * 4), make_load([1, 1, None, 1]))
    assert (schedule.baseline_cost, schedule.total_cost) == pytest.approx((0.6, 0.9))
    assert schedule.grid_kw == pytest.approx([1.5, 1.5, np.nan, 1.5], nan_ok=True)


def test_a_reserve_leaves_the_wear_price_alone_and_moves_the_default_start():
    fields = site_fields(battery={"price_per_kwh": 300, "cycle_life": 6000, "reserve_soc": 0.4})
    del fields["battery"]["initial_soc"]
    battery = Site.model_validate(fields).battery
    assert (battery.wear_per_kwh, battery.initial_soc) == pytest.approx((0.05, 0.7))


def test_a_rolling_plan_spends_only_what_is_left_of_the_days_cycles():
    site = make_site(battery={"max_cycles_per_day": 1}, planning={"horizon_hours": 4})
    forecast, markets = Forecast(HOURS, np.full(4, 9.0)), {"spot": make_prices([0.5] * 4)}
    problem = problem_ahead(
        site, HOURS.start, markets, forecast, 1, NO_CARRY, delivered_today_kwh=7
    )
    assert problem.fit(np.full(16, -5.0)).sum() / 4 == pytest.approx(-3)


def test_a_battery_of_another_size_keeps_its_proportions():
    battery = make_site(battery={"max_charge_kw": 2, "charge_taper": TAPER}).battery.resized(30, 10)
    assert (battery.charge_kw, battery.discharge_kw, battery.charge_taper[0].power_kw) == (4, 10, 2)


@pytest.mark.parametrize(
    "strategy", ["optimal", "idle", "self-consumption", "price-pairs", "min-bill"]
)
@pytest.mark.parametrize(("hour", "reached"), [(1, 0.5), (2, 0.7), (4, 0.7)])
def test_a_charge_target_is_met_or_neared(strategy, hour, reached):
    target = {"time": f"2024-01-08T0{hour}:00:00Z", "soc": 0.7}
    site = make_site(planning={"target": target}, strategy=strategy)
    markets, load = {"spot": make_prices([0.3, 0.3, 0.1, 0.1])}, make_load([4] * 4)
    schedule = plan(site, markets, load)
    assert schedule.soc[hour - 1] == pytest.approx(reached)
    assert schedule.soc[-1] == pytest.approx(0.7 if hour == 4 else 0)
    assert any("planning.target" in note for note in schedule.notes) == (reached < 0.7)
    assert simulate(site, markets, load, HOURS, "perfect").soc == pytest.approx(schedule.soc)


def test_a_target_outside_the_span_is_mentioned():
    site = make_site(planning={"target": {"time": "2024-02-01T00:00:00Z", "soc": 0.7}})
    [note] = plan(site, make_prices([0.3] * 4), make_load([4] * 4)).notes
    assert note == "planning.target falls at 2024-02-01T00:00:00Z, outside the span."


def test_solar_is_given_up_where_it_would_cost():
    tariff = {
        "import_price": {"market": "spot", "adder_per_kwh": 0.1},
        "export_price": {"market": "spot"},
    }
    site = make_site(
        tariff=tariff, pv={"curtailable": True}, grid={"export_limit_kw": 2}, strategy="idle"
    )
    prices, load = make_prices([0.2, -0.05, -0.2]), make_load([-3, -3, -3])
    schedule = plan(site, prices, load, pv=make_load([4, 4, 4]))
    assert schedule.grid_kw == pytest.approx([-2, 0, 1])
    assert schedule.curtailed_kw == pytest.approx([1, 3, 4])
    assert schedule.baseline_cost == schedule.total_cost == pytest.approx(-0.4 - 0.1)


def test_the_solar_forecast_sees_only_the_past():
    pv_kw = np.repeat([2.0, 4.0, 100.0], 24)
    load = with_pv(make_load(np.zeros(72)), make_load(pv_kw))
    ahead = Timeline(at(MONDAY) + 2 * 86400, 60, 36)
    assert with_solar(Forecast(ahead, np.zeros(36)), load, ahead.start).pv_kw == pytest.approx(3)


def test_a_file_of_generation_is_remarked_on_as_a_load_but_not_as_solar(tmp_path):
    (tmp_path / "site.json").write_text(
        make_site(tariff={"import_price": 1}, pv={"curtailable": True}).model_dump_json()
    )
    rows = "".join(f"2024-01-08T0{hour}:00:00Z,3\n" for hour in range(4))
    for name in ("first", "second"):
        (tmp_path / f"{name}.csv").write_text(f"timestamp,Export kW\n{rows}")
    files = ["--load", tmp_path / "first.csv", "--pv", tmp_path / "second.csv"]
    code, _, notes = run_cli("bill", tmp_path / "site.json", *files)
    assert (code, notes.count("so the load is negative"), "second.csv" in notes) == (0, 1, False)


def test_a_backtest_says_how_much_is_still_stored():
    """It charges from half full on 2 kWh of surplus, and has no later use for that."""
    battery = {"capacity_kwh": 10, "initial_soc": 0.5, "charge_efficiency": 0.9}
    site = make_site(
        tariff={"import_price": 1},
        battery=battery,
        meter={"interval_minutes": 60},
        strategy="self-consumption",
    )
    hours = Timeline(at(MONDAY) - 86400, 60, 26)
    load = Series.regular(hours, np.full(26, -1.0))
    [result] = stowatt.compare(site, None, load, hours.part(slice(24, None))).comparison.strategies
    assert result.stored_kwh == pytest.approx(6.8)


@pytest.mark.parametrize(("header", "sign"), [("pv_kw", 1), ("load_kw", -1), ("Solar kW", 1)])
def test_a_solar_file_is_read_with_either_sign(tmp_path, header, sign):
    site = make_site(tariff={"import_price": -0.1}, pv={"curtailable": True})
    (tmp_path / "site.json").write_text(site.model_dump_json())
    for name, column, kw in (("load", "load_kw", -1), ("pv", header, 3 * sign)):
        rows = "".join(f"2024-01-08T0{hour}:00:00Z,{kw}\n" for hour in range(4))
        (tmp_path / f"{name}.csv").write_text(f"timestamp,{column}\n{rows}")
    arguments = ["bill", tmp_path / "site.json", "--load", tmp_path / "load.csv"]
    assert run_json(*arguments, "--pv", tmp_path / "pv.csv")["total_cost"] == pytest.approx(-0.8)

    (tmp_path / "pv.csv").write_text(
        "timestamp,pv_kw\n2023-01-08T00:00:00Z,1\n2023-01-08T01:00:00Z,1\n"
    )
    code, _, errors = run_cli(*arguments, "--pv", tmp_path / "pv.csv")
    assert code
    assert "covers none" in errors
