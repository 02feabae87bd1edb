"""Slips in a site or a call are refused or named, and results say what they leave open."""

from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

import stowatt
from stowatt.base.errors import describe
from stowatt.sizing import SizingRequest
from stowatt_cli.report import rules
from tests.builders import make_load, make_site

YEARLY = {"name": "grid", "rate_per_kw": 100, "per": "year"}
FOREIGN = {"market": "spot", "market_currency": "SEK"}
PRICED = {"price_per_kwh": 300, "pcs_price_per_kw": 100, "cycle_life": 9000}
MARCH = "2025-03-03T00:00Z"


def site_with(battery=(), **tariff):
    return make_site(timezone="UTC", battery=dict(battery), tariff={"import_price": 0.2} | tariff)


def charge(**fields):
    return {"demand_charges": [{"rate_per_kw": 3} | fields]}


def said(notes, words):
    return any(words in note for note in notes)


@pytest.mark.parametrize(
    ("fields", "ending"),
    [
        (charge(when={"dates": []}), "use called for days to come"),
        (charge(when={"hours": "16:10-16:50"}, window_minutes=60), "starts within its hours"),
        (charge(when={"hours": "23:10-00:00"}, window_minutes=60), "starts within its hours"),
        (
            charge(weights=[{"when": {"hours": "16:10-16:50"}, "factor": 0.5}], window_minutes=60),
            "starts within its hours",
        ),
        (charge(weights=[{"when": {"days": "sun"}, "factor": 50}]), "0.5 for 50%"),
        (charge(name="grid") | {"ratchet": {"share": 1}}, "set its charges to 'grid'"),
        (
            charge(name="grid") | {"earlier_peaks": [{"month": "2025-01", "peak_kw": 1}]},
            "set each entry's charge to 'grid'",
        ),
        ({"parts": [{"name": "Vat", "import_price": 0.1}], "vat_rate": 0.1}, "the tax twice"),
        ({"export_price": {"zero_when_negative": "true"}}, "such as DE-LU"),
        ({"battery": {"power_kw": 50, "standby_kw": 30}}, "30 W is 0.03"),
        ({"battery": {"max_cycles_per_day": 6000}}, "for the whole life"),
    ],
)
def test_a_slip_is_refused_with_its_remedy(fields, ending):
    with pytest.raises(ValidationError) as refusal:
        site_with(**fields)
    assert describe(refusal.value).endswith(ending)


def test_a_charge_between_two_readings_opens_as_in_the_first_release_with_a_note():
    site = make_site(
        meter={"interval_minutes": 60},
        tariff={"import_price": 0.2} | charge(when={"hours": "16:30-17:00"}),
    )
    bill = stowatt.bill(site, None, make_load([5] * 24))
    assert bill.total_cost == pytest.approx(24 * 5 * 0.2)
    assert said(bill.notes, "Demand charge 'demand' never applies: none of its 60-minute")


def test_a_field_with_two_forms_is_judged_as_it_was_written():
    with pytest.raises(ValidationError) as refusal:
        site_with(demand_rate_per_kw=1, ratchet={"share": 80})
    assert describe(refusal.value).endswith("as a share: 80% is 0.8")


@pytest.mark.parametrize("hours", ["16:10-17:05", "23:10-00:05", "16:00-16:10"])
def test_a_charge_with_a_window_in_its_hours_can_be_saved_again(hours):
    site = site_with(**charge(when={"hours": hours}, window_minutes=60))
    assert stowatt.Site.model_validate(site.model_dump(mode="json")) == site


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"import_price": FOREIGN | {"exchange_rate": 0.09, "factor": 0.11}}, "both factor"),
        ({"import_price": FOREIGN | {"exchange_rate": 1.17, "factor": 1.17}}, "both factor"),
        ({"import_price": FOREIGN | {"exchange_rate": 1.17, "factor": 1.25}}, None),
        ({"import_price": FOREIGN | {"exchange_rate": 11.5, "factor": 1.25}}, None),
        (charge(when={"days": "holidays"}), "names none"),
        ({"carry_credit": {"paid_out_share": 0}}, "no credit to carry"),
        ({"carry_credit": {"paid_out_share": 0}, "net_metering": True}, None),
    ],
)
def test_terms_that_were_hardly_meant_get_a_warning(fields, words):
    warnings = site_with(**fields).tariff.warnings
    assert said(warnings, words) if words else not warnings


