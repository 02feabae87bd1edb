"""Reading URDB records: synthetic ones for each feature, and the real files."""

import json
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pydantic import ValidationError

from stowatt import InputError, Timeline
from stowatt.tariffs import Tariff, bill, inline_files, rates_on, sources
from tests.builders import at

YEAR = Timeline.between(at("2018-01-01T00:00Z"), at("2019-01-01T00:00Z"), 60)
EVENINGS = [[0] * 18 + [1] * 6] * 12
NEVER = [[0] * 24] * 12
FLAT = {"label": "a", "name": "Flat", "energyratestructure": [[{"rate": 0.1}]]}
TIMED = {
    "energyratestructure": [[{"rate": 0.1, "adj": 0.02, "sell": 0.03}], [{"adj": 0.3}]],
    "energyweekdayschedule": EVENINGS,
    "energyweekendschedule": NEVER,
}
DEMAND = FLAT | {"flatdemandstructure": [[{"rate": 1}]], "flatdemandmonths": [0] * 12}
TIMED_DEMAND = FLAT | {
    "demandratestructure": [[{"rate": 0}], [{"rate": 1}]],
    "demandweekdayschedule": EVENINGS,
    "demandweekendschedule": NEVER,
}


def tariff(record, **beside):
    loaded = Tariff.model_validate({"urdb": record, **beside})
    assert Tariff.model_validate_json(loaded.model_dump_json()) == loaded
    return loaded


def rates(record, **beside):
    return rates_on(YEAR, tariff(record, **beside), ZoneInfo("UTC"), {})


def months(record, load_kw=10.0):
    return bill(rates(record), np.full(YEAR.count, load_kw)).months


def test_time_of_use_with_adjustments_and_sell_rates():
    found = rates(TIMED)
    monday_noon, monday_evening, saturday_evening = 12, 20, 5 * 24 + 20
    hours = [monday_noon, monday_evening, saturday_evening]
    assert found.import_per_kwh[hours].tolist() == [0.12, 0.3, 0.12]
    assert found.export_per_kwh[hours].tolist() == [0.03, 0, 0.03]
    assert (found.tariff.currency, found.tariff.warnings) == ("USD", ())


def test_fields_beside_the_record_take_precedence():
    record = TIMED | {"dgrules": "Net Metering"}
    found = rates(record, currency="CAD", net_metering=True, holidays="US")
    assert found.export_per_kwh[[20, 44]].tolist() == [0.12, 0.3]
    assert (found.tariff.currency, found.tariff.warnings) == ("CAD", ())


def test_monthly_fuel_adjustments_apply_to_every_tier():
    record = {
        "energyratestructure": [[{"rate": 0.1, "max": 100}, {"rate": 0.2}]],
        "fueladjustmentsmonthly": [0.01, None, 0] + [0.02] * 9,
    }
    january, _, march, *_ = months(record, 1.0)
    assert march.energy_cost == pytest.approx(10 + 644 * 0.2)
    assert january.energy_cost == pytest.approx(march.energy_cost + 7.44)


@pytest.mark.parametrize(
    ("tiers", "cost"),
    [
        ([(1, 1000, "kWh"), (2, 2000, "kWh")], 1000 + 2 * 6440),
        ([(1, 10, "kWh daily"), (2, 20, None), (3, None, None)], 310 + 2 * 310 + 3 * 6820),
        ([(2, 10, "kWh/kW daily"), (1, None, "kWh")], 2 * 3100 + 4340),
        ([(2, 74.57, "kWh/hp"), (1, None, "kWh/hp")], 2 * 1000 + 6440),
        ([(3, 3000, "kWh"), (2, 200, "kWh/kW"), (1, None, "kWh/kW")], 3 * 3000 + 4440),
        (
            [
                (9, 200, "kWh/kW"),
                (4, 500, "kWh"),
                (3, 5000, "kWh"),
                (2, None, "kWh"),
                (1, None, "kWh/kW"),
            ],
            4 * 500 + 3 * 1500 + 5440,
        ),
    ],
)
def test_energy_tiers_in_each_unit(tiers, cost):
    structure = [[{"rate": rate, "max": limit, "unit": unit} for rate, limit, unit in tiers]]
    assert months({"energyratestructure": structure})[0].energy_cost == pytest.approx(cost)


