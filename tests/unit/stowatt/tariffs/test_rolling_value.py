"""What a rolling plan takes a further kW or kWh to cost, and what the closed loop makes of it."""

import numpy as np
import pytest

from stowatt import Timeline
from stowatt.backtest.loop import simulate
from stowatt.costs import Carry
from stowatt.problem.forecast import Forecast
from stowatt.rolling import plan_ahead
from stowatt.tariffs import Usage, bill
from stowatt.tariffs.ahead import rates_ahead
from tests.builders import at, make_load, make_site
from tests.tariff_rules import RULES, STEPS, demand, tariff_with

DAY = Timeline(at("2024-03-20T00:00Z"), 60, 24)
TO_MARCH_20 = Timeline.between(at("2024-01-01T00:00Z"), DAY.start, 60)


def site_with(battery=None, **terms):
    battery = {"initial_soc": 0.5, **(battery or {})}
    return make_site(
        battery=battery, tariff={"import_price": 0.2, **terms}, meter={"interval_minutes": 60}
    )


def usage_of(site, level_kw=2.0, **peaks_kw):
    """A flat load since New Year, but for one peak on each day given as `d40=7`."""
    load_kw = np.full(TO_MARCH_20.count, level_kw)
    for day, kw in peaks_kw.items():
        load_kw[24 * int(day[1:]) + 12] = kw
    return bill(site.rates_on(TO_MARCH_20, {}), load_kw).usage


def spike(kw, level_kw=2.0):
    return np.where(np.arange(DAY.count) == 18, kw, level_kw)


def valued(site, usage, load_kw):
    rates = rates_ahead(site.rates_on(DAY, {}), usage, load_kw, 5)
    return sum(
        charge.rate_per_kw
        * max(load_kw[charge.intervals].max() - rates.paid_for_kw(charge, usage), 0)
        for charge in rates.demand
    )


def billed_in_the_end(site, usage, load_kw):
    """What the day's peak adds to the next two years' bills, if earlier peaks recur a year on."""
    rates = site.rates_on(Timeline(DAY.start, 60, 730 * 24), {})
    flat_kw = np.full(rates.timeline.count, 2.0)
    for day, kw in ((10, 7), (40, 3)):
        flat_kw[24 * (day + 366) + 12 - TO_MARCH_20.count] = kw
    with_peak_kw = np.concatenate([load_kw, flat_kw[DAY.count :]])
    return bill(rates, with_peak_kw, usage).demand_cost - bill(rates, flat_kw, usage).demand_cost


SEASONS = [
    {"rate_per_kw": 9, "when": {"months": [6, 7, 8]}},
    {"rate_per_kw": 1, "when": {"months": [1, 2, 3, 4, 5, 9, 10, 11, 12]}},
]
LASTING = {
    "yearly": demand(rate_per_kw=90, per="year"),
    "full ratchet": {"demand_rate_per_kw": 3, "ratchet": {"share": 1}},
    "short ratchet": {"demand_rate_per_kw": 3, "ratchet": {"share": 0.7, "lookback_months": 4}},
    "seasonal rates": {"demand_charges": SEASONS, "ratchet": {"share": 0.8}},
    "month not remembered": {"demand_rate_per_kw": 3, "ratchet": {"share": 1, "months": [1, 7]}},
    "mean of months": demand(rate_per_kw=4, mean_of_months=12, minimum_kw=2.5),
    "top days": demand(rate_per_kw=9, top_days=3),
    "weights": demand(rate_per_kw=9, weights=[{"when": {"hours": "17-20"}, "factor": 0.8}]),
    "stated peak": demand(rate_per_kw=90, per="year")
    | {"earlier_peaks": [{"month": "2024-01", "peak_kw": 8}], "vat_rate": 0.19},
}


@pytest.mark.parametrize("terms", LASTING.values(), ids=LASTING)
@pytest.mark.parametrize("peak_kw", [3, 5.5, 12])
def test_a_new_peak_is_valued_at_all_that_it_will_cost(terms, peak_kw):
    site = site_with(**terms)
    usage = usage_of(site, d10=7, d40=3, d62=4, d65=5, d70=3.5)
    load_kw = spike(peak_kw, level_kw=0)  # So that the day itself suggests no later peaks.
    load_kw[load_kw == 0] = (2 * 24 - peak_kw) / 23
    assert valued(site, usage, load_kw) == pytest.approx(
        billed_in_the_end(site, usage, load_kw), abs=1e-4
    )


