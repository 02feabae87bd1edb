"""Monthly statements: equal to `stowatt bill`, in three formats, and closed."""

import io
import json

import numpy as np
import polars as pl
import pytest

from stowatt.base.timeline import DAY, HOUR, to_text
from tests.builders import at, run_json, site_fields
from tests.integration.calls import QUARTER, add_site, mean_readings, ok, post_readings
from tests.integration.gateway import ledger_day
from tests.integration.history.rig import as_csv, upload_load
from tests.integration.history.test_backfill import RATCHET, june_demand_cost
from tests.integration.history.test_writing import FLAT, drive

MARCH, APRIL, MAY, JUNE = (at(f"2026-0{month}-01T00:00:00Z") for month in (3, 4, 5, 6))


def statement(api, month, site="a", **params):
    return ok(api.get(f"/v1/sites/{site}/statements/{month}", params=params))


@pytest.mark.parametrize("billing_day", [1, 10])
def test_a_statement_equals_the_bill_command(rig, api, tmp_path, billing_day):
    tariff = {
        "import_price": {"market": f"spot{billing_day}", "adder_per_kwh": 0.1234},
        "export_price": 0.05,
        "demand_rate_per_kw": 11.5,
        "ratchet": {"share": 0.9},
        "fixed_charge": {"amount": 33, "per": "month"},
        "vat_rate": 0.19,
        "billing_day": billing_day,
    }
    site = site_fields(id="a", timezone="Europe/Berlin", tariff=tariff)
    start, random = at("2026-03-01T00:00:00+01:00"), np.random.default_rng(1)
    load_kw = random.normal(60, 40, 105 * 96).round(3)
    load_kw[700], load_kw[4000:4200] = 400, np.nan
    files = {
        "site.json": json.dumps(site),
        "load.csv": as_csv("load_kw", start, load_kw),
        "prices.csv": as_csv("price_eur_per_mwh", start, random.normal(90, 50, 105 * 24), HOUR),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    ok(api.post("/v1/sites", json=site))
    ok(api.post(f"/v1/prices/spot{billing_day}/file", content=files["prices.csv"]))
    upload_load(api, "a", start, load_kw)
    rig.written()

    inputs = "--load", tmp_path / "load.csv", "--prices", tmp_path / "prices.csv"
    bill = run_json("bill", tmp_path / "site.json", *inputs)
    months = bill["months"]
    assert len(months) >= 4
    for billed in months:
        stated = statement(api, billed["month"])
        for name in ("energy_cost", "demand_cost", "fixed_cost", "total_cost"):
            assert stated[name] == pytest.approx(billed[name], abs=0.0001), (name, billed)
        assert {line["name"]: line["baseline_cost"] for line in stated["lines"]} == pytest.approx(
            {line["name"]: line["amount"] for line in bill["lines_by_month"][billed["month"]]},
            abs=0.0001,
        )
    assert statement(api, "2026-04")["coverage"]["missing"] == 200
    assert statement(api, "2026-03")["coverage"]["intervals"] == 31 * 96 - 4
    assert api.get("/v1/sites/a/statements/2025-04").status_code == 404
    assert "a month such as" in api.get("/v1/sites/a/statements/2025-4").json()["detail"]


def test_it_shows_the_batterys_part_in_every_format(rig, api, tenant):
    tariff = FLAT | {"demand_charges": [{"name": "=<b>Peak</b>", "rate_per_kw": 10}]}
    for name in ("a", "b", "silent"):
        add_site(api, name, tariff=tariff, battery={"wear_cost_per_kwh": 0.1})
    drive(rig, tenant, "a", JUNE, 4, battery_kw=-4)
    post_readings(api, "a", mean_readings(JUNE, [6] * 4))
    post_readings(api, "b", {"time": to_text(JUNE), "minutes": 60, "power_kw": 2})
    rig.written()

    june = statement(api, "2026-06")
    costs = [(line["kind"], line["baseline_cost"], line["cost"]) for line in june["lines"]]
    assert costs == [("energy", 2.5, 1.5), ("demand", 100, 60)]
    assert (june["bill"], june["wear_cost"], june["saving"]) == (61.5, 0.4, 40.6)

    fleet = ok(api.get("/v1/fleet/statements/2026-06"))
    assert (fleet["statements"][0], fleet["sites_without_ledger"]) == (june, ["silent"])
    assert fleet["totals"]["EUR"]["amount_due"] == 61.5 + 20.5
    passed, to_come = 19.5 * 96, 10.5 * 96
    counts = [fleet["coverage"][name] for name in ("measured", "estimated", "missing", "to_come")]
    assert counts == [4, 4, 2 * (passed - 4), 2 * to_come]

    table = pl.read_csv(io.StringIO(api.get("/v1/fleet/statements/2026-06?format=csv").text))
    assert table.filter(site="a")["saving"].sum() == pytest.approx(40.6)
    assert not any(name.startswith("=") for name in table["line"])
    for path in ("sites/a", "fleet"):
        page = api.get(f"/v1/{path}/statements/2026-06?format=html")
        assert page.headers["content-type"].startswith("text/html")
        assert "61.50 EUR" in page.text
        assert "&lt;b&gt;Peak" in page.text


def test_a_correction_to_a_closed_month_is_settled_once(rig, api):
    add_site(api, "a", tariff={"import_price": 1})
    for start in (MARCH, APRIL, MAY, JUNE):
        post_readings(api, "a", mean_readings(start + DAY, [400]))
    rig.written()

    def correct_march(power_kw):
        post_readings(api, "a", mean_readings(MARCH + DAY, [power_kw]))
        rig.written()

    def due(month):
        stated = statement(api, month)
        return stated["amount_due"], {one["month"]: one["bill"] for one in stated["adjustments"]}

    assert api.post("/v1/sites/a/statements/2026-06/close").status_code == 409
    closed = ok(api.post("/v1/sites/a/statements/2026-03/close"))
    assert closed["closed"]
    correct_march(440)
    march = statement(api, "2026-03")
    assert march | {"corrected_by": None} == closed
    assert march["corrected_by"]["energy_cost"] == 10
    assert ok(api.post("/v1/sites/a/statements/2026-03/close")) == march
    assert (due("2026-04"), due("2026-05")) == ((110, {"2026-03": 10}), (100, {}))
    page = api.get("/v1/sites/a/statements/2026-04?format=html").text
    assert "Adjustment for March 2026" in page

    ok(api.post("/v1/fleet/statements/2026-04/close"))
    assert (due("2026-04"), due("2026-05")) == ((110, {"2026-03": 10}), (100, {}))
    correct_march(380)
    assert (due("2026-04"), due("2026-05")) == ((110, {"2026-03": 10}), (85, {"2026-03": -15}))
    paid = sum(due(f"2026-0{month}")[0] for month in (3, 4, 5, 6))
    assert paid == ok(api.get("/v1/sites/a/ledger"))["totals"]["EUR"]["total_cost"]


def test_an_earlier_peak_can_be_stated_without_readings(rig, api):
    add_site(api, "a", tariff=RATCHET)
    post_readings(api, "a", mean_readings(JUNE, [150]))
    peaks = [{"month": "2025-12", "peak_kw": 600}]
    rig.written()
    assert june_demand_cost(api) == 1500
    ok(api.patch("/v1/sites/a?restate=true", json={"tariff": {"earlier_peaks": peaks}}))
    rig.written()
    assert statement(api, "2026-06")["demand_cost"] == 6000


def test_a_day_that_the_release_costed_stands_without_its_intervals(rig, api, tenant):
    add_site(api, "a", tariff=FLAT)
    costs = {"baseline_cost": 9, "energy_cost": 7, "total_cost": 7, "saving": 2, "revision": 5}
    rig.gateway.emit(ledger_day(tenant, "a", "2026-04-02", **costs))
    post_readings(
        api, "a", mean_readings(APRIL, [4]) + mean_readings(APRIL + 2 * DAY + QUARTER, [8])
    )
    rig.written()
    april = statement(api, "2026-04")
    assert (april["energy_cost"], april["saving"]) == (7 + 0.75, 2)
    assert sum(line["baseline_cost"] for line in april["lines"]) == april["baseline_cost"]


def test_a_battery_neither_ages_nor_draws_standby_in_years_before_it_reported(rig, api):
    battery = {"standby_kw": 0.5, "cycle_life": 5000, "price_per_kwh": 300}
    add_site(api, "a", tariff=FLAT, battery=battery)
    post_readings(api, "a", mean_readings(MARCH, [8] * 4))
    rig.written()
    march = statement(api, "2026-03")
    assert (march["baseline_cost"], march["total_cost"]) == (2, 2)
    assert ok(api.get("/v1/sites/a/ledger"))["days"][0]["state_of_health"] is None
