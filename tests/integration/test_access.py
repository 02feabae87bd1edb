import json
import logging
import re
import time

import pytest

from stowatt.base.timeline import to_text
from stowatt_runtime.access.audit import HIDDEN
from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.events.access import Audited
from stowatt_runtime.runtime import Runtime
from tests.builders import site_fields
from tests.deployment import eventually, run_stowatt
from tests.integration.calls import days_ago, mean_readings, ok
from tests.integration.gateway import lone_gateway


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, kafka, redis):
    with lone_gateway(tmp_path_factory.mktemp("access"), kafka, redis) as running:
        yield running


def works(gateway, secret):
    return gateway.client_with(secret).get("/v1/me").status_code != 401


def test_a_key_is_created_rotated_and_revoked(gateway):
    admin = gateway.start().client("keyed")
    first = ok(admin.post("/v1/keys", json={"role": "viewer", "label": "wall screen"}))
    second = ok(admin.post(f"/v1/keys/{first['id']}/rotate?grace_seconds=600"))
    third = ok(admin.post(f"/v1/keys/{second['id']}/rotate"))
    assert (third["role"], third["label"]) == ("viewer", "wall screen")
    assert [works(gateway, key["secret"]) for key in (first, second, third)] == [True, False, True]

    ok(admin.delete(f"/v1/keys/{first['id']}"))
    assert not works(gateway, first["secret"])
    assert admin.post(f"/v1/keys/{first['id']}/rotate").status_code == 422
    ok(admin.post(f"/v1/keys/{third['id']}/rotate?grace_seconds=1"))
    eventually(lambda: not works(gateway, third["secret"]))
    listed = admin.get("/v1/keys")
    assert [key["works"] for key in ok(listed)["keys"]] == [True, False, False, False, True]
    assert "stw_" not in listed.text


def test_the_command_manages_keys_and_is_audited(gateway):
    def keys(*arguments):
        environment = gateway.deployment.environment
        return run_stowatt("keys", *arguments, "--tenant", "shell", environment=environment).strip()

    admin, old = gateway.start().client("shell"), keys("create", "--role", "viewer")
    new = keys("rotate", ok(gateway.client_with(old).get("/v1/me"))["id"])
    assert (works(gateway, old), works(gateway, new)) == (False, True)
    listed = json.loads(keys("list", "--json"))["keys"]
    assert [(key["role"], key["state"]) for key in listed[1:]] == [
        ("viewer", "revoked"),
        ("viewer", "works"),
    ]
    keys("revoke", listed[-1]["id"])
    assert not works(gateway, new)
    trail = [(entry["method"], entry["key_id"]) for entry in ok(admin.get("/v1/audit"))["entries"]]
    assert trail == [("DELETE", None), ("POST", None), ("POST", None)]


def test_the_trail_says_who_did_what_and_when(gateway):
    admin, began = gateway.start().client("audited"), time.time()
    key = ok(admin.post("/v1/keys", json={"role": "operator", "label": "Kim"}))
    operator = gateway.client_with(key["secret"])
    ok(operator.post("/v1/sites", json=site_fields()))
    ok(operator.patch("/v1/sites/test?restate=true", json={"strategy": "idle"}))

    first = ok(admin.get("/v1/audit?limit=2"))
    rest = ok(admin.get("/v1/audit", params={"after": first["next"]}))
    patched, created, keyed = first["entries"] + rest["entries"]
    assert (patched["key_id"], patched["label"], patched["status"]) == (key["id"], "Kim", 200)
    assert (patched["body"], patched["query"]) == ({"strategy": "idle"}, {"restate": "true"})
    assert to_text(int(began))[:19] <= patched["time"][:19] <= to_text(time.time())[:19]
    assert (created["created"], keyed["created"]) == ("/v1/sites/test", f"/v1/keys/{key['id']}")
    on_topic = gateway.deployment.records("audit", id=patched["id"])
    assert [record["status"] for record in on_topic] == [None, 200]


def test_redis_keeps_only_the_latest_entries(gateway, monkeypatch):
    monkeypatch.setattr("stowatt_runtime.access.audit.MOST_STORED", 2)
    client, store = gateway.start().client("looping"), gateway.runtime.store
    for reason in "abc":
        ok(client.put("/v1/stop", json={"reason": reason}))
    assert [one["body"]["reason"] for one in ok(client.get("/v1/audit"))["entries"]] == ["c", "b"]
    assert gateway.call(store.redis.hlen, f"{store.prefix}:audit:looping") == 4


def test_nothing_changes_unless_it_can_be_audited(gateway, monkeypatch):
    client, emit = gateway.start().client("unaudited"), Runtime.emit

    async def without_audit(runtime, events):
        events = list(events)
        if isinstance(events[0], Audited):
            raise UnavailableError("the audit topic is away")
        await emit(runtime, events)

    monkeypatch.setattr(Runtime, "emit", without_audit)
    assert client.post("/v1/sites", json=site_fields()).status_code == 503
    assert client.get("/v1/sites/test").status_code == 404