@pytest.mark.parametrize(("ratchet", "peak_kw"), [(None, 6), ({"share": 1}, 2)])
def test_later_months_pay_for_shaving_that_one_month_would_not(ratchet, peak_kw):
    site = site_with({"wear_cost_per_kwh": 1.5}, demand_rate_per_kw=1, ratchet=ratchet)
    load_kw, carry = spike(6, level_kw=1.0), Carry(actual=usage_of(site))
    plan = plan_ahead(site, DAY.start, {}, Forecast(DAY, load_kw), 0.5, carry)
    assert plan.grid_kw.max() == pytest.approx(peak_kw)
    assert plan.demand_cost == pytest.approx(peak_kw - 2, abs=1e-6)  # Reported as it is billed.


def test_a_step_is_defended_and_the_room_under_it_is_left_alone():
    site = site_with({"wear_cost_per_kwh": 0.1}, **demand(steps=STEPS))
    carry = Carry(actual=usage_of(site, d65=3.2))
    for load_kw, peak_kw in ((4.5, 4.5), (6, 4.95)):
        plan = plan_ahead(site, DAY.start, {}, Forecast(DAY, spike(load_kw)), 0.5, carry)
        assert (plan.grid_kw.max(), plan.demand_cost) == pytest.approx((peak_kw, 0))


def test_usage_hours_are_projected_to_the_years_end():
    bands = [
        {"from_hours": 0, "rate_per_kw": 20, "price_per_kwh": 0.05},
        {"from_hours": 2500, "rate_per_kw": 95, "price_per_kwh": 0.02},
    ]
    site = site_with(**demand(per="year", by_usage_hours=bands))
    for peak_kw, prices in ((4, (95, 0.22)), (9, (20, 0.25))):
        rates = rates_ahead(site.rates_on(DAY, {}), usage_of(site, d9=peak_kw), spike(2), 5)
        assert (rates.demand[0].rate_per_kw, rates.import_per_kwh[0]) == pytest.approx(prices)


@pytest.mark.parametrize(
    ("terms", "last_price"),
    [
        ({"yearly_netting": {"surplus_price": 0.05}}, 0.05),
        ({"export_price": 0.1, "carry_credit": {"paid_out_share": 0.5}}, 0.1),
    ],
)
def test_exports_count_in_full_until_the_year_cannot_use_them_up(terms, last_price):
    site = site_with(**terms)
    for export_kw, price in ((3, 0.2), (100, last_price)):
        load_kw = np.tile([1, -export_kw], TO_MARCH_20.count // 2).astype(float)
        usage = bill(site.rates_on(TO_MARCH_20, {}), load_kw).usage
        rates = rates_ahead(site.rates_on(DAY, {}), usage, spike(2), 5)
        assert rates.import_per_kwh == pytest.approx(price)


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_rolls_on_the_kernel_and_pays(rule):
    site = make_site(battery={"initial_soc": 0.5}, meter={"interval_minutes": 30})
    site = site.model_validate(site.model_dump() | {"tariff": tariff_with(rule)})
    ahead = Timeline(at("2023-12-31T06:00Z"), 30, 72)
    load_kw = np.where(ahead.starts % 86400 // 3600 == 18, 7.0, 2.0)
    forecast = Forecast(ahead, load_kw, load_kw - 0.5, load_kw + 0.5)
    plan = plan_ahead(site, ahead.start, {}, forecast, 0.5, Carry(actual=Usage()))
    assert plan.solver == "kernel"
    assert plan.saving > 0


def test_the_control_step_spends_the_room_that_a_longer_window_leaves():
    """Each hour's last quarter is 10 kW, but its mean is 4 kW, and 4.5 kW is paid for."""
    load_kw = np.tile([2.0, 2, 2, 10], 24 * 9)
    load_kw[:4] = 4.5
    site = make_site(
        battery={"initial_soc": 0.5, "wear_cost_per_kwh": 0.1},
        tariff={"import_price": 0.2, **demand(rate_per_kw=50, window_minutes=60)},
    )
    load = make_load(load_kw, minutes=15)
    timeline = Timeline(load.end - 86400, 15, 96)
    paid = Usage(peaks_kw={"2024-01/demand": 4.5})
    run = simulate(site, {}, load, timeline, before=Carry(baseline=paid, actual=paid))
    assert run.demand_cost == pytest.approx(0, abs=1e-6)
    assert run.grid_kw.max() > 9
    assert run.wear_cost < 0.5
