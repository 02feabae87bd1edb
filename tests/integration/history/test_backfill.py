"""Years of readings and prices, and the answers for them."""

from datetime import date

import numpy as np
import pytest

from stowatt.base.timeline import DAY, HOUR, to_text
from stowatt_client import ApiError, Client
from tests.builders import at
from tests.integration.calls import (
    QUARTER,
    add_site,
    await_json,
    mean_readings,
    ok,
    post_prices,
    post_readings,
)
from tests.integration.history.rig import NOW, TODAY, as_csv, span, upload_load
from tests.integration.history.test_writing import FLAT, drive

JULY = at("2025-07-01T00:00:00Z")
RATCHET = FLAT | {"demand_rate_per_kw": 10, "ratchet": {"share": 1, "lookback_months": 11}}


def june_demand_cost(api, site="a"):
    ledger = ok(api.get(f"/v1/sites/{site}/ledger", params={"from": "2026-06-01"}))
    return ledger["totals"]["EUR"]["demand_cost"]


def test_a_backfilled_peak_reaches_this_months_ratchet(rig, api):
    add_site(api, "a", tariff=RATCHET)
    load_kw = np.full((TODAY - JULY) // QUARTER, 150.0)
    load_kw[1000], recent = 600, 30 * 96
    upload_load(api, "a", TODAY - 30 * DAY, load_kw[-recent:])
    rig.written()
    assert june_demand_cost(api) == 1500

    answer = upload_load(api, "a", JULY, load_kw[:-recent])
    assert (answer["accepted"], answer["too_old"]) == (len(load_kw) - recent, 0)
    rig.written()
    assert june_demand_cost(api) == 6000
    ledger = ok(api.get("/v1/sites/a/ledger"))
    assert [day["settled_intervals"] for day in ledger["days"]] == [96] * (len(load_kw) // 96)
    assert ledger["totals"]["EUR"]["energy_cost"] == pytest.approx(load_kw.sum() / 4 * 0.25)

    post_readings(api, "a", mean_readings(JULY + 1000 * QUARTER, [400]))
    rig.written()
    assert june_demand_cost(api) == 4000

    # The table alone answers for days that Redis no longer has.
    before = [ok(api.get(f"/v1/sites/a/{path}")) for path in ("ledger", "economics")]
    store = rig.runtime.store
    [key] = rig.call(store.redis.keys, f"{store.prefix}:ledger:a_backfilled_peak*")
    rig.call(store.redis.hdel, key, *(day["day"] for day in before[0]["days"][:-40]))
    assert [ok(api.get(f"/v1/sites/a/{path}")) for path in ("ledger", "economics")] == before


def test_old_prices_restate_old_days_under_the_tariff_of_their_time(rig, api, tenant):
    add_site(api, "a")
    post_readings(api, "a", mean_readings(JULY, [4] * 8))
    rig.written()
    assert "backfill-unbilled" in api.get("/v1/alerts").text
    assert rig.rows("intervals", tenant)["import_per_kwh"].null_count() == 8

    for later, price in ((0, 9), (60, 10)):
        rig.set_time(NOW + later * DAY)
        ok(api.patch("/v1/sites/a", json={"tariff": {"import_price": price}}))
    content = as_csv("price_eur_per_mwh", JULY, [100, 300], HOUR)
    ok(api.post("/v1/prices/a/file", content=content))
    rig.written()

    def cost():
        return ok(api.get("/v1/sites/a/ledger"))["totals"]["EUR"]["energy_cost"]

    assert cost() == pytest.approx(4 * 0.1 + 4 * 0.3)
    assert rig.rows("intervals", tenant)["import_per_kwh"].to_list() == [0.1] * 4 + [0.3] * 4
    assert "backfill-unbilled" not in api.get("/v1/alerts").text

    ok(api.patch("/v1/sites/a?restate=true&restate_from=2026-01-01", json={}))
    rig.written()
    assert cost() == pytest.approx(1.6)
    ok(api.patch("/v1/sites/a?restate=true", json={}))
    rig.written()
    assert cost() == 80


def test_an_old_reading_meets_the_battery_flow_of_its_time(rig, api, tenant):
    add_site(api, "a", tariff=FLAT)
    drive(rig, tenant, "a", TODAY, 2, battery_kw=-3)
    for later in (2, 100):
        rig.set_time(NOW + later * DAY)
        rig.written()
    rig.call(rig.runtime.store.redis.delete, f"{rig.runtime.store.prefix}:history:{tenant}/a")

    # The first interval comes in two parts, and the last is never whole.
    parts = [{"time": to_text(TODAY + 300 * n), "minutes": 5, "energy_kwh": 1} for n in range(7)]
    for some in (parts[:2], parts[2:]):
        post_readings(api, "a", some)
        rig.written()
    load = ok(api.get("/v1/sites/a/load", params=span(TODAY, TODAY + HOUR)))["intervals"]
    assert [(one["load_kw"], one["grid_kw"]) for one in load] == [(15, 12)] * 2
    assert ok(api.get("/v1/sites/a/ledger"))["totals"]["EUR"]["saving"] == 3 * 0.5 * 0.25


def test_what_cannot_be_backfilled_is_refused_with_the_reason(api):
    add_site(api, "a", tariff=FLAT)
    readings = [
        {"time": to_text(JULY), "import_kwh": 5},
        *mean_readings(at("2000-01-01T00:00:00Z"), [1]),
        *mean_readings(JULY, [1]),
    ]
    register, ancient = (one["cause"] for one in post_readings(api, "a", readings)["rejected"])
    assert register.endswith("is over 35 days old; send it as a mean, with minutes")
    assert ancient.endswith("is over 10 years old")


def test_a_long_span_has_a_coarser_step_and_one_that_is_not_held_says_so(rig, api):
    add_site(api, "a", tariff=FLAT)
    upload_load(api, "a", JULY, [4, 8, 12, 16, 20, np.nan, np.nan, 40] + [1] * 88)
    rig.written()
    load = ok(api.get("/v1/sites/a/load", params=span(JULY - 300 * DAY, TODAY)))
    assert (load["minutes"], len(load["intervals"])) == (60, 24)
    hours = [(one["load_kw"], one["settled_share"]) for one in load["intervals"][:2]]
    assert hours == [(10, 1), (30, 0.5)]
    daily = ok(api.get("/v1/sites/a/load", params=span(JULY, JULY + 2 * DAY, minutes=1440)))
    assert ([one["load_kw"] for one in daily["intervals"]], daily["missing"]) == ([2], 1)
    assert api.get("/v1/sites/a/load", params={"minutes": 20}).status_code == 422
    chart = ok(api.get("/v1/sites/a/chart", params=span(JULY, JULY + 100 * DAY)))
    assert (chart["minutes"], chart["load_kw"][:2]) == (60, [10, 30])

    times, days = span(JULY - 9 * DAY, JULY), {"from": "2025-06-01", "to": "2025-07-01"}
    for path, asked in {"load": times, "chart": times, "ledger": days, "economics": days}.items():
        answer = api.get(f"/v1/sites/a/{path}", params=asked)
        assert answer.status_code == 404, path
        assert answer.json()["detail"].endswith("its history begins on 2025-07-01")


def test_a_job_runs_on_the_sites_own_history(rig, api):
    start = at("2023-03-01T00:00:00Z")
    add_site(api, "a")
    post_prices(api, "a", start, ([0.1] * 12 + [0.4] * 12) * 2)
    upload_load(api, "a", start, [20] * 2 * 96)
    rig.written()
    study = {"site": "a", "strategies": ["optimal"], "foresight": "perfect"}
    path = f"/v1/jobs/{ok(api.post('/v1/jobs/comparison', json=study))['id']}"
    job = await_json(api, path, lambda job: job["finished"])
    assert job["state"] == "done", job
    assert (job["result"]["start"], job["result"]["intervals"]) == (to_text(start), 2 * 96)
    assert job["result"]["perfect_saving"] > 0


def test_the_client_gives_an_empty_ledger_for_a_span_that_is_not_held(api):
    add_site(api, "a", tariff=FLAT)
    key = api.headers["Authorization"].removeprefix("Bearer ")
    with Client(str(api.base_url), key) as client:
        assert client.ledger("a", end=date(2020, 1, 1)).days == []
        with pytest.raises(ApiError, match="there is no site b"):
            client.ledger("b", end=date(2020, 1, 1))