@pytest.mark.parametrize(("unit", "cost"), [("kVA", 10), ("hp", 10 / 0.7457), ("kW daily", 310)])
def test_demand_in_each_unit(unit, cost):
    assert months(DEMAND | {"flatDemandUnits": unit})[0].demand_cost == pytest.approx(cost)


@pytest.mark.parametrize("charge", [DEMAND, TIMED_DEMAND], ids=["flat", "timed"])
@pytest.mark.parametrize(
    ("fields", "held_months"),
    [
        ({"demandratchetpercentage": [0.5] * 12}, 10),
        ({"demandRatchetPercentage": [0, 50] + [0] * 10}, 10),
        ({"demandratchetpercentage": [0.5, 0] + [0.5] * 10}, 0),
        ({"lookbackpercent": 0.5, "lookbackrange": 3, "lookbackmonths": [False] * 12}, 3),
        ({"lookbackPercent": 0.5, "lookbackMonths": [0, 1] + [0] * 10}, 10),
        ({"lookbackpercent": 0.5, "lookbackmonths": [True] + [False] * 11}, 0),
    ],
)
def test_ratchets_in_every_spelling(charge, fields, held_months):
    load_kw = np.full(YEAR.count, 10.0)
    load_kw[YEAR.index_at(at("2018-02-05T20:00Z"))] = 100
    costs = [month.demand_cost for month in months(charge | fields, load_kw)]
    assert costs == [10, 100] + [50] * held_months + [10] * (10 - held_months)


@pytest.mark.parametrize(
    ("fields", "january"),
    [
        ({"fixedchargefirstmeter": 7}, 7),
        ({"fixedmonthlycharge": "7"}, 7),
        ({"fixedchargefirstmeter": 2, "fixedchargeunits": "$/day"}, 62),
        ({"fixedChargeFirstMeter": 120, "fixedChargeUnits": "$/year"}, 10),
        ({"mincharge": 2, "minchargeunits": "$/day"}, 62),
        ({"minmonthlycharge": 9}, 9),
        ({"annualmincharge": 120}, 10),
    ],
)
def test_fixed_and_minimum_charges(fields, january):
    assert months(FLAT | fields, 0.0)[0].fixed_cost == pytest.approx(january)


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"demandreactivepowercharge": 0.5}, "reactive power"),
        ({"coincidentratestructure": [[{"rate": 4}]]}, "coincident"),
        ({"demandwindow": 30}, "30 minutes"),
        ({"flatdemandunit": "kVA"}, "power factor"),
        ({"flatdemandstructure": [[{"rate": 1, "adj": -2}]]}, "credit"),
        ({"fixedattrs": [{"Meter rent": "4"}]}, "Meter rent"),
        ({"dgrules": "Buy All Sell All"}, "buy all sell all"),
        ({"dgRules": "Net Metering"}, "exports earn nothing"),
        ({"minmonthlycharge": 1, "annualmincharge": 99}, "annual minimum"),
        ({"energyratestructure": []}, "no energy rates"),
    ],
)
def test_what_is_not_modelled_is_named(fields, named):
    (warning,) = tariff(DEMAND | fields).warnings
    assert named in warning


