"""Severity, acknowledgement and history, through the API."""

import pytest

from stowatt.base.timeline import to_datetime
from stowatt_runtime.access.keys import create_key
from stowatt_runtime.events import Alert
from stowatt_runtime.rebuild import rebuild
from tests.builders import MONDAY, at
from tests.integration.calls import ok
from tests.integration.gateway import lone_gateway

START = at(MONDAY)


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, kafka, redis):
    with lone_gateway(tmp_path_factory.mktemp("alerts"), kafka, redis, clock="stepped") as running:
        running.call(running.runtime.clock.set, START + 10)
        yield running


def alert(tenant, subject, code, second, trouble="Something is wrong."):
    return Alert.of(tenant, subject, code, trouble, to_datetime(START + second))


def listed(client, path="/v1/alerts", **params):
    """Every page of it, two at a time."""
    items, after = [], {}
    while True:
        page = ok(client.get(path, params=params | after | {"limit": 2}))
        items += page.get("alerts", page.get("changes"))
        if not page["next"]:
            return items
        after = {"after": page["next"]}


def test_alerts_are_found_by_subject_kind_and_severity(gateway):
    client = gateway.client("filters", "viewer")
    raised = [
        ("a", "device-offline", "site", "critical"),
        ("a", "group-limit", "group", "warning"),
        ("a", "prices-late", "market", "info"),
        ("a-1", "device-offline", "site", "critical"),
        ("a1", "device-offline", "site", "critical"),
        ("planner", "dead-letters", "service", "warning"),
    ]
    gateway.emit(*(alert("filters", subject, code, 0) for subject, code, *_ in raised))

    def found(path="/v1/alerts", **params):
        fields = ("subject", "code", "subject_kind", "severity")
        return sorted(tuple(map(one.get, fields)) for one in listed(client, path, **params))

    for path in ("/v1/alerts", "/v1/alerts/history"):
        assert found(path) == raised
        assert found(path, subject="a") == raised[:3]
        assert found(path, subject="a", subject_kind="group") == raised[1:2]
    assert found(severity="critical") == [raised[0], *raised[3:5]]
    assert client.get("/v1/alerts", params={"severity": "loud"}).status_code == 422


def test_an_acknowledgement_lasts_as_long_as_its_alert_and_through_a_rebuild(gateway):
    client = gateway.client_with(gateway.call(create_key, gateway.runtime, "t", "operator", "Desk"))
    path = "/v1/alerts/shop/device-offline/acknowledge"
    assert client.post(path).status_code == 404
    gateway.emit(alert("t", "shop", "device-offline", 15))  # By a clock that is ahead.
    first = ok(client.post(path, json={"note": "Crew sent"}))
    assert (first["acknowledgement"]["by"], first["active"]) == ("Desk", True)
    assert ok(client.post(path)) == first
    assert listed(client, acknowledged=False) == []

    gateway.call(lambda: rebuild(gateway.runtime, [], force=True))
    assert listed(client, acknowledged=True) == [first]

    ending = alert("t", "shop", "device-offline", 20, None)
    gateway.emit(ending, ending)
    assert client.post(path).status_code == 404
    gateway.emit(alert("t", "shop", "device-offline", 30))
    assert [one["acknowledgement"] for one in listed(client)] == [None]
    assert [(one["change"], one["note"]) for one in listed(client, "/v1/alerts/history")] == [
        ("began", None),
        ("ended", None),
        ("acknowledged", "Crew sent"),
        ("began", None),
    ]


def test_an_outage_is_acknowledged_in_one_call(gateway):
    client = gateway.client("outage", "operator")
    gateway.emit(*(alert("outage", f"site-{n}", "device-offline", 0) for n in range(1200)))
    gateway.emit(alert("outage", "site-0", "safe-mode", 0))
    for count in (1200, 0):
        answer = ok(client.post("/v1/alerts/acknowledge", json={"code": "device-offline"}))
        assert answer == {"acknowledged": count}
    assert [one["code"] for one in listed(client, acknowledged=False)] == ["safe-mode"]


def test_redis_keeps_only_the_latest_changes(gateway, monkeypatch):
    monkeypatch.setattr("stowatt_runtime.events.operations.MOST_ALERT_CHANGES", 3)
    client, store = gateway.client("flapping"), gateway.runtime.store
    for second in range(8):
        gateway.emit(alert("flapping", f"site-{second % 2}", "safe-mode", second, str(second)))
    assert [one["message"] for one in listed(client, "/v1/alerts/history")] == ["7", "6", "5"]
    assert gateway.call(store.redis.hlen, f"{store.prefix}:alert-history:flapping") == 2 * 3
    assert gateway.call(store.documents.count, "alert-subjects:flapping") == 3
