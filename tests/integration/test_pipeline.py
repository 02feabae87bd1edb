"""Events through the running services, each its own process."""

import base64
import json
import time

import pytest

from stowatt.base.timeline import DAY, to_text
from tests.deployment import eventually, run_stowatt
from tests.integration.calls import (
    QUARTER,
    add_site,
    await_json,
    days_ago,
    mean_readings,
    ok,
    post_prices,
    post_readings,
)


def await_total(api, site, name, value):
    def has_value(ledger):
        return ledger["totals"].get("EUR", {}).get(name) == pytest.approx(value)

    return await_json(api, f"/v1/sites/{site}/ledger", has_value)


def test_the_ledger_takes_the_battery_out_of_the_meter_and_uses_measured_power(platform, api):
    start = days_ago(2)
    add_site(api, "measured", battery={"wear_cost_per_kwh": 0.1})
    post_prices(api, "measured", start, [0.1, 0.5], minutes=15)
    counters = [(0, 0), (1, 0), (1, 0.5)]
    for index, (charged, discharged) in enumerate(counters):  # One by one, as a late backlog.
        report = {"tenant": "acme", "site": "measured", "time": to_text(start + index * QUARTER)}
        report |= {"charged_kwh": charged, "discharged_kwh": discharged}
        platform.produce("telemetry", report, key=b"acme/measured")
    post_readings(api, "measured", mean_readings(start, [12, 6]))

    [day] = await_total(api, "measured", "saving", 0.1)["days"]
    assert (day["baseline_cost"], day["energy_cost"], day["wear_cost"]) == (1.2, 1.05, 0.05)
    load = ok(api.get("/v1/sites/measured/load", params={"from": to_text(start)}))["intervals"]
    assert [(one["load_kw"], one["battery_kw"]) for one in load] == [(8, 4), (8, -2)]


def test_late_readings_and_corrected_prices_restate_the_ledger(api):
    start = days_ago(2)
    add_site(api, "restated")
    post_readings(api, "restated", mean_readings(start, [4] * 4))
    await_json(api, "/v1/alerts", lambda body: "no prices for market restated" in str(body))

    post_prices(api, "restated", start, [0.2] * 48)
    [first] = await_total(api, "restated", "energy_cost", 0.8)["days"]
    post_readings(api, "restated", mean_readings(start, [4] * 4))
    post_readings(api, "restated", mean_readings(start + QUARTER, [8]))
    [second] = await_total(api, "restated", "energy_cost", 1.0)["days"]
    post_prices(api, "restated", start, [0.4])
    [third] = await_total(api, "restated", "energy_cost", 2.0)["days"]
    assert [day["revision"] for day in (first, second, third)] == [1, 2, 3]


def test_a_register_spike_that_is_disproved_leaves_the_ledger(api):
    start = days_ago(2)
    add_site(api, "spiked")
    post_prices(api, "spiked", start, [0.2] * 48)

    def post_counts(*pairs):
        counts = [{"time": to_text(start + n * QUARTER), "import_kwh": kwh} for n, kwh in pairs]
        post_readings(api, "spiked", counts)

    post_counts((94, 99), (95, 100), (96, 101), (97, 9101))
    await_total(api, "spiked", "energy_cost", 1800.4)
    post_counts((102, 107))
    await_total(api, "spiked", "energy_cost", 0.4)


def test_a_late_peak_moves_the_demand_charge_to_its_own_day(api):
    start = days_ago(4)
    if time.gmtime(start + DAY).tm_mday == 1:
        start += DAY
    add_site(api, "peaks", tariff={"import_price": 0, "demand_rate_per_kw": 10})
    post_readings(api, "peaks", mean_readings(start, [4]) + mean_readings(start + DAY, [7]))
    days = await_total(api, "peaks", "demand_cost", 70)["days"]
    assert [day["demand_cost"] for day in days] == [40, 30]
    post_readings(api, "peaks", mean_readings(start + QUARTER, [9]))
    days = await_total(api, "peaks", "demand_cost", 90)["days"]
    assert [day["demand_cost"] for day in days] == [90, 0]


def test_a_new_tariff_leaves_the_past_alone_unless_it_is_a_correction(api):
    start = days_ago(2)
    add_site(api, "retariffed", tariff={"import_price": 0.2})
    ok(api.patch("/v1/sites/retariffed", json={"tariff": {"import_price": 0.5}}))
    post_readings(api, "retariffed", mean_readings(start, [4]))
    await_total(api, "retariffed", "energy_cost", 0.2)
    ok(api.patch("/v1/sites/retariffed", json={}, params={"restate": True}))
    await_total(api, "retariffed", "energy_cost", 0.5)


