"""Walk every route in the API's description, as each role and as a stranger."""

import pytest

from tests.builders import site_fields
from tests.integration.calls import await_json, ok
from tests.integration.every_route import (
    MARKET,
    NOW,
    SITE,
    call,
    described_routes,
    furnish,
    names_a_thing,
    requests,
)
from tests.integration.gateway import lone_gateway

OPEN = {"GET /healthz", "GET /readyz"}
MEASUREMENTS = {
    "POST /v1/sites/{site_id}/readings",
    "POST /v1/sites/{site_id}/readings/file",
    "PUT /v1/sites/{site_id}/forecast",
    "DELETE /v1/sites/{site_id}/forecast",
}
PRICES = {"POST /v1/prices/{market}", "POST /v1/prices/{market}/file"}
MAKE_A_MARKET = PRICES | {"PUT /v1/prices/{market}/feed"}


def may(role, route):
    is_administration = route.split("/")[2] in ("keys", "audit")
    return {
        "admin": True,
        "operator": not is_administration,
        "viewer": route.startswith("GET") and not is_administration,
        "ingest": route in MEASUREMENTS | PRICES,
    }[role]


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, kafka, redis):
    with lone_gateway(tmp_path_factory.mktemp("walk"), kafka, redis, clock="stepped") as running:
        # The time stands still, so that an answer changes only if the state does.
        running.call(running.runtime.clock.set, NOW)
        yield running.start(job_seconds=0.01)  # What a job finds is of no interest here.


@pytest.fixture(scope="module")
def routes(gateway):
    described = described_routes(ok(gateway.client_with(None).get("/openapi.json")))
    return [route for route in described if route not in OPEN]


@pytest.fixture(scope="module")
def owned(gateway):
    return furnish(gateway, "owner")


def test_every_route_is_known(routes, owned):
    assert set(routes) == set(requests(owned)), "add it to tests/integration/every_route.py"


def test_no_route_is_open(gateway, routes, owned):
    for client in (gateway.client_with(None), gateway.client_with("stw_unknown")):
        assert {call(client, route, owned)[0] for route in routes} == {401}


@pytest.mark.parametrize("role", ["ingest", "viewer", "operator", "admin"])
def test_a_role_does_just_what_it_may_and_is_audited(gateway, routes, role):
    ids, client = furnish(gateway, role), gateway.client(role, role)
    admin, expected_trail = gateway.client(role), []
    before = ok(admin.get("/v1/audit"))["entries"][0]["id"]
    for route in routes:
        status, body = call(client, route, ids)
        assert status < 300 if may(role, route) else status == 403, (route, status, body)
        if not route.startswith("GET") and route not in MEASUREMENTS:
            expected_trail.append((route.format(**ids), status, role))
    entries = reversed(ok(admin.get("/v1/audit"))["entries"])
    trail = [
        (f"{e['method']} {e['path']}", e["status"], e["role"]) for e in entries if e["id"] > before
    ]
    assert trail == expected_trail


def test_a_tenant_sees_nothing_of_another(gateway, routes, owned):
    stranger = gateway.client("own")  # Its name is the start of the others'.
    reads = [route for route in routes if route.startswith("GET")]
    before = {route: call(stranger, route, owned) for route in reads}
    ids = furnish(gateway, "own.er")
    for route in reads:
        status, body = call(stranger, route, ids)
        if names_a_thing(route):
            assert status == 404, (route, body)
        else:
            assert (status, body) == before[route], route
            assert "private" not in str(body), route


def test_a_tenant_touches_nothing_of_another(gateway, routes, owned):
    owner, stranger = gateway.client("owner"), gateway.client("stranger")
    await_json(owner, f"/v1/jobs/{owned['job_id']}", lambda job: job["finished"])

    def owners_view():
        return {route: call(owner, route, owned) for route in routes if route.startswith("GET")}

    before = owners_view()
    assert {status for status, _ in before.values()} == {200}
    for route in routes:
        status, body = call(stranger, route, owned)
        # A feed is the stranger's own by the time that it is deleted.
        if names_a_thing(route) and route not in {
            *MAKE_A_MARKET,
            "DELETE /v1/prices/{market}/feed",
        }:
            assert status == 404, (route, body)

    # A tenant that uses the very same names changes and deletes only its own.
    twin_ids, twin = furnish(gateway, "twin"), gateway.client("twin")
    assert max(call(twin, route, twin_ids)[0] for route in routes) < 300
    assert owners_view() == before


def test_a_job_cannot_read_what_another_tenant_has(gateway, owned):
    stranger = gateway.client("student")
    upload = {"upload": ok(stranger.post("/v1/uploads", content="mine"))["id"]}
    own = {"site": site_fields(), "load": upload, "prices": {"spot": upload}}
    for kind in ("sizing", "comparison"):
        for foreign in (
            {"site": SITE},
            {"load": {"site": SITE}},
            {"load": {"upload": owned["upload"]}},
            {"prices": {"spot": {"market": MARKET}}},
            {"prices": {"spot": {"upload": owned["upload"]}}},
        ):
            assert stranger.post(f"/v1/jobs/{kind}", json=own | foreign).status_code == 404, foreign
        assert stranger.post(f"/v1/jobs/{kind}", json=own).status_code == 202
