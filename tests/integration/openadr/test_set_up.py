from dataclasses import replace

import pytest

from stowatt_gateway.app import build as build_gateway
from stowatt_prices.openadr.poll import ProgramPollers
from stowatt_runtime.access.passwords import hide_passwords_in
from stowatt_runtime.store.openadr import read_record
from tests.integration.openadr.rig import PROGRAM, rig_for
from tests.integration.openadr.vtn import LOGIN
from tests.openadr_events import make_event

pytestmark = pytest.mark.asyncio(loop_scope="module")


def allowing(runtime, allowed):
    return replace(
        runtime, settings=runtime.settings.model_copy(update={"allowed_openadr": allowed})
    )


@pytest.mark.parametrize(
    ("changes", "status", "cause"),
    [
        ({"url": "http://user:word@127.0.0.1"}, 422, "without a user"),
        ({"program_id": "../vens"}, 422, "program_id"),
        ({"group": "absent"}, 404, "there is no group absent"),
        ({"group": None, "market": None}, 422, "for the events to go to"),
        ({"currency": None}, 422, "needs its currency"),
        ({"client_secret": "(hidden)"}, 422, "give the secret itself"),
    ],
)
async def test_a_faulty_set_up_is_refused(rig, changes, status, cause):
    response = await rig.api.put(PROGRAM, json=rig.setting(**changes))
    assert (response.status_code, cause in response.text) == (status, True)


async def test_both_addresses_must_be_allowed_for_the_tenant(rig, vtn):
    port = vtn.server_port
    runtime = allowing(rig.runtime, f"listed=127.0.0.1:{port}, another=127.0.0.1")
    async with rig_for(runtime, build_gateway(runtime), "listed", vtn) as listed:
        for field in ("url", "token_url"):
            setting = listed.setting(**{field: f"http://127.0.0.1:{port + 1}"})
            assert "STOWATT_ALLOWED_OPENADR" in (await listed.api.put(PROGRAM, json=setting)).text
        await listed.set_up()
        listed.pollers = ProgramPollers(allowing(runtime, "another=127.0.0.1"))
        await listed.poll()
        assert "STOWATT_ALLOWED_OPENADR" in (await listed.status())["last_error"]
    assert vtn.requests == []


async def test_a_hidden_secret_is_kept_but_only_for_the_same_server(rig, vtn):
    assert (await rig.set_up())["client_secret"] == "(hidden)"
    await rig.set_up(client_secret="(hidden)", poll_seconds=30)
    record = await read_record(rig.runtime.store.documents, f"{rig.tenant}/utility")
    assert record.settings.client_secret == LOGIN["client_secret"]
    assert LOGIN["client_secret"] not in hide_passwords_in(record.model_dump_json()) + repr(record)
    moved = rig.setting(client_secret="(hidden)", token_url=f"{vtn.url}/elsewhere")
    assert (await rig.api.put(PROGRAM, json=moved)).status_code == 422


async def test_a_market_has_one_feed_or_program(rig):
    feed = {"feed": {"name": "entsoe", "area": "DE-LU"}}
    await rig.call("PUT", "/v1/prices/fed/feed", feed)
    await rig.set_up()
    for path, body in (
        ("/v1/prices/spot/feed", feed),
        (f"{PROGRAM}-2", rig.setting()),
        (PROGRAM, rig.setting(export_market="fed")),
    ):
        assert (await rig.api.put(path, json=body)).status_code == 409


async def test_a_server_reaches_only_its_own_tenant(rig, connected, vtn):
    async with rig_for(*connected, "neighbour", vtn) as neighbour:
        event = make_event("neighbour/feeder", "IMPORT_CAPACITY_LIMIT", [40], tenant="neighbour")
        vtn.publish(event)
        await rig.set_up()
        await rig.poll()
        assert (await rig.limits(), await neighbour.limits()) == ([40], [])
        assert (await neighbour.api.get(f"{PROGRAM}/events")).status_code == 404
        foreign = rig.setting(market="neighbour/spot")
        assert (await rig.api.put(PROGRAM, json=foreign)).status_code == 422
