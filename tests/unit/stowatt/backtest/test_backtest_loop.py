from dataclasses import replace

import numpy as np
import pytest

from stowatt import Timeline, control
from stowatt.backtest.comparison import compare
from stowatt.backtest.foresight import prices_known_until
from stowatt.backtest.loop import simulate
from stowatt.base.timeline import DAY, HOUR
from stowatt.costs import NO_CARRY, account
from stowatt.forecast.load import HISTORY_DAYS, forecast_load
from stowatt.rolling import horizon, needs_replan, plan_ahead
from stowatt.tariffs import price_estimates as prices
from stowatt.tariffs import rates_on
from tests.builders import MONDAY, at, make_load, make_prices
from tests.synthetic import office_kw, office_load, office_site, spot_prices

START = at(MONDAY)
MARKETS = {"spot": spot_prices(60)}
MONTH_END = Timeline(START + 22 * DAY, 60, 4 * 24)
DEMAND = {"demand_rate_per_kw": 15}
EVENING = {"name": "evening", "rate_per_kw": 9, "when": {"hours": "16:00-20:00"}}
SITES = {
    "energy only": office_site(),
    "no export": office_site(grid={"export_limit_kw": 0}, timezone="Europe/Berlin"),
    "demand": office_site(tariff=DEMAND),
    "two demand charges": office_site(tariff=DEMAND | {"demand_charges": [EVENING]}),
    "a price rule": office_site(strategy="price-pairs", tariff=DEMAND),
    "self-consumption": office_site(strategy="self-consumption"),
    "peak-shaving": office_site(strategy="peak-shaving", tariff=DEMAND),
}


def plain_loop(site, markets, load, timeline):
    """Every public function called in every interval, with only what the services would hold."""
    battery, load_kw = site.battery, load.on(timeline)
    battery_kw, soc, carry = np.zeros(timeline.count), battery.initial_soc, NO_CARRY
    schedule = until = None
    for index in np.flatnonzero(~np.isnan(load_kw)).tolist():
        now, this = timeline.time_at(index), slice(index, index + 1)
        history = load.between(now - HISTORY_DAYS * DAY, now)
        forecast = forecast_load(site, history, horizon(site, now, timeline.minutes))
        before, until = until, prices_known_until(now, site.zone)
        since = now - prices.HISTORY_DAYS * DAY
        known = {name: series.between(since, until) for name, series in markets.items()}
        if schedule:
            planned_socs = [schedule.initial_soc, *schedule.soc]
            drift_soc = soc - planned_socs[schedule.timeline.index_at(now)]
            if needs_replan(site, now, schedule.timeline, drift_soc, changed=until != before):
                schedule = None
        if forecast:
            schedule = schedule or plan_ahead(site, now, known, forecast, soc, carry)
            target = schedule.target(schedule.timeline.index_at(now))
            measured = control.Measurement(soc, load_kw[index])
            battery_kw[index] = control.step(target, measured, battery, site.grid, timeline.seconds)
        soc = float(battery.soc_path(soc, battery_kw[this], timeline.hours)[0])
        rates = rates_on(timeline.part(this), site.tariff, site.zone, markets)
        _, carry = account(battery, rates, load_kw[this], battery_kw[this], carry)
    return battery_kw


@pytest.mark.slow
@pytest.mark.parametrize("site", SITES.values(), ids=SITES)
def test_the_backtest_decides_as_the_public_functions_do(site):
    load_kw = office_kw(30, noise_kw=8) - 15
    load_kw[23 * 24 + 10 : 23 * 24 + 13] = np.nan
    run = simulate(site, MARKETS, make_load(load_kw), MONTH_END)
    assert np.abs(run.battery_kw).sum() > 10
    expected_kw = plain_loop(site, MARKETS, make_load(load_kw), MONTH_END)
    assert run.battery_kw == pytest.approx(expected_kw, abs=1e-6)


def test_it_does_so_from_a_cold_start():
    site, load, timeline = SITES["demand"], office_load(3), Timeline(START, 60, 72)
    expected_kw = plain_loop(site, MARKETS, load, timeline)
    assert simulate(site, MARKETS, load, timeline).battery_kw == pytest.approx(
        expected_kw, abs=1e-6
    )