def test_the_bulk_download_reads_like_the_api():
    bulk = {
        "_id": {"$oid": "b"},
        "energyRateStrux": [{"energyRateTiers": tiers} for tiers in TIMED["energyratestructure"]],
        "energyWeekdaySched": EVENINGS,
        "energyWeekendSched": NEVER,
    }
    assert tariff([FLAT, bulk], urdb_label="b") == tariff({"items": [TIMED]})


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"error": {"code": "API_KEY_INVALID"}}, "an error from OpenEI: API_KEY_INVALID"),
        ({"items": []}, "holds no tariff"),
        ({"items": [FLAT, FLAT | {"label": "b"}]}, r"2 tariffs; set urdb_label .* a \(Flat\); b"),
        ({"label": "a"}, "no energy or demand rates"),
        (TIMED | {"energyweekdayschedule": [[2] * 24] * 12}, "uses period 2, but only 0 to 1"),
        (TIMED | {"energyweekdayschedule": None}, "energyweekdayschedule is missing"),
        (TIMED | {"energyweekendschedule": NEVER[1:]}, "energyweekendschedule: .* at least 12"),
        ({"energyratestructure": [[{"unit": "kWh"}]]}, "period 0 is in use but has no rate"),
        ({"energyratestructure": [[{"rate": "dear"}]]}, "energyratestructure.0.0.rate"),
        ({"energyratestructure": [[{"rate": 1, "max": 1, "unit": "therm"}]]}, "'therm'"),
        (FLAT | {"mincharge": 1, "minchargeunits": "$/week"}, "week' is not known"),
    ],
)
def test_a_faulty_file_is_refused_with_its_name_and_the_cause(tmp_path, document, cause):
    (tmp_path / "rate.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"rate.json: .*{cause}"):
        inline_files({"urdb": "rate.json"}, tmp_path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "cannot be read"), (b"<html>", "is not valid JSON"), (b" " * 101, "is larger than")],
)
def test_an_unreadable_file_is_refused(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(sources, "MAX_URDB_BYTES", 100)
    if content:
        (tmp_path / "rate.json").write_bytes(content)
    with pytest.raises(InputError, match=f"rate.json: {cause}"):
        inline_files({"urdb": "rate.json"}, tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_in_any_encoding_can_replace_an_earlier_tariff(tmp_path, encoding):
    text = json.dumps(FLAT | {"name": "Général"}, ensure_ascii=False)
    (tmp_path / "rate.json").write_text(text, encoding)
    fields = {"urdb": FLAT, "replaced_by": [{"urdb": "rate.json", "valid_from": "2025-01-01"}]}
    assert Tariff.model_validate(inline_files(fields, tmp_path)).replaced_by[0].name == "Général"


def test_the_model_never_opens_a_path(tmp_path):
    path = tmp_path / "rate.json"
    path.write_text(json.dumps(FLAT))
    later = {"urdb": str(path), "valid_from": "2025-01-01"}
    for fields in ({"urdb": str(path)}, {"urdb": FLAT, "replaced_by": [later]}):
        with pytest.raises(ValidationError, match="a path is followed only in a site file"):
            Tariff.model_validate(fields)


def real(data, name):
    return Tariff.model_validate(inline_files({"urdb": f"urdb_{name}.json"}, data / "tariffs"))


@pytest.mark.parametrize(
    ("name", "fixed", "minimum", "reactive"),
    [
        ("aps_residential_demand", 12.99, None, False),
        ("fpl_gsldt1", 88.67, None, False),
        ("pge_e1_tiered", None, 10, False),
        ("sce_tou8_d", 447.44, None, True),
        ("smud_ci_tod3", 2339.5, None, False),
        ("south_central_lp1_kwh_per_kw", None, None, False),
        ("wallingford_ratchet", 275, None, True),
    ],
)
def test_real_records_keep_their_standing_charges(data, name, fixed, minimum, reactive):
    found = real(data, name)
    standing = (found.fixed_charge, found.minimum_charge)
    assert [charge and charge.amount for charge in standing] == [fixed, minimum]
    assert any("reactive" in warning for warning in found.warnings) == reactive
    assert Tariff.model_validate(found.model_dump(mode="json")) == found


def test_the_real_ratchet_in_the_older_spelling(data):
    load_kw = np.full(YEAR.count, 100.0)
    load_kw[0] = 1000
    found = rates_on(YEAR, real(data, "wallingford_ratchet"), ZoneInfo("UTC"), {})
    costs = [month.demand_cost for month in bill(found, load_kw).months]
    assert costs == pytest.approx([10500] + [350 * 10.5] * 3 + [350 * 11.5] * 6 + [350 * 10.5] * 2)
    assert np.unique(found.import_per_kwh).tolist() == [0.070276, 0.077076]


def test_the_real_error_body_holds_no_tariff(data):
    with pytest.raises(InputError, match=r"holds no tariff .* API_KEY_MISSING"):
        real(data, "api_error")
