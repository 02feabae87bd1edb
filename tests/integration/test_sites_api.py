import httpx
import pytest
import redis as redis_client

from stowatt.base.timeline import to_text
from tests.builders import site_fields
from tests.integration.calls import add_site, await_json, days_ago, ok, post_prices


def test_a_site_is_created_read_changed_and_deleted(api):
    created = add_site(api, "lifecycle")
    assert ok(api.get("/v1/sites/lifecycle")) == created
    assert api.post("/v1/sites", json=created).status_code == 409

    changed = ok(api.patch("/v1/sites/lifecycle", json={"battery": {"power_kw": 7}}))
    assert changed == created | {"battery": created["battery"] | {"power_kw": 7}}
    assert ok(api.put("/v1/sites/lifecycle", json=created)) == created
    assert api.put("/v1/sites/lifecycle", json=created | {"id": "other"}).status_code == 422

    assert api.delete("/v1/sites/lifecycle").status_code == 204
    assert api.get("/v1/sites/lifecycle").status_code == 404
    assert add_site(api, "lifecycle") == created


def test_sites_are_paged_and_belong_to_their_tenant(platform, api):
    other = platform.client("paging")
    for name in ("p3", "p1", "p2"):
        add_site(other, name)
    first = ok(other.get("/v1/sites", params={"limit": 2}))
    second = ok(other.get("/v1/sites", params={"limit": 2, "after": first["next"]}))
    assert [site["id"] for site in first["sites"] + second["sites"]] == ["p1", "p2", "p3"]
    assert (first["total"], second["next"]) == (3, None)
    assert api.get("/v1/sites/p1").status_code == 404


def test_only_health_and_the_description_are_open(platform):
    with httpx.Client(base_url=platform.url, timeout=60, trust_env=False) as stranger:
        assert stranger.get("/v1/sites").status_code == 401
        assert stranger.get("/v1/sites", headers={"Authorization": "Bearer no"}).status_code == 401
        assert ok(stranger.get("/healthz")) == ok(stranger.get("/readyz"))
        assert "/v1/sites/{site_id}/ledger" in ok(stranger.get("/openapi.json"))["paths"]


def test_keys_are_hashed_at_rest(platform, api):
    secret = api.headers["Authorization"].removeprefix("Bearer ")
    store = redis_client.Redis.from_url(platform.settings.redis)
    assert store.hlen(f"{platform.settings.namespace}:keys")
    assert secret.encode() not in b"".join(store.hkeys(f"{platform.settings.namespace}:keys"))
    records = platform.records("keys", tenant="acme")
    assert records
    assert secret not in str(records)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"battery": {"capacity_kwh": -1}}, "battery.capacity_kwh"),
        ({"battery": {"charge_efficiency": 95}}, "battery.charge_efficiency"),
        ({"battery": {"min_soc": 0.9, "max_soc": 0.2}}, "min_soc"),
        ({"timezone": "Mars/Olympus"}, "timezone"),
        ({"grid": {"import_limit": 5}}, "grid.import_limit"),
        ({"strategy": "clever"}, "no strategy named 'clever'"),
        ({"strategy": {"name": "idle", "speed": 2}}, "speed"),
        ({"strategy": "tou-window"}, "time-of-use"),
        ({"device": {"name": "sunspec"}}, "host"),
    ],
)
def test_a_bad_site_is_refused_by_field(api, changes, named):
    response = api.post("/v1/sites", json=site_fields(id="bad", **changes))
    assert response.status_code == 422
    assert named in response.json()["detail"]


@pytest.mark.parametrize(
    ("body", "named"),
    [
        ('{"time": "2026-01-01T00:00:00", "power_kw": 1}', "readings.0.time"),
        ('{"time": "NOW", "power_kw": NaN}', "readings.0.power_kw"),
        ('[{"time": "NOW"}, {"time": "NOW", "power_w": 1}]', "readings.1.power_w"),
        ('{"time": "NOW"}', "power_kw or import_kwh"),
        ('{"time": "2199-01-01T00:00:00Z", "power_kw": 1}', "in the future"),
        ('{"time": "2001-01-01T00:00:00Z", "power_kw": 1}', "over 35 days old"),
        ("{", "JSON"),
    ],
)
def test_a_bad_reading_is_refused_by_field(api, body, named):
    api.post("/v1/sites", json=site_fields(id="strict"))
    response = api.post(
        "/v1/sites/strict/readings",
        content=body.replace("NOW", to_text(days_ago(1))),
        headers={"Content-Type": "application/json"},
    )
    assert response.status_code == 422
    assert named in response.json()["detail"]


def test_a_correction_replaces_only_its_own_time(api):
    start = days_ago(1)
    post_prices(api, "patchwork", start, [0.1, 0.2])
    post_prices(api, "patchwork", start + 900, [0.5], minutes=15)
    curve = await_json(
        api, "/v1/prices/patchwork", lambda body: body["revision"] == 2, **{"from": to_text(start)}
    )
    found = [(one["minutes"], one["price_per_kwh"]) for one in curve["intervals"]]
    assert found == [(15, 0.1), (15, 0.5), (30, 0.1), (60, 0.2)]
    assert "patchwork" in ok(api.get("/v1/prices"))["markets"]

    in_dollars = api.post("/v1/prices/patchwork", json=curve_in("USD", curve))
    assert in_dollars.status_code == 422
    assert "priced in EUR" in in_dollars.json()["detail"]


def curve_in(currency, curve):
    return {"currency": currency, "intervals": curve["intervals"]}


def test_files_are_uploaded_through_the_readers(api):
    add_site(api, "uploads")
    stamps = [to_text(days_ago(1) + hour * 3600) for hour in range(3)]
    prices = "timestamp,price_eur_per_mwh\n" + "".join(f"{stamp},100\n" for stamp in stamps)
    load = "timestamp,load_kw\n" + "".join(f"{stamp},2\n" for stamp in stamps)
    assert ok(api.post("/v1/prices/uploads/file", content=prices))["accepted"] == 3
    assert ok(api.post("/v1/sites/uploads/readings/file", content=load))["accepted"] == 3
    ledger = await_json(api, "/v1/sites/uploads/ledger", lambda body: body["days"])
    assert ledger["totals"]["EUR"]["baseline_cost"] == pytest.approx(0.6)

    broken = api.post("/v1/sites/uploads/readings/file", content=load.replace(",2\n", ",x\n", 1))
    assert broken.status_code == 422
    assert "line 2" in broken.json()["detail"]

    odd = "Tid,A,B\n" + "".join(f"{stamp},2,7\n" for stamp in stamps)
    saved = {"options": "unit: kW\nimport_column: A\n"}
    refused = api.post("/v1/sites/uploads/readings/file", content=odd).json()["detail"]
    assert "`column`" in refused
    assert "`unit`" in refused
    assert (
        ok(api.post("/v1/sites/uploads/readings/file", content=odd, params=saved))["accepted"] == 3
    )
    saved = {"options": '{"unit": "EUR/MWh", "column": "C"}', "column": "B"}
    assert ok(api.post("/v1/prices/uploads/file", content=odd, params=saved))["accepted"] == 3
