"""Rules worked out by hand, the manual's examples, and what is refused."""

import re
from datetime import date
from pathlib import Path

import numpy as np
import pytest
import yaml
from pydantic import ValidationError

import stowatt
from stowatt import InputError, Site, Timeline
from stowatt.costs import account
from stowatt.economics.totals import Totals
from stowatt.tariffs import Line, bill
from tests.builders import at, make_load, make_prices, make_site
from tests.tariff_rules import BANDS, STEPS, demand

YEAR = Timeline(at("2023-01-01T00:00Z"), 60, 8760)
JANUARY = YEAR.part(slice(744))
DOCS = Path(__file__).parents[4] / "docs" / "analyst"


def example(heading):
    """The tariff under a heading of the manual's page of countries."""
    section = (DOCS / "tariff-examples.md").read_text().split(f"## {heading}\n")[1]
    return yaml.safe_load(re.search(r"```yaml\n(.*?)```", section, re.S)[1])["tariff"]


def billed(tariff, timeline, load_kw, price=0.1):
    meter = {"interval_minutes": 15}
    site = Site.model_validate({"id": "a", "timezone": "UTC", "tariff": tariff, "meter": meter})
    prices = make_prices(np.full(8760, price), "2023-01-01T00:00Z", currency=None)
    rates = site.rates_on(timeline, dict.fromkeys(site.tariff.markets, prices))
    return bill(rates, np.full(timeline.count, load_kw, float))


def with_peaks(timeline, level_kw, peaks_kw):
    load_kw = np.full(timeline.count, level_kw, float)
    load_kw[list(peaks_kw)] = list(peaks_kw.values())
    return load_kw


@pytest.mark.parametrize(("peak_kw", "cost"), [(100, 13_460), (80, 11_852)])
def test_german_usage_hours(peak_kw, cost):
    load_kw = with_peaks(YEAR, (240_000 - peak_kw) / 8759, {8000: peak_kw})
    lines = billed(example("Germany, commercial"), YEAR, load_kw).lines
    assert sum(one.amount for one in lines if one.name.startswith("grid")) == pytest.approx(cost)


def test_german_atypical_use():
    load_kw = with_peaks(YEAR, 300, {24 + 17: 400, 4000: 600})
    assert billed(example("Germany, atypical use"), YEAR, load_kw).demand_cost == pytest.approx(
        38_380
    )


def test_a_german_home_pays_vat_on_the_sum_of_the_parts():
    tariff, hour = example("Germany, home"), YEAR.part(slice(1))
    result = billed(tariff, hour, 1)
    assert result.total_cost == pytest.approx(0.3094)
    amounts = {"energy": 0.10, "grid": 0.09, "levies": 0.07, "VAT": 0.0494}
    assert {line.name: line.amount for line in result.lines} == pytest.approx(amounts)
    assert billed(tariff, hour, -1).lines == (Line("exports", "energy", -0.08),)
    assert billed(tariff, hour, -1, price=-0.01).total_cost == 0


def test_flanders():
    months = billed(example("Flanders"), YEAR, with_peaks(YEAR, 1, {9: 8.5})).months
    assert [months[i].demand_cost for i in (0, 1, 11)] == pytest.approx([34, 22, 12])


def test_norway():
    load_kw = with_peaks(JANUARY, 1, {18: 5.1, 19: 5, 42: 4.2, 66: 3.8})
    assert billed(example("Norway"), JANUARY, load_kw).demand_cost == 250


def test_sweden():
    result = billed(example("Sweden"), JANUARY, with_peaks(JANUARY, 1, {18: 6, 26: 11, 66: 4}))
    assert result.demand_cost == pytest.approx(419.79, abs=0.005)
    assert result.energy_cost == pytest.approx(762 * 1.15)


def test_australia():
    quarters = Timeline(JANUARY.start, 15, 4 * 744)
    load_kw = with_peaks(quarters, 1, {4 * 18: 4.772, 4 * 3: 9})
    assert billed(example("Australia"), quarters, load_kw).demand_cost == pytest.approx(
        26.84, abs=0.005
    )


def test_the_netherlands():
    load_kw = with_peaks(YEAR, 0, {0: 1000, 4000: -4000, 8700: 2000})
    assert billed(example("The Netherlands"), YEAR, load_kw).total_cost == pytest.approx(-50)


def test_california():
    september_evening, october = 243 * 24 + 18, 280 * 24
    load_kw = with_peaks(YEAR, 0, {september_evening: -100, october: 100})
    months = billed(example("California"), YEAR, load_kw).months
    assert [month.total_cost for month in months] == pytest.approx([15] * 12)
    assert [month.carried_credit for month in months[8:]] == pytest.approx([250, 210, 210, 0])


def test_critical_peak_days():
    september = Timeline(at("2024-09-01T00:00Z"), 60, 720)
    tariff = example("Critical-peak days and Tempo")
    assert billed(tariff, september, 10).total_cost == pytest.approx(2220)
    site = make_site(tariff=tariff)
    withdrawn = site.tariff.with_called_day("critical", date(2024, 9, 5), is_called=False)
    assert billed(withdrawn, september, 10).total_cost == pytest.approx(2190)


