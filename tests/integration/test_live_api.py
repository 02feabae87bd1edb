import json
import time
from datetime import date, timedelta

import pytest

from stowatt.ageing import Ageing
from stowatt.base.timeline import local_date
from stowatt.costs import Carry
from tests.builders import make_site, site_fields
from tests.deployment import eventually
from tests.integration.calls import ok
from tests.integration.gateway import ledger_day, lone_gateway, stream_events, telemetry


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, kafka, redis):
    with lone_gateway(tmp_path_factory.mktemp("live"), kafka, redis) as running:
        yield running


def test_streams_follow_changes_until_the_site_or_the_key_goes(gateway):
    admin, viewer = gateway.start().client("watched"), gateway.client("watched", "viewer")
    ok(admin.post("/v1/sites", json=site_fields()))
    key_id = ok(viewer.get("/v1/me"))["id"]
    with (
        viewer.stream("GET", "/v1/fleet/stream") as one,
        viewer.stream("GET", "/v1/sites/test/stream") as other,
    ):
        fleet, site = stream_events(one), stream_events(other)
        assert next(fleet) == ("message", ok(admin.get("/v1/fleet")))
        assert next(site) == ("message", ok(admin.get("/v1/sites/test/state")))
        gateway.emit(telemetry("watched", "test", battery_kw=3, soc=0.4))
        assert next(fleet)[1]["battery_kw"] == 3
        assert next(site)[1]["soc"] == 0.4

        ok(admin.delete("/v1/sites/test"))
        assert list(site) == []
        ok(admin.delete(f"/v1/keys/{key_id}"))
        assert list(fleet)[-1] == ("end", {"reason": "revoked"})


def test_streams_are_limited_and_end_cleanly_on_shutdown(gateway, caplog):
    client = gateway.start(max_streams=1).client("stopping")
    with client.stream("GET", "/v1/fleet/stream") as response:
        assert response.status_code == 200
        refused = client.get("/v1/fleet/stream")
        assert (refused.status_code, "STOWATT_MAX_STREAMS" in refused.text) == (429, True)

    def is_let_in():
        with client.stream("GET", "/v1/fleet/stream") as again:
            if again.is_success:
                gateway.stop()
                assert list(stream_events(again))[-1] == ("end", {"reason": "shutdown"})
            return again.is_success

    eventually(is_let_in)
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


def test_sites_are_created_in_bulk_searched_and_summarised(gateway, monkeypatch):
    monkeypatch.setattr("stowatt_runtime.store.documents._NAMES_AT_ONCE", 2)
    client, ids = (
        gateway.start().client("many"),
        ["Shop-1", "home-1", "home-2", "my-shop", "shop-2"],
    )
    sites = [site_fields(id=name, group="east" if "1" in name else None) for name in ids]
    assert ok(client.post("/v1/fleet/sites", json=sites))["created"] == 5

    first = ok(client.get("/v1/sites", params={"q": "SHOP", "limit": 2}))
    rest = ok(client.get("/v1/sites", params={"q": "shop", "after": first["next"]}))
    assert [one["id"] for one in first["sites"] + rest["sites"]] == ["Shop-1", "my-shop", "shop-2"]
    assert (first["total"], rest["next"]) == (3, None)
    assert ok(client.get("/v1/sites", params={"q": "*"}))["total"] == 0

    today = local_date(time.time(), make_site().zone)
    gateway.emit(
        telemetry("many", "home-1", battery_kw=0, soc=0.25),
        ledger_day("many", "home-1", today, saving=1.5),
        ledger_day("many", "Shop-1", today - timedelta(1), saving=9),
    )
    shop, home = ok(client.get("/v1/fleet/sites", params={"group": "east"}))["sites"]
    figures = "strategy", "group", "battery_kw", "soc", "online", "saving_today"
    assert [home[name] for name in figures] == ["optimal", "east", 0, 0.25, True, 1.5]
    assert [shop[name] for name in figures] == ["optimal", "east", None, None, None, None]


