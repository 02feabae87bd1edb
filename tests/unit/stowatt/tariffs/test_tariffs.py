"""The tariff model, and the rates that it lays over a timeline."""

import re
import subprocess
import sys
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
import yaml
from pydantic import ValidationError

from stowatt import InputError, Timeline
from stowatt.tariffs import Tariff, Usage, preset_names, rates_on
from tests.builders import MONDAY, at, make_prices

PEAK = {"name": "peak", "import_price": 3, "when": {"days": "weekdays", "hours": "17:00-19:00"}}


def tariff(**fields):
    return Tariff.model_validate({"currency": "EUR", "import_price": 1} | fields)


def rates(tariff, start=MONDAY, count=24, minutes=60, zone="UTC", markets=None):
    return rates_on(Timeline(at(start), minutes, count), tariff, ZoneInfo(zone), markets or {})


def peak_hours(tariff, day, **options):
    prices = rates(tariff, f"{day}T00:00:00Z", **options).import_per_kwh
    return np.flatnonzero(prices == 3).tolist()


def test_a_period_follows_the_season_and_the_day_of_the_week():
    winter = tariff(periods=[PEAK | {"when": PEAK["when"] | {"months": [12, 1, 2]}}])
    assert peak_hours(winter, "2024-01-12") == [17, 18]
    assert peak_hours(winter, "2024-01-13") == []
    assert peak_hours(winter, "2024-02-29") == [17, 18]
    assert peak_hours(winter, "2024-03-01") == []


@pytest.mark.parametrize(
    ("holidays", "is_holiday"),
    [("DE", False), ({"country": "DE", "subdivision": "BY"}, True), (["2025-01-06"], True)],
)
def test_a_holiday_is_not_a_weekday(holidays, is_holiday):
    local = tariff(periods=[PEAK], holidays=holidays)
    assert peak_hours(local, "2025-01-06") == ([] if is_holiday else [17, 18])
    assert peak_hours(local, "2025-01-07") == [17, 18]


@pytest.mark.parametrize(
    ("start", "count", "night"),
    [("2024-03-31T00:00+01:00", 23, [0, 1, 22]), ("2024-10-27T00:00+02:00", 25, [0, 1, 2, 3, 24])],
)
def test_hours_follow_the_wall_clock_through_a_clock_change(start, count, night):
    nightly = tariff(periods=[PEAK | {"when": {"hours": "23:00-03:00"}}])
    found = rates(nightly, start, count, zone="Europe/Berlin")
    assert np.flatnonzero(found.period_index == 0).tolist() == night


def test_an_interval_across_a_period_edge_pays_each_price_for_its_time():
    found = rates(Tariff.model_validate({"preset": "pge-tou-2014"}), "2014-07-01T00:00Z")
    assert found.import_per_kwh[[7, 8, 9, 12]] == pytest.approx(
        [0.14254, (0.14254 + 0.2529) / 2, 0.2529, 0.54204]
    )
    names = [found.periods[index].name for index in found.period_index[[8, 9, 12]]]
    assert names == ["off-peak", "part-peak", "peak"]


def test_import_export_and_a_period_can_each_follow_a_market():
    peak = PEAK | {"import_price": {"market": "buy", "factor": 2, "adder_per_kwh": 5}}
    mixed = tariff(import_price={"market": "buy"}, export_price={"market": "sell"}, periods=[peak])
    markets = {"buy": make_prices(range(24)), "sell": make_prices([0.5] * 24)}
    found = rates(mixed, markets=markets)
    assert mixed.markets == ("buy", "sell")
    assert found.import_per_kwh[16:20].tolist() == [16, 39, 41, 19]
    assert found.export_per_kwh.tolist() == [0.5] * 24


def test_net_metering_credits_the_price_of_the_hour():
    found = rates(tariff(periods=[PEAK], net_metering=True))
    assert found.export_per_kwh[16:20].tolist() == [1, 3, 3, 1]


def test_only_prices_that_change_within_a_day_are_time_of_use():
    assert tariff(periods=[PEAK]).has_time_of_use
    assert not tariff().has_time_of_use
    assert not tariff(periods=[PEAK | {"when": {"months": 7}}]).has_time_of_use


def test_a_tariff_prices_nothing_before_its_start_and_only_estimates_after_its_end():
    dated = tariff(valid_from="2024-01-08", valid_to="2024-01-09")
    assert rates(dated, count=26).estimated.tolist() == [False] * 24 + [True] * 2
    with pytest.raises(InputError, match="valid from 2024-01-08, so it cannot price 2024-01-07"):
        rates(dated, "2024-01-07T23:00Z")


RATCHET = {"demand_rate_per_kw": 2, "ratchet": {"share": 0.5}}


