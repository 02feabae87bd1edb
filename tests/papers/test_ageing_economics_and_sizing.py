"""The papers' printed figures on ageing, economics and sizing."""

from math import ceil

import numpy as np
import pytest

from stowatt import Site
from stowatt.ageing import state_of_health
from stowatt.battery import Battery
from stowatt.costs import account
from stowatt.economics.appraisal import appraise
from stowatt.economics.totals import Totals
from stowatt.problem.span import shared_timeline
from stowatt.sizing import SizingRequest, size
from stowatt.tariffs import rates_on
from tests.builders import make_load, make_site


def year_of(bill_saving, wear_cost=0.0):
    return Totals(days=365, baseline_cost=0, bill_saving=bill_saving, wear_cost=wear_cost)


def test_telaretti_2015_capital_and_payback():
    battery = {"preset": "lead-acid", "capacity_kwh": 10, "power_kw": 10}
    result = appraise(make_site(battery=battery, economics={"discount_rate": 0.03}), year_of(390))
    assert result.capital_cost == 4130
    assert ceil(result.discounted_payback_years) == 13


def test_telaretti_2015_life_of_two_years():
    site = make_site(battery={"min_soc": 0.2, "cycle_life": 1250}, tariff={"import_price": 0.1})
    battery_kw = np.pad(np.tile([8.0, -8.0], 626), (0, 8760 - 2 * 626))
    assert round(appraise(site, run_year(site, battery_kw)).expected_life_years, 1) == 2.0


@pytest.mark.parametrize(
    ("preset", "full_cycles"),
    [("li-ion", [2400, 2640, 4040, 10_000]), ("nas", [3592, 4269, 5445, 8253])],
)
def test_telaretti_2016_table_1(preset, full_cycles):
    battery = Battery(preset=preset, capacity_kwh=20, power_kw=5)
    assert battery.full_cycles(np.array([0.8, 0.6, 0.4, 0.2])) == pytest.approx(full_cycles)


def test_telaretti_2016_lead_acid_has_table_2s_life_and_table_1s_increments():
    battery = Battery(preset="lead-acid", capacity_kwh=20, power_kw=5)
    at_80, *shallower = battery.full_cycles(np.array([0.8, 0.6, 0.4, 0.2]))
    assert (at_80, battery.cycles_to_failure(0.8)) == pytest.approx((880, 1100))
    assert [round(100 * (full / at_80 - 1), 2) for full in shallower] == [5.56, 9.26, 22.22]


def test_ahlert_2009_cost_per_cycle():
    fields = {"price_per_kwh": 100, "pcs_price_per_kw": 120, "cycle_life": 3000}
    lead_acid = make_site(battery={"capacity_kwh": 1, "power_kw": 1, **fields}).battery
    nicd = Battery(preset="nicd", capacity_kwh=1, power_kw=1)
    assert round(lead_acid.capital_cost / lead_acid.cycles_to_failure(1), 3) == 0.073
    assert round(nicd.capital_cost / nicd.cycles_to_failure(1), 4) == 0.0971


def run_year(site, battery_kw):
    load = make_load(np.full(8760, 4000.0))
    rates = rates_on(shared_timeline(site, {}, load), site.tariff, site.zone, {})
    costs, carry = account(site.battery, rates, load.values, battery_kw)
    return Totals.of(costs, carry, rates, load.values)


def railway_site(**battery):
    fields = {"capacity_kwh": 2000, "power_kw": 1000, "price_per_kwh": 250_000, "initial_soc": 0.5}
    return make_site(battery=fields | battery, tariff={"currency": "KRW", "import_price": 80})


def test_energies_2017_degradation_level_as_life_and_cost():
    # The railway's load is not public, so the printed level is an input: a year at rest that
    # uses 3.996% of the life.
    site = railway_site(ageing="millner", calendar_life_years=1 / 0.0399638)
    totals = run_year(site, np.zeros(8760))
    result = appraise(site, totals)
    assert round((1 - state_of_health(totals.carry.ageing)) / 0.2 * 100, 3) == 3.996
    assert round(result.expected_life_years, 2) == 25.02
    assert round(result.yearly_wear_cost / 1e6, 2) == 19.98


BILLS = {1: 1_777_181_605.9, 2: 1_687_600_832.3, 3: 1_679_129_882.2, 4: 1_768_663_752.6}
WEAR = {1: 0.0, 2: 19_981_904.9, 3: 72_418_567.2, 4: 49_875_431.1}


@pytest.mark.parametrize(("case", "life_years"), [(2, 25.02), (3, 6.90), (4, 10.02)])
def test_energies_2017_life_from_the_yearly_wear(case, life_years):
    result = appraise(railway_site(), year_of(BILLS[1] - BILLS[case], WEAR[case]))
    assert round(result.expected_life_years, 2) == life_years


@pytest.mark.parametrize(("case", "against", "percent"), [(4, 1, 17.08), (3, 2, 16.15)])
def test_energies_2017_break_even_price(case, against, percent):
    extra = year_of(BILLS[against] - BILLS[case], WEAR[case] - WEAR[against])
    assert round(100 * appraise(railway_site(), extra).break_even_wear_share, 2) == percent


def carpinelli(price_per_kwh, escalation_rate, discount_rate):
    """The paper's tariff and battery, for a year of a synthetic, level load."""
    site = Site.model_validate(
        {
            "id": "carpinelli",
            "timezone": "UTC",
            "tariff": {"preset": "pge-tou-2014"},
            "battery": {
                "capacity_kwh": 1,
                "power_kw": 1,
                "charge_efficiency": 0.95,
                "discharge_efficiency": 0.98,
                "cycle_life": 4500,
                "price_per_kwh": price_per_kwh,
            },
            "economics": {
                "years": 12,
                "escalation_rate": escalation_rate,
                "discount_rate": discount_rate,
                "first_year_discounted": False,
            },
        }
    )
    load = make_load(np.full(2 * 8760, 20.0), "2014-01-01T00:00:00Z", minutes=30)
    return size(
        site, {}, load, shared_timeline(site, {}, load), SizingRequest(method="closed-form")
    )


def best_earning(sizing):
    return round(max(candidate.break_even_price_per_kwh for candidate in sizing.candidates))


def test_carpinelli_2014_no_benefit_above_700():
    sizing = carpinelli(600, 0.05, 0.05)
    assert sizing.pays
    assert best_earning(sizing) == 707
    assert sizing.economics.life_cycle_cost.replacement == 0
    assert round(sizing.economics.expected_life_years) == 12
    by_price = [case for case in sizing.sensitivity if case.parameter == "price_per_kwh"]
    assert [case.value for case in by_price] == [200, 400, 600, 800, 1000]
    assert [case.capacity_kwh > 0 for case in by_price] == [True, True, True, False, False]


def test_carpinelli_2014_600_never_pays_when_discounting_outruns_prices():
    sizing = carpinelli(600, 0.03, 0.07)
    assert (sizing.pays, sizing.capacity_kwh) == (False, 0)
    assert best_earning(sizing) == 578
