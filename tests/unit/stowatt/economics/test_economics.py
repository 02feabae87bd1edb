import numpy as np
import pytest

from stowatt.ageing import Ageing
from stowatt.costs import Carry
from stowatt.economics.appraisal import Appraisal, appraise
from stowatt.economics.cash_flow import internal_rate_of_return, present_value
from stowatt.economics.totals import Totals
from tests.builders import make_site

PRICED = {"price_per_kwh": 100, "pcs_price_per_kw": 60, "bop_price_per_kw": 40}


def appraised(battery=PRICED, life_years=None, totals=None, **economics):
    """A capital of 1,500, of which 1,000 is storage, that saves 400 a year on a bill of 5,000."""
    ageing = life_years and Ageing(model="throughput", life_used=1 / life_years, hours=8760)
    year = {"days": 365, "baseline_cost": 5000, "bill_saving": 400, "wear_cost": 0}
    totals = Totals(**year | (totals or {}), carry=Carry(ageing=ageing))
    economics = {"savings_fade": False} | economics
    return appraise(make_site(battery=battery, economics=economics), totals)


def test_npv_irr_and_payback_of_a_plain_annuity():
    result = appraised(life_years=5, discount_rate=0.1)
    assert (result.capital_cost, result.years, result.payback_years) == (1500, 5, 3.75)
    assert result.npv == pytest.approx(400 * (1 - 1.1**-5) / 0.1 - 1500)
    assert 400 * (1 - (1 + result.irr) ** -5) / result.irr == pytest.approx(1500)
    assert 4.9 < result.discounted_payback_years < 5


def test_every_term_of_the_life_cycle_cost():
    result = appraised(
        life_years=2,
        years=3,
        discount_rate=0.1,
        escalation_rate=0.02,
        load_growth_rate=0.05,
        grant_fraction=0.2,
        maintenance_fraction=0.01,
        disposal_cost_per_kwh=3,
    )
    first, second, third = 1 / 1.1, 1.02 / 1.1**2, 1.02**2 / 1.1**3
    baseline = 5000 * (first + 1.05 * second + 1.05**2 * third)
    terms = {
        "capital": 1200,
        "maintenance": 15 * (first + second + third),
        "replacement": 500 * third,
        "disposal": 2 * 30 * third,
        "energy": baseline - 400 * (first + second + third),
    }
    total = sum(terms.values())
    assert result.life_cycle_cost.model_dump() == pytest.approx(
        terms | {"total": total, "without_battery": baseline}
    )
    assert result.npv == pytest.approx(baseline - total)


@pytest.mark.parametrize(
    ("life_years", "storages"), [(0.4, 24), (2.5, 3), (4, 1.5), (10, 0), (30, 0)]
)
def test_replacements_cover_the_span_and_no_more(life_years, storages):
    cost = appraised(life_years=life_years, years=10, discount_rate=0).life_cycle_cost
    assert cost.replacement == pytest.approx(1000 * storages, abs=1e-6)


def test_the_npv_is_zero_at_the_break_even_price():
    terms = {"life_years": 4, "years": 10, "discount_rate": 0.04, "maintenance_fraction": 0.02}
    price = appraised(**terms).break_even_price_per_kwh
    assert appraised(PRICED | {"price_per_kwh": price}, **terms).npv == pytest.approx(0, abs=1e-6)


def test_a_weeks_demand_saving_counts_twelve_times_and_not_fifty_two():
    week = {"days": 7, "bill_saving": 107, "demand_saving": 100}
    result = appraised(totals=week)
    assert result.yearly_bill_saving == pytest.approx(365 + 1200)
    assert "scaled up from 7 days" in result.notes[0]


def test_savings_fade_with_capacity_and_return_with_a_replacement():
    result = appraised(life_years=4, years=6, discount_rate=0.1, savings_fade=True)
    capacity = np.array([0.975, 0.925, 0.875, 0.825, 0.975, 0.925])
    assert [year.bill_saving for year in result.cash_flow[1:]] == pytest.approx(
        400 * capacity / 0.975
    )
    assert sum(year.present_value for year in result.cash_flow) == pytest.approx(result.npv)
    assert result.payback_years > 1500 / 400


def test_each_what_if_is_the_appraisal_with_that_change():
    terms = {"life_years": 4, "years": 10, "discount_rate": 0.04, "maintenance_fraction": 0.02}
    found = {case.parameter: case.npv for case in appraised(**terms).what_ifs if case.change > 0}
    assert found == pytest.approx(
        {
            "battery_price": appraised({k: 1.2 * v for k, v in PRICED.items()}, **terms).npv,
            "tariff": appraised(totals={"bill_saving": 480}, **terms).npv,
            "discount_rate": appraised(**terms | {"discount_rate": 0.06}).npv,
        }
    )


def test_no_life_lasts_centuries():
    assert appraised(life_years=567).expected_life_years == 15
    assert appraised(totals={"wear_cost": 1}).expected_life_years == 30


def test_a_stated_wear_cost_implies_a_life():
    assert appraised(totals={"wear_cost": 125}).expected_life_years == pytest.approx(8)


@pytest.mark.parametrize(
    ("case", "figure", "reason"),
    [
        ({"battery": {}, "life_years": 9, "discount_rate": 0.03}, "npv", "no price_per_kwh"),
        ({"life_years": 9}, "npv", "no economics.discount_rate"),
        ({"discount_rate": 0.03}, "irr", "life is unknown"),
        ({"totals": {"days": 0}}, "yearly_bill_saving", "less than a day"),
        ({"totals": {"days": 1}, "years": 5}, "payback_years", "less than a week"),
        ({"totals": {"bill_saving": 20}}, "payback_years", "within 30 years"),
        ({"totals": {"bill_saving": -5}, "years": 5}, "payback_years", "does not repay"),
        ({"totals": {"bill_saving": -5}, "years": 5}, "irr", "no discount rate"),
        (
            {"totals": {"bill_saving": 10}, "years": 5, "discount_rate": 0},
            "break_even_price_per_kwh",
            "even if the storage were free",
        ),
    ],
)
def test_a_figure_that_cannot_be_given_is_none_with_its_reason(case, figure, reason):
    result = appraised(**case)
    assert reason in result.reasons[figure]
    assert set(result.reasons) == {name for name, value in result if value is None}
    assert Appraisal.model_validate_json(result.model_dump_json()) == result


def test_a_site_without_a_battery_has_no_figures():
    site = make_site().model_copy(update={"battery": None})
    result = appraise(site, Totals(days=30, baseline_cost=1, bill_saving=0, wear_cost=0))
    assert set(result.reasons.values()) == {"the site has no battery"}


def test_the_irr_of_a_loss_is_negative():
    flows = np.array([-100.0, 30, 30, 30])
    rate = internal_rate_of_return(flows)
    assert rate < 0
    assert present_value(flows, rate) == pytest.approx(0, abs=1e-9)