def test_a_bulk_call_saves_all_of_its_sites_or_none(gateway):
    client, good = gateway.start().client("bulk"), site_fields(id="good")
    ok(client.post("/v1/sites", json=site_fields(id="old")))
    for others, status, cause in [
        ([site_fields(id="bad", strategy="clever")], 422, "1 (site bad): there is no strategy"),
        ([site_fields(id="bad", timezone="Mars")], 422, "1.timezone"),
        ([good], 422, "good is given 2 times"),
        ([site_fields(id="old")], 409, "first old"),
        ([site_fields(id=f"s{n}") for n in range(1000)], 413, "at most 1,000"),
    ]:
        response = client.post("/v1/fleet/sites", json=[good, *others])
        assert (response.status_code, cause in response.text) == (status, True), response.text
    assert ok(client.get("/v1/sites"))["total"] == 1
    saved = ok(client.post("/v1/fleet/sites?replace=true", json=[good, site_fields(id="old")]))
    assert (saved["created"], saved["replaced"], [*saved["warnings"]]) == (1, 1, ["good", "old"])


def test_saving_a_site_tells_what_its_tariff_leaves_out(gateway):
    client, warning = gateway.start().client("warned"), "The €3 levy is left out."
    site = site_fields(tariff={"import_price": 0.3, "unmodelled": [warning]})
    assert ok(client.post("/v1/fleet/sites", json=[site]))["warnings"] == {"test": [warning]}
    stored = ok(client.get("/v1/sites/test"))
    again = client.put("/v1/sites/test", json=stored)
    assert (ok(again), json.loads(again.headers["Stowatt-Warnings"])) == (stored, [warning])

    many = [f"{index} {'x' * 900}" for index in range(50)]
    header = client.patch("/v1/sites/test", json={"tariff": {"unmodelled": many}}).headers
    assert json.loads(header["Stowatt-Warnings"])[-1].startswith("47 more")


def test_economics_scale_energy_by_the_day_and_demand_by_the_month(gateway):
    client = gateway.start().client("appraised")
    site = site_fields(battery={"price_per_kwh": 300}, economics={"discount_rate": 0, "years": 10})
    ok(client.post("/v1/sites", json=site))
    empty = ok(client.get("/v1/sites/test/economics"))
    assert (empty["npv"], "less than a day" in empty["reasons"]["npv"]) == (None, True)

    demand = {"baseline_demand_cost": 100, "demand_cost": 80}
    gateway.emit(
        ledger_day("appraised", "test", date(2025, 3, 2), saving=99, currency="USD"),
        ledger_day("appraised", "test", date(2025, 3, 3), saving=22, **demand),
        ledger_day("appraised", "test", date(2025, 3, 4), saving=1, settled_intervals=48),
    )
    found, yearly = ok(client.get("/v1/sites/test/economics")), 2 * 365 + 20 * 12
    assert (found["days"], found["yearly_bill_saving"]) == (1.5, pytest.approx(yearly))
    assert found["npv"] == pytest.approx(10 * yearly - 3000)
    assert "another currency" in found["notes"][-1]
    assert ok(client.get("/v1/sites/test/economics?from=2025-03-04"))["days"] == 0.5


def test_days_before_the_battery_ran_do_not_count_but_later_days_of_rest_do(gateway):
    client = gateway.start().client("waiting")
    battery = {"price_per_kwh": 365, "cycle_life": 3650}
    ok(client.post("/v1/sites", json=site_fields(battery=battery)))
    savings = [0] * 20 + [2] * 5 + [0] * 5

    def day(index, saving):
        used = sum(savings[: index + 1]) / 3650
        carry = Carry(ageing=Ageing(model="throughput", life_used=used, hours=24 * (index + 1)))
        when = date(2025, 3, 1) + timedelta(index)
        return ledger_day("waiting", "test", when, saving=saving, charged_kwh=saving, carry=carry)

    gateway.emit(*(day(*one) for one in enumerate(savings)))
    found = ok(client.get("/v1/sites/test/economics"))
    assert (found["days"], found["yearly_bill_saving"]) == (10, pytest.approx(365))
    assert found["expected_life_years"] == pytest.approx(10)
    assert "Left out: 20 of the ledger's days" in found["notes"][-1]
    assert ok(client.get("/v1/sites/test/economics?from=2025-03-26"))["days"] == 5
    before = ok(client.get("/v1/sites/test/economics?to=2025-03-10"))
    assert (before["days"], before["state_of_health"]) == (0, 1)