def test_a_billing_month_that_spans_two_seasons_pays_each_for_its_days():
    seasons = [
        {"rate_per_kw": 31, "when": {"months": [1]}},
        {"rate_per_kw": 62, "when": {"months": [2]}},
    ]
    terms = {"currency": "EUR", "import_price": 0, "billing_day": 22, "fixed_charge": 7}
    span = YEAR.part(slice(21 * 24, 52 * 24))
    (month,) = billed(terms | {"demand_charges": seasons}, span, 1).months
    assert (month.month, month.demand_cost, month.fixed_cost) == ("2023-01", 10 + 2 * 21, 7)


def test_stated_peaks_stand_in_for_months_without_readings():
    terms = {
        "currency": "EUR",
        "import_price": 0,
        "demand_rate_per_kw": 1,
        "ratchet": {"share": 0.5},
    }
    stated = [{"month": "2022-03", "peak_kw": 600}]
    months = billed(terms | {"earlier_peaks": stated}, YEAR, 100).months
    assert [month.demand_cost for month in months[:3]] == [300, 300, 100]


def test_a_yearly_charge_is_not_multiplied_when_a_month_is_projected_to_a_year():
    charges = [{"rate_per_kw": 2}, {"name": "yearly", "rate_per_kw": 90, "per": "year"}]
    site = make_site(tariff={"import_price": 0, "demand_charges": charges, "vat_rate": 0.5})
    rates, load_kw = site.rates_on(JANUARY, {}), np.full(744, 3.0)
    totals = Totals.of(*account(None, rates, load_kw, np.full(744, -1.0)), rates, load_kw)
    assert totals.yearly_bill_saving == pytest.approx(1.5 * (12 * 2 + 90))


def test_a_site_stored_without_an_exchange_rate_opens_but_is_never_trusted():
    site = make_site(tariff={"import_price": {"market": "spot", "market_currency": "SEK"}})
    prices = make_prices([1, 2], currency="SEK")
    assert "give exchange_rate, in EUR per SEK" in site.tariff.warnings[0]
    assert site.rates_on(Timeline(prices.start, 60, 2), {"spot": prices}).estimated.all()
    with pytest.raises(InputError, match="give exchange_rate"):
        stowatt.plan(site, prices, make_load([1, 1]))


def period(**when):
    return {"periods": [{"name": "event", "import_price": 1, "when": when}]}


FOREIGN = {"market": "spot", "market_currency": "EUR", "exchange_rate": 11}
NETTED = {"import_price": 0.3, "yearly_netting": {}}
REFUSED = {
    "rate_per_kw and steps exclude": demand(rate_per_kw=1, steps=STEPS),
    "steps and by_usage_hours exclude": demand(steps=STEPS, by_usage_hours=BANDS, per="year"),
    "Field required": demand(top_days=3),
    "by rising from_kw": demand(steps=STEPS[::-1]),
    "cannot cost less": demand(steps=[{"from_kw": 0, "amount": 2}, {"from_kw": 1, "amount": 1}]),
    "begin at from_hours 0": demand(by_usage_hours=BANDS[1:], per="year"),
    "needs per: year": demand(by_usage_hours=BANDS),
    "mean_of_months is for a monthly": demand(rate_per_kw=1, per="year", mean_of_months=3),
    "no month has that many days": demand(rate_per_kw=1, top_days=40),
    "does not divide into windows of 7": demand(rate_per_kw=1, window_minutes=7),
    "not made of whole meter intervals": demand(rate_per_kw=1, window_minutes=20),
    "a ratchet is for monthly": demand(rate_per_kw=1, per="year") | {"ratchet": {"share": 1}},
    "which is no demand charge": {"earlier_peaks": [{"month": "2024-01", "peak_kw": 1}]},
    "a month such as": {"earlier_peaks": [{"month": "2024-13", "peak_kw": 1}]},
    "none of the dates lies": period(dates=["2024-09-05"], months=[1]),
    "dates and called exclude": period(dates=["2024-09-05"], called="red"),
    "no when has it as called": period(called="red") | {"called_days": [{"name": "rde"}]},
    "needs a market and its market_currency": {"import_price": {"exchange_rate": 11}},
    "converts EUR into EUR": {"import_price": FOREIGN},
    "is for an export_price": {"import_price": {"zero_when_negative": "spot"}},
    "needs one flat import_price": {"yearly_netting": {}},
    "yearly_netting and export_price exclude": NETTED | {"export_price": 0.1},
    "surplus_price is above": NETTED | {"yearly_netting": {"surplus_price": 0.4}},
    "carry_credit and yearly_netting exclude": NETTED | {"carry_credit": {"paid_out_share": 0}},
    "two parts are both named": {"parts": [{"name": "grid", "import_price": 0.1}] * 2},
    "a part needs import_price": {"parts": [{"name": "grid"}]},
    "0.19 for 19%": {"vat_rate": 19},
    "less than or equal to 28": {"billing_day": 31},
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_makes_no_sense_is_refused_with_the_cause(cause):
    with pytest.raises(ValidationError, match=cause):
        make_site(tariff=REFUSED[cause])
