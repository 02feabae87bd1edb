"""`stowatt bill`, as a user runs it."""

import csv
import json

import pytest

from tests.builders import run_cli, run_json

RECORD = {
    "energyratestructure": [[{"rate": 0.1}]],
    "flatdemandstructure": [[{"rate": 10}]],
    "fixedchargefirstmeter": 744,
    "demandreactivepowercharge": 0.5,
}
LOAD = """timestamp,load_kw
2024-01-31T20:00:00Z,10
2024-01-31T21:00:00Z,30
2024-01-31T23:00:00Z,-5
2024-02-01T00:00:00Z,20
"""


@pytest.fixture
def arguments(tmp_path):
    def write(tariff):
        (tmp_path / "rate.json").write_text(json.dumps({"items": [RECORD]}))
        (tmp_path / "load.csv").write_text(LOAD)
        (tmp_path / "site.yaml").write_text(f"id: shop\ntimezone: UTC\ntariff: {tariff}\n")
        return ["bill", tmp_path / "site.yaml", "--load", tmp_path / "load.csv"]

    return write


def test_a_urdb_file_beside_the_site_file_is_billed_by_month(arguments):
    code, output, errors = run_cli(*arguments("{urdb: rate.json}"), "--json")
    document = json.loads(output)
    january, february = document["months"]
    assert (code, document["currency"]) == (0, "USD")
    assert january == {
        "month": "2024-01",
        "energy_cost": pytest.approx(4),
        "demand_cost": 300,
        "fixed_cost": pytest.approx(4),
        "total_cost": pytest.approx(308),
        "import_kwh": 40,
        "export_kwh": 5,
        "peak_kw": 30,
        "missing_intervals": 1,
        "whole_month": False,
    }
    assert document["total_cost"] == pytest.approx(308 + february["total_cost"])
    assert errors.count("reactive power") == len(document["warnings"]) == 1


def test_the_table_has_a_total_and_says_what_is_partial_or_missing(arguments):
    _, output, _ = run_cli(*arguments("{urdb: rate.json}"))
    total = output.splitlines()[3].split()
    assert total == ["total", "60.0", "5.0", "30.0", "6.00", "500.00", "5.07", "511.07"]
    assert "Only part of 2024-01 and 2024-02" in output
    assert "missing in 1 of 5 intervals" in output


def test_days_after_the_tariff_ends_are_not_billed(arguments):
    code, output, errors = run_cli(*arguments("{urdb: rate.json, valid_to: 2024-02-01}"))
    assert (code, output) == (1, "")
    assert "site.yaml: the tariff ends on 2024-02-01" in errors


@pytest.mark.parametrize(
    "name",
    [
        "aps_residential_demand",
        "fpl_gsldt1",
        "pge_e1_tiered",
        "sce_tou8_d",
        "smud_ci_tod3",
        "south_central_lp1_kwh_per_kw",
    ],
)
def test_the_steel_works_bills_match_nrel_sam_to_the_cent(data, tmp_path, name):
    file = f"urdb_{name}.json"
    tariff = {"urdb": str(data / "tariffs" / file)}
    site = tmp_path / "site.json"
    site.write_text(json.dumps({"id": "steel", "timezone": "Asia/Seoul", "tariff": tariff}))
    months = run_json("bill", site, "--load", data / "loads" / "kr_steel_plant_2018.csv")["months"]
    with (data / "reference" / "sam_bills_steel_2018.csv").open() as reference:
        expected = [row for row in csv.DictReader(reference) if row["tariff"] == file]
    assert [
        (m["month"], round(m["energy_cost"], 2), round(m["demand_cost"], 2)) for m in months
    ] == [(row["month"], float(row["energy"]), float(row["demand"])) for row in expected]