@pytest.mark.parametrize(
    ("fields", "start", "is_linear"),
    [
        ({"periods": [PEAK], "demand_rate_per_kw": 2, "fixed_charge": 9}, "2024-01-31T12", True),
        (RATCHET, "2024-01-30T12", True),
        (RATCHET, "2024-01-31T12", False),
        (RATCHET | {"ratchet": {"share": 1, "months": 7}}, "2024-01-31T12", True),
        ({"minimum_charge": 5}, "2024-01-30T12", False),
        (
            {"periods": [PEAK | {"tiers": [{"above_kwh": 5, "price_per_kwh": 4}]}]},
            "2024-01-30T12",
            False,
        ),
        (
            {"demand_charges": [{"rate_per_kw": 2, "tiers": [{"above_kw": 5, "rate_per_kw": 1}]}]},
            "2024-01-30T12",
            False,
        ),
    ],
)
def test_rates_say_whether_they_are_linear(fields, start, is_linear):
    assert rates(tariff(**fields), f"{start}:00Z").is_linear == is_linear


@pytest.mark.parametrize(
    ("peaks_kw", "paid_for_kw"),
    [
        ({}, 0),
        ({"2023-02/demand": 40, "2024-01/demand": 15}, 20),
        ({"2023-02/demand": 40, "2024-01/demand": 25}, 25),
        ({"2023-01/demand": 40}, 0),
    ],
)
def test_the_peak_that_is_paid_for_includes_the_ratchet(peaks_kw, paid_for_kw):
    found = rates(tariff(**RATCHET))
    assert found.paid_for_kw(found.demand[0], Usage(peaks_kw=peaks_kw)) == paid_for_kw


@pytest.mark.parametrize("name", preset_names())
def test_a_preset_names_its_source_and_survives_json(name):
    later = {"valid_from": "2030-01-01", "import_price": 1, "holidays": ["2030-01-02"]}
    preset = Tariff.model_validate({"preset": name, "replaced_by": [later]})
    assert "Table" in preset.source
    assert Tariff.model_validate(preset.model_dump(mode="json")) == preset
    assert Tariff.model_validate_json(preset.model_dump_json(exclude_none=True)) == preset


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({}, "needs import_price, periods, a preset or urdb"),
        ({"periods": [PEAK]}, "no period prices 00:00 on mon in January"),
        ({"import_price": 1, "periods": [PEAK, PEAK | {"name": "b"}]}, "'b' never applies"),
        ({"import_price": 1, "periods": [PEAK | {"when": {"days": "holidays"}}]}, "names none"),
        ({"import_price": 1, "periods": [PEAK | {"when": {}}]}, "import_price never applies"),
        ({"periods": [PEAK | {"when": {"hours": "17:00-25:00"}}]}, "not a range of hours"),
        ({"import_price": 1, "holidays": "XX"}, "no holidays are known for XX"),
        ({"import_price": 1, "ratchet": {"share": 1}}, "which is not a demand charge"),
        ({"import_price": 1, "net_metering": True, "export_price": 1}, "exclude each other"),
        (
            {"import_price": 1, "demand_rate_per_kw": 1, "demand_charges": [{"rate_per_kw": 1}]},
            "both named 'demand'",
        ),
        ({"import_price": 1, "replaced_by": [{"import_price": 2}]}, "needs a valid_from"),
        ({"import_price": 1, "valid_from": "2024-02-01", "valid_to": "2024-01-01"}, "must rise"),
        ({"preset": "../model"}, "there is no preset '../model'; choose from korea"),
        ({"preset": "pge-tou-2014"}, "the preset is in USD, not in EUR"),
    ],
)
def test_a_faulty_tariff_is_refused_with_the_cause(fields, cause):
    with pytest.raises(ValidationError, match=cause):
        Tariff.model_validate({"currency": "EUR"} | fields)


def test_the_holiday_calendars_are_not_imported_until_needed():
    code = "import sys, stowatt.tariffs; sys.exit('holidays' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_every_example_in_the_manual_is_a_valid_tariff():
    folder, pages = Path(__file__).parents[4] / "docs/analyst", ("tariff*.md", "demand-charges.md")
    page = "".join(path.read_text("utf-8") for name in pages for path in folder.glob(name))
    examples = [yaml.safe_load(text) for text in re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)]
    spelt_out = [example["tariff"] for example in examples if "urdb" not in example["tariff"]]
    assert len(spelt_out) >= 5
    for fields in spelt_out:
        tariff, day = Tariff.model_validate(fields), Timeline(at("2025-06-02T00:00Z"), 60, 24)
        markets = dict.fromkeys(tariff.markets, make_prices([0.1], currency=None))
        assert (rates_on(day, tariff, ZoneInfo("UTC"), markets).import_per_kwh > 0).all()