@pytest.mark.parametrize("name", ["energy only", "demand", "a price rule"])
@pytest.mark.parametrize("hour", [12, 13])
def test_no_decision_depends_on_later_load_or_unpublished_prices(name, hour):
    site, load, spot = SITES[name], office_load(30, noise_kw=8), MARKETS["spot"]
    last = 24 + hour
    now = MONTH_END.time_at(last)
    published = START + (24 + (hour >= 13)) * DAY
    other_load = replace(load, values=np.where(load.starts > now, 3 * load.values, load.values))
    other_spot = replace(
        spot, values=np.where(spot.starts >= published, 1 - 9 * spot.values, spot.values)
    )

    real = simulate(site, MARKETS, load, MONTH_END).battery_kw
    other = simulate(site, {"spot": other_spot}, other_load, MONTH_END).battery_kw
    assert (real[: last + 1] == other[: last + 1]).all()
    assert (real[last + 1 :] != other[last + 1 :]).any()


def test_the_plan_does_not_know_the_load_of_its_own_interval():
    """With no band to follow, only the plan could pass that load on to the battery."""
    site = office_site(tariff={"import_price": {"market": "spot"}})
    load, timeline = office_load(30), Timeline(START + 22 * DAY + 7 * HOUR, 60, 1)
    spiked = replace(load, values=np.where(load.starts == timeline.start, 0.0, load.values))
    real, other = (simulate(site, MARKETS, one, timeline).battery_kw for one in (load, spiked))
    assert real == other != 0


@pytest.mark.parametrize(("tariff", "least_share"), [({}, 0.9), (DEMAND, 0.6)])
def test_a_month_on_forecasts_keeps_most_of_the_saving(tariff, least_share):
    site, load = office_site(tariff=tariff), office_load(60)
    february = Timeline(START + 24 * DAY, 60, 29 * 24)
    rolling, perfect = (
        simulate(site, MARKETS, load, february, one) for one in ("forecast", "perfect")
    )
    left_over = (rolling.soc[-1] - 0.5) * 60 * 0.25
    assert least_share < (rolling.saving + left_over) / perfect.saving < 1


def test_the_battery_fades_as_it_is_used():
    site = office_site(battery={"cycle_life": 10, "wear_cost_per_kwh": 0})
    run = simulate(site, MARKETS, office_load(30), Timeline(START + 14 * DAY, 60, 14 * 24))
    stored_kwh = site.battery.stored_kwh(run.battery_kw, 1)[1:]
    moved = np.abs(stored_kwh) > 1
    capacity_kwh = stored_kwh[moved] / np.diff(run.soc)[moved]
    assert capacity_kwh[[0, -1]] == pytest.approx([60, 48])
    assert 0.1 - 1e-9 <= run.soc.min() <= run.soc.max() <= 0.9 + 1e-9


def test_hours_that_start_on_the_half_hour_are_planned_where_they_are():
    site, start = office_site(timezone="Asia/Kolkata"), "2024-01-07T18:30:00Z"
    spot = make_prices(([0.1] * 18 + [0.5] + [0.1] * 5) * 4, start)
    timeline = Timeline(at(start) + DAY, 60, 24)
    run = simulate(site, {"spot": spot}, make_load([50] * 96, start), timeline)
    assert run.battery_kw[18] == pytest.approx(-30)


@pytest.mark.parametrize(
    ("rate_per_kw", "days", "is_noted"), [(15, 3, True), (15, 29, False), (0, 3, False)]
)
def test_a_demand_charge_on_part_of_a_month_is_pointed_out(rate_per_kw, days, is_noted):
    site = office_site(tariff={"demand_rate_per_kw": rate_per_kw}, strategy="idle")
    span = Timeline(at("2024-02-01T00:00:00Z"), 60, 24 * days)
    result = compare(site, {"spot": spot_prices(60)}, office_load(60), span).comparison
    assert any("part of a month" in note for note in result.notes) is is_noted
    assert str(result.strategies[0].wear_cost) == "0.0"