def test_fleet_totals_follow_restatements_and_deletions(platform):
    api, start = platform.client("totals"), days_ago(2)
    since = {"from": to_text(start)[:10]}

    def await_energy_cost(value):
        return await_json(
            api,
            "/v1/fleet",
            lambda fleet: fleet["totals"].get("EUR", {}).get("energy_cost") == value,
            **since,
        )

    for name in ("one", "two"):
        add_site(api, name, tariff={"import_price": 1})
        post_readings(api, name, mean_readings(start, [4]))
    assert await_energy_cost(2)["sites"] == 2
    post_readings(api, "one", mean_readings(start, [12]))
    await_energy_cost(4)
    ok(api.delete("/v1/sites/two"))
    assert await_energy_cost(3)["sites"] == 1


def test_the_planner_follows_prices_forecasts_charge_and_settings(platform, api):
    now = int(time.time()) // QUARTER * QUARTER
    path = "/v1/sites/planned/schedule"

    def peak_kw(schedule):
        return max(interval["battery_kw"] for interval in schedule["intervals"])

    add_site(api, "planned", battery={"wear_cost_per_kwh": 0.01})
    post_prices(api, "planned", days_ago(1), [0.2] * 96)
    post_readings(api, "planned", mean_readings(now - 8 * QUARTER, [6] * 8))
    assert peak_kw(await_json(api, path)) == 0

    post_prices(api, "planned", now + 4 * QUARTER, [0.01], minutes=15)
    await_json(api, path, lambda schedule: peak_kw(schedule) == 5)

    ok(api.patch("/v1/sites/planned", json={"battery": {"power_kw": 3}}))
    await_json(api, path, lambda schedule: peak_kw(schedule) == 3)

    forecast = {"start": to_text(now), "minutes": 15, "load_kw": [2.5] * 96}
    ok(api.put("/v1/sites/planned/forecast", json=forecast))
    await_json(api, path, lambda schedule: schedule["intervals"][0]["load_kw"] == 2.5)

    upside_down = forecast | {"low_kw": [3] * 96, "high_kw": [2] * 96}
    assert "above high_kw" in api.put("/v1/sites/planned/forecast", json=upside_down).text
    assert api.delete("/v1/sites/planned/forecast").status_code == 204
    await_json(api, path, lambda schedule: schedule["intervals"][0]["load_kw"] == 6)

    report = {"tenant": "acme", "site": "planned", "time": to_text(time.time()), "soc": 0.8}
    platform.produce("telemetry", report, key=b"acme/planned")
    await_json(api, path, lambda schedule: schedule["intervals"][0]["soc"] > 0.7)


def test_late_prices_are_estimated_and_raise_an_alert(api):
    now = int(time.time()) // QUARTER * QUARTER

    def is_late(alerts):
        return any((a["subject"], a["code"]) == ("late", "prices-late") for a in alerts["alerts"])

    add_site(api, "late")
    post_prices(api, "late", now - DAY, [0.3] * 96, minutes=15)
    post_readings(api, "late", mean_readings(now - 4 * QUARTER, [6] * 4))
    first = await_json(api, "/v1/sites/late/schedule")["intervals"][0]
    assert (first["import_per_kwh"], first["price_estimated"]) == (pytest.approx(0.3), True)
    await_json(api, "/v1/alerts", is_late)
    post_prices(api, "late", now, [0.2] * 96, minutes=15)
    await_json(api, "/v1/alerts", lambda alerts: not is_late(alerts))


def test_bad_events_are_dead_lettered_and_the_stream_goes_on(platform, api):
    start = days_ago(2)
    add_site(api, "poisoned", tariff={"import_price": 1})
    good = {"tenant": "acme", "site": "poisoned", **mean_readings(start, [4])[0]}
    bad = [b"\xff\x00", b"{", good | {"power_kw": "much"}, good | {"site": "nowhere"}]
    platform.produce("meter-readings", *bad, good, key=b"acme/poisoned")
    await_total(api, "poisoned", "energy_cost", 1)

    def letters():
        found = platform.records("dead-letters", tenant="acme", service="metering")
        return found if len(found) >= len(bad) else None

    by_body = {letter["body"]: letter["reason"] for letter in eventually(letters)}
    assert "JSON" in by_body[base64.b64encode(b"\xff\x00").decode()]
    assert "JSON" in by_body["{"]
    assert "readings.0.power_kw" in by_body[json.dumps(bad[2])]
    assert any("no site nowhere" in reason for reason in by_body.values())


def test_readings_on_any_partition_and_without_a_key_are_counted_once(platform, api):
    start = days_ago(2)
    add_site(api, "strays", tariff={"import_price": 1})
    for partition, reading in enumerate(mean_readings(start, [4, 8])):
        body = {"tenant": "acme", "site": "strays", "readings": [reading]}
        platform.produce("meter-readings", body, body, partition=partition)
    assert await_total(api, "strays", "energy_cost", 3)["days"][0]["settled_intervals"] == 2


def test_tail_prints_a_topic(platform, api):
    add_site(api, "tailed")
    arguments = ["tail", "sites", "--from-start", "--count", 1]
    assert "settings" in json.loads(run_stowatt(*arguments, environment=platform.environment))