def test_a_bill_and_a_plan_in_python_have_the_commands_notes():
    site = site_with({"grid_charging": False}, demand_charges=[YEARLY], billing_day=15)
    values = np.full(96, 5.0)
    load = pd.Series(values, pd.date_range("2025-01-13", periods=96, freq="h", tz="UTC"))
    load.iloc[30] = np.nan
    bill, plan = (call(site, None, load).notes for call in (stowatt.bill, stowatt.plan))
    assert said(bill, "missing in 1 of 96")
    assert all(said(notes, "billing year begins on 2025-01-15") for notes in (bill, plan))
    assert said(plan, "cannot charge")


def test_a_time_of_day_is_not_taken_for_its_date():
    site, load = make_site(timezone="Europe/Berlin"), make_load([1] * 72, MARCH)
    site = site.model_copy(update={"tariff": site_with().tariff})
    at_midnight = stowatt.bill(site, None, load, start=datetime(2025, 3, 3, 23, tzinfo=UTC))
    assert at_midnight.total_cost == pytest.approx(49 * 0.2)
    with pytest.raises(stowatt.InputError, match="13:00 in Europe/Berlin"):
        stowatt.bill(site, None, load, start=datetime(2025, 3, 4, 12, tzinfo=UTC))
    with pytest.raises(stowatt.InputError, match="it is NaT"):
        stowatt.bill(site, None, load, start=pd.NaT)


def test_a_frame_with_times_as_text_or_without_rows_is_told_so():
    with pytest.raises(stowatt.InputError, match="to_datetime"):
        stowatt.bill(site_with(), None, pd.Series([1.0], ["2025-03-30T01:45+01:00"]))
    with pytest.raises(stowatt.InputError, match="no rows"):
        stowatt.bill(site_with(), None, pd.Series([], pd.DatetimeIndex([], tz="UTC"), float))


@pytest.mark.parametrize("terms", [YEARLY, YEARLY | {"per": "month", "top_days": 2}])
def test_a_peak_that_is_already_paid_for_does_not_decide_the_size(terms):
    day = [10] * 12 + [30] + [10] * 11

    def sized(load, stated=(), **span):
        site = site_with(PRICED, demand_charges=[terms], earlier_peaks=stated)
        return stowatt.size(site, None, load, request=SizingRequest(foresight="perfect"), **span)

    alone = sized(make_load(day * 2, "2025-03-04T00:00Z"))
    later = sized(make_load(day * 3, MARCH), start=date(2025, 3, 4))
    stated = [{"month": "2025-03", "peak_kw": 50, "charge": "grid"}]
    told = sized(make_load(day * 2, "2025-03-04T00:00Z"), stated)
    assert alone.pays
    for result in (later, told):
        assert result.economics.npv == pytest.approx(alone.economics.npv)
        assert said(result.notes, "already paid for are left out")


def test_a_backtest_says_what_its_yearly_figures_miss_and_overstate():
    site = site_with(**charge(when={"months": [3, 4]}))
    load, start = make_load([5] * 48, MARCH), date(2025, 3, 4)
    notes = stowatt.compare(site, None, load, foresight="perfect", start=start).comparison.notes
    assert said(notes, "applies in 2 of 12 months, but yearly figures count its saving 12 times")
    assert said(notes, "already paid for")


def test_a_backtest_takes_one_strategy_by_name_and_refuses_a_misspelt_foresight():
    site, load = site_with(), make_load([5] * 24)
    assert len(stowatt.compare(site, None, load, strategies="idle", foresight="perfect").runs) == 1
    with pytest.raises(stowatt.InputError, match="'Perfect'"):
        stowatt.compare(site, None, load, foresight="Perfect")


def test_a_report_words_the_rules_and_the_limits():
    when = {"months": [6, 7], "days": "weekdays", "hours": "16:00-21:00"}
    site = site_with({"reserve_soc": 0.2}, fixed_charge=15, **charge(when=when, top_days=3))
    assert rules.how_measured(site.tariff.demand_charges[0], 60) == (
        "on the mean of the 3 highest days' highest 60 minutes, Jun/Jul weekdays 16:00-21:00"
    )
    assert list(rules.other_terms(site.tariff)) == ["a fixed charge of 15.00 EUR a month"]
    assert list(rules.limits(site)) == ["20% is kept for outages"]
