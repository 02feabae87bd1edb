"""The gateway's side of the line, spoken by hand with aiohttp, which the agent does not use."""

from contextlib import asynccontextmanager

import aiohttp
import pytest

from stowatt.base.timeline import DAY, to_text
from tests.builders import site_fields
from tests.integration.calls import ok
from tests.integration.edge.rig import SITE, START, until

HELLO = {"type": "hello", "version": "0", "instance": "by-hand", "from_a_later_release": 1}


@asynccontextmanager
async def dialled(rig, secret=None, hello=HELLO):
    headers = {"Authorization": f"Bearer {secret or rig.key['secret']}"}
    async with (
        aiohttp.ClientSession() as session,
        session.ws_connect(f"{rig.gateway.deployment.url}/v1/edge", headers=headers) as socket,
    ):
        await socket.send_json(hello)
        yield socket


async def heard(socket):
    message = await socket.receive(timeout=60)
    return (
        message.json() if message.type == aiohttp.WSMsgType.TEXT else (message.data, message.extra)
    )


async def test_orders_come_whole_and_then_as_they_change(rig):
    rig.plan([1, 2])
    async with dialled(rig) as socket:
        first = await heard(socket)
        assert first["pace"] == {"control_seconds": 5, "sample_seconds": 30, "report_seconds": 300}
        assert (first["time"], first["tenant"], first["commands"]) == (START, rig.tenant, [])
        assert first["site"]["device"] == rig.bench.choice
        assert first["schedule"]["battery_kw"] == [1, 2]
        rig.plan([3])
        assert (await heard(socket)).keys() == {"type", "time", "schedule"}
        rig.change(grid={"import_limit_kw": 4})
        assert (await heard(socket))["site"]["grid"] == {"import_limit_kw": 4}
        ok(rig.api.post("/v1/sites", json=site_fields(id="other")))
        ok(rig.api.put("/v1/sites/other/stop"))
        ok(rig.api.put("/v1/stop"))
        [stop] = (await heard(socket))["commands"]
        assert (stop["kind"], stop["scope"]) == ("stop", "tenant")
        await socket.send_json({"type": "status", "stops": [START * 10**6]})
        await until(lambda: rig.get("/agent")["stop"] == "confirmed")


async def test_a_report_is_only_ever_about_the_keys_site_and_loses_only_its_faulty_parts(rig):
    ok(rig.api.post("/v1/sites", json=site_fields(id="other")))
    report = {
        "type": "report",
        "telemetry": [
            {"time": START, "soc": 0.25, "site": "other", "tenant": "another"},
            {"time": START, "soc": 7},
            {"time": START + DAY, "soc": 0.5},
        ],
        "readings": [{"time": START, "power_kw": 1}, {"time": START}],
        "troubles": {"device-blind": "No charge.", "dead-letters": "Not an agent's to raise."},
    }
    async with dialled(rig) as socket:
        await heard(socket)
        await socket.send_json(report)
        receipt = await heard(socket)
    places = [cause.split(":")[0] for cause in receipt["rejected"]]
    assert (receipt["is_taken"], places) == (
        True,
        ["telemetry.1", "telemetry.2.time", "readings.1"],
    )
    assert (rig.get("/telemetry")["soc"], rig.get("/telemetry")["time"]) == (0.25, to_text(START))
    assert rig.api.get("/v1/sites/other/telemetry").status_code == 404
    assert rig.alerts() == {"device-blind": "No charge."}
    assert len(rig.gateway.deployment.records("meter-readings", tenant=rig.tenant)) == 1


async def test_an_edge_key_serves_its_agent_and_nothing_else(rig):
    as_agent = rig.gateway.client_with(rig.key["secret"])
    for request in (f"GET {SITE}", "GET /v1/me", f"POST {SITE}/readings", "PUT /v1/stop"):
        assert as_agent.request(*request.split()).status_code == 403
    admin = rig.api.headers["Authorization"].removeprefix("Bearer ")
    for secret, status in ((admin, 403), ("stw_unknown", 401)):
        with pytest.raises(aiohttp.WSServerHandshakeError) as refusal:
            await dialled(rig, secret).__aenter__()
        assert refusal.value.status == status
    for asked in (
        {"role": "edge"},
        {"role": "edge", "site": "none"},
        {"role": "admin", "site": "test"},
    ):
        assert rig.api.post("/v1/keys", json=asked).json()["detail"].startswith("site: ")


async def test_a_rotated_key_keeps_its_site_and_the_old_ones_line_ends_with_its_grace(rig):
    async with dialled(rig) as socket:
        await heard(socket)
        new = ok(rig.api.post(f"/v1/keys/{rig.key['id']}/rotate?grace_seconds=1"))
        assert await heard(socket) == (4401, "the key has expired")
    async with dialled(rig, new["secret"]) as socket:
        assert (await heard(socket))["site"]["id"] == new["site"] == "test"


@pytest.mark.parametrize(
    ("hello", "code", "cause"),
    [
        ({"type": "report"}, 4400, "must be a hello"),
        ({"type": "hello"}, 4400, "version"),
        (HELLO | {"site": "acme/elsewhere"}, 4422, "the state folder is another site's"),
    ],
)
async def test_a_bad_opening_is_refused_with_its_cause(rig, hello, code, cause):
    async with dialled(rig, hello=hello) as socket:
        closed, reason = await heard(socket)
    assert closed == code
    assert cause in reason


async def test_edge_sites_may_share_a_private_address_but_not_use_the_topic_driver(rig):
    device = {"name": "sunspec", "host": "192.168.1.20"}
    for name in ("one", "two"):
        ok(rig.api.post("/v1/sites", json=site_fields(id=name, device=device, control="edge")))
    assert "allow-list" in rig.api.patch("/v1/sites/one", json={"control": "central"}).text
    relayed = site_fields(id="three", device="topic", control="edge")
    assert "topic driver" in rig.api.post("/v1/sites", json=relayed).json()["detail"]