def test_no_secret_reaches_the_trail_or_the_log(gateway, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.WARNING, "httpx")  # That is this test's own client.
    admin, token = gateway.start().client("discreet"), "s3cr3t-t0ken"
    secret = ok(admin.post("/v1/keys", json={"role": "viewer"}))["secret"]
    for name in ("token", "tokn"):
        feed = {"name": "entsoe", "area": "DE-LU", name: token}
        assert admin.put("/v1/prices/spot/feed", json={"feed": feed}).status_code == 422
    assert admin.delete(f"/v1/keys/{secret}").status_code == 422  # Mistaken for its id.
    reason = f"see https://me:{token}@example.invalid/{token}?t={token} with {secret}"
    ok(admin.put("/v1/stop", params={"access_token": token}, json={"reason": reason}))

    stop = ok(admin.get("/v1/audit"))["entries"][0]
    assert stop["body"] == {"reason": f"see https://example.invalid with {HIDDEN}"}
    written = caplog.text + json.dumps(gateway.deployment.records("audit", tenant="discreet"))
    for hidden in (token, secret, admin.headers["Authorization"].split()[1]):
        assert hidden not in written


def test_sizes_are_limited(gateway):
    client = gateway.start(max_body_bytes=2000, max_file_bytes=3000, max_batch=3).client("large")
    ok(client.post("/v1/sites", json=site_fields()))
    readings, path = mean_readings(days_ago(1), [1] * 4), "/v1/sites/test/readings"
    ok(client.post(path, json=readings[:3]))
    ok(client.post("/v1/uploads", content=b" " * 3000))
    for response, setting in [
        (client.post(path, json=readings), "MAX_BATCH"),
        (client.post(path, json={"readings": readings}), "MAX_BATCH"),
        (client.post("/v1/sites", content=b" " * 2001), "MAX_BODY_BYTES"),
        (client.post("/v1/sites", content=iter([b" " * 1500] * 2)), "MAX_BODY_BYTES"),
        (client.post("/v1/prices/file", content=b" " * 2001), "MAX_BODY_BYTES"),
        (client.post(f"{path}/file", content=iter([b" " * 1501] * 2)), "MAX_FILE_BYTES"),
    ]:
        assert (response.status_code, setting in response.json()["detail"]) == (413, True)


def test_each_key_has_its_own_rate(gateway):
    gateway.start(requests_per_second=0.001)
    flood, operator = gateway.client("busy", "viewer"), gateway.client("busy", "operator")
    ok(flood.get("/v1/me"))
    refused = flood.get("/v1/me")
    assert refused.status_code == 429
    assert 900 < int(refused.headers["Retry-After"]) <= 1000
    ok(operator.put("/v1/stop"))

    client = gateway.start(requests_per_second=2).client("patient")
    eventually(lambda: client.get("/v1/me").status_code == 429)
    eventually(lambda: client.get("/v1/me").is_success)


def test_a_site_cannot_name_a_file_on_the_server(gateway, tmp_path):
    record = tmp_path / "tariff.yaml"
    record.write_text('{"currency": "EUR", "import_price": {"adder_per_kwh": 1}}')
    client = gateway.start().client("files")
    ok(client.post("/v1/sites", json=site_fields()))
    for tariff, cause in [
        ({"urdb": str(record)}, "only in a site file"),
        ({"replaced_by": [{"urdb": str(record)}]}, "only in a site file"),
        ({"preset": str(record.with_suffix(""))}, "there is no preset"),
    ]:
        site = site_fields(tariff=tariff)
        for response in (
            client.put("/v1/sites/test", json=site),
            client.patch("/v1/sites/test", json={"tariff": tariff}),
            client.post("/v1/fleet/sites", json=[site]),
            client.post("/v1/jobs/sizing", json={"site": site}),
        ):
            assert (response.status_code, cause in response.text) == (422, True), response.text


def test_addresses_off_the_allow_list_are_refused(gateway):
    client = gateway.start().client("addresses")
    site = site_fields(device={"name": "sunspec", "host": "127.0.0.1"})
    feed = {"name": "entsoe", "area": "DE-LU", "base_url": gateway.deployment.url}
    for response in (
        client.post("/v1/sites", json=site),
        client.post("/v1/fleet/sites", json=[site]),
        client.put("/v1/prices/spot/feed", json={"feed": feed}),
    ):
        assert (response.status_code, "allow-list" in response.text) == (422, True), response.text


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ('{"a":' * 500 + "1" + "}" * 500, 422),
        ("[" * 100_000, 400),
        ('{"strategy": {"name": "\\ud800"}}', 422),
        ('{"battery": {"power_kw": 1e999}}', 422),
        ('{"battery": {"power_kw": ' + "9" * 5000 + "}}", 400),
        (b'{"id": "\xff"}', 400),
    ],
    ids=["deep", "deeper", "surrogate", "infinite", "long number", "not UTF-8"],
)
def test_odd_json_is_refused(gateway, body, status):
    client = gateway.client("odd")
    client.post("/v1/sites", json=site_fields())
    for content_type, expected in (("application/json", status), ("text/plain", 422)):
        sent = client.patch("/v1/sites/test", content=body, headers={"Content-Type": content_type})
        assert sent.status_code == expected, sent.text


def test_the_interactive_docs_need_no_other_host(gateway):
    stranger = gateway.client_with(None)
    assets = re.findall(r'(?:src|href)="([^"]+)"', stranger.get("/docs").text)
    assert assets
    assert all(asset.startswith("/docs/") and stranger.get(asset).is_success for asset in assets)
