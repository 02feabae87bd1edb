"""From a tenant's call to prices in its market, through the gateway and the prices service."""

import asyncio
import time
from contextlib import suppress
from dataclasses import replace

import httpx
import pytest

from stowatt.base.timeline import DAY
from stowatt_cli.platform import running
from stowatt_gateway import app as gateway
from stowatt_prices import app as prices
from stowatt_prices.pollers import Pollers
from stowatt_runtime.access.keys import create_key
from stowatt_runtime.events.feeds import FeedRecord
from tests.integration.calls import ok
from tests.integration.feeds.provider import Reply, awattar_until

pytestmark = pytest.mark.asyncio(loop_scope="module")

AWATTAR = {"name": "awattar", "area": "AT"}
ENTSOE = {"name": "entsoe", "area": "AT"}


@pytest.fixture(scope="module")
def gateway_app(connected):
    return gateway.build(connected[0])


async def client_of(connected, app, tenant):
    headers = {"Authorization": f"Bearer {await create_key(connected[0], tenant)}"}
    transport = httpx.ASGITransport(app)
    return httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1", headers=headers)


async def until(probe):
    async with asyncio.timeout(90):
        while not (result := await probe()):  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    return result


async def test_set_watch_and_remove_a_feed(connected, gateway_app, provider):
    runtime, path = connected[0], "/v1/prices/AT/feed"
    api, other = [await client_of(connected, gateway_app, name) for name in ("fed", "unfed")]
    working = awattar_until(int(time.time()) + 3 * DAY)
    provider.answer = lambda request: (
        Reply(request.target, 503) if request.path == "/api" else working(request)
    )

    async def supplied():
        body = ok(await api.get(path))
        return body["status"]["prices_until"] and await alerts() and ok(await api.get(path))

    async def alerts():
        return await runtime.store.documents.names("active-alerts:fed")

    async def cleared():
        return not await alerts()

    setting = {"feed": ENTSOE, "fallback": AWATTAR}
    assert ok(await api.put(path, json=setting))["status"]["prices_until"] is None
    async with running(runtime, [prices.build(runtime)], gateway=None):
        body = await until(supplied)
        assert setting.items() <= body.items()
        assert body["status"]["feed"]["last_error"].startswith("entsoe: HTTP 503")
        assert body["status"]["fallback"]["last_success"]
        assert await alerts() == ["AT/feed-failed"]
        assert (await other.get(path)).status_code == 404

        ok(await api.delete(path))
        await until(cleared)
    assert (await api.get(path)).status_code == 404
    assert ok(await api.get("/v1/prices/AT"))["intervals"][0]["price_per_kwh"] == 0.05


async def test_a_bad_setting_is_refused_with_its_cause(connected, gateway_app, stranger):
    api = await client_of(connected, gateway_app, "careless")
    with_password = stranger.url.replace("//", "//user:s3cret@")
    for setting, cause in [
        ({"feed": "epex"}, "choose from awattar, comed"),
        ({"feed": "entsoe"}, "area: must be given"),
        ({"feed": AWATTAR | {"area": "FR"}}, "choose from AT, DE-LU"),
        ({"feed": {"name": "octopus", "tariff": "AGILE"}}, "as in E-1R-AGILE"),
        ({"feed": ENTSOE | {"token": "s3cret"}}, "token: is not a known setting"),
        ({"feed": ENTSOE | {"base_url": stranger.url}}, "STOWATT_ALLOWED_FEEDS"),
        ({"feed": ENTSOE | {"base_url": with_password}}, "without a user"),
        ({"feed": ENTSOE, "fallback": "comed"}, "priced in EUR, not USD"),
        ({"feed": ENTSOE, "fallback": ENTSOE}, "must differ"),
    ]:
        response = await api.put("/v1/prices/AT/feed", json=setting)
        assert (response.status_code, "s3cret" in response.text) == (422, False)
        assert cause in response.json()["detail"]
    assert (await api.delete("/v1/prices/AT/feed")).status_code == 404


async def test_only_the_owner_of_a_markets_partition_polls_it(rig, provider):
    runtime, pollers = rig.runtime, Pollers(rig.runtime)
    provider.answer = awattar_until(int(rig.clock.time) + DAY)
    await runtime.emit([record := rig.record(AWATTAR, tenant="owned")])
    partition, idle = runtime.partition(record.key), asyncio.all_tasks()

    def polls():
        return [task for task in asyncio.all_tasks() - idle if "Pollers" in repr(task)]

    async def asked():
        return provider.requests

    await pollers.own(frozenset({1 - partition}))
    assert polls() == []
    await pollers.own(frozenset({partition}))
    assert len(polls()) == 1
    await until(asked)
    await pollers.own(frozenset())
    assert polls() == []


async def test_a_poll_that_swallows_its_cancellation_is_stopped_all_the_same(rig, monkeypatch):
    polling, pollers = asyncio.Event(), Pollers(rig.runtime)

    async def deaf_poll(*_):
        polling.set()
        with suppress(asyncio.CancelledError):
            await asyncio.Event().wait()

    monkeypatch.setattr("stowatt_prices.pollers.poll", deaf_poll)
    await rig.runtime.emit([rig.record(AWATTAR, tenant="deaf")])
    await pollers.own(frozenset({0, 1}))
    await polling.wait()
    await asyncio.wait_for(pollers.own(frozenset()), 30)


async def test_feeds_do_not_run_under_the_stepped_clock(connected):
    runtime = connected[0]
    stepped = replace(runtime, settings=runtime.settings.model_copy(update={"clock": "stepped"}))
    service = prices.build(stepped)
    assert FeedRecord not in service.handlers
    await asyncio.wait_for(service.background(), 30)
