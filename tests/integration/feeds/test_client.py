"""The bounds on every request: time, size, address, rate, and where a token may go."""

import asyncio
import gzip
import logging

import pytest

from stowatt.base.errors import InputError
from stowatt_prices import client, quota
from stowatt_runtime.feeds import FeedError
from tests.integration.feeds.provider import Reply, acknowledgement, at, octopus

pytestmark = pytest.mark.asyncio(loop_scope="module")

DAY = "2026-01-09T23:00Z", "2026-01-10T23:00Z"
AGILE = "E-1R-AGILE-24-10-01-C"
PACKED = {"Content-Encoding": "gzip"}
TOO_LARGE = b" " * (client.MOST_REPLY_BYTES + 1)


async def get(rig, path="prices", name="awattar", **options):
    return await rig.client(name, area="AT", **options)[1].get(path)


def redirect(url):
    return Reply(status=302, headers={"Location": url})


async def test_a_packed_reply_is_unpacked(rig, provider):
    provider.replay(Reply(gzip.compress("Öl".encode()), headers=PACKED))
    assert await get(rig) == "Öl".encode()


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (Reply(TOO_LARGE), "larger than the limit of 8,388,608 bytes"),
        (Reply(gzip.compress(TOO_LARGE), headers=PACKED), "larger than the limit"),
        (Reply("{", headers={"Content-Length": "500"}), "RemoteProtocolError"),
        (Reply("not packed", headers=PACKED), "decompressing"),
        (redirect("/prices"), "did not end after 60 requests"),
    ],
)
async def test_a_broken_reply_is_a_failure(rig, provider, reply, cause):
    provider.replay(reply)
    with pytest.raises(FeedError, match=cause):
        await get(rig)


async def test_a_reply_that_stalls_times_out(rig, provider, monkeypatch):
    monkeypatch.setattr(client, "REPLY_SECONDS", 0.1)
    provider.replay(Reply("{", stalls=True))
    with pytest.raises(FeedError, match=r"no whole reply within 0\.1 s"):
        await get(rig)


async def test_addresses_links_and_redirects_keep_to_the_allow_list(
    rig, provider, mirror, stranger
):
    mirror.replay("mirrored")
    provider.replay(
        redirect(mirror.url), redirect(stranger.url), octopus(at(DAY[0]), 1, stranger.url)
    )
    assert await get(rig, "allowed") == b"mirrored"
    assert await get(rig, base_url=f"{mirror.url}/below") == b"mirrored"
    assert mirror.requests[-1].path == "/below/prices"

    for attempt in (
        get(rig, "redirected"),
        rig.fetch("octopus", *DAY, tariff=AGILE),
        get(rig, base_url=stranger.url),
    ):
        with pytest.raises(InputError, match="STOWATT_ALLOWED_FEEDS"):
            await attempt
    assert stranger.requests == []


async def test_the_token_goes_to_the_deployments_address_alone(rig, provider, mirror):
    provider.answer = lambda request: redirect(mirror.url + request.target)
    with pytest.raises(FeedError, match="where its token may not go"):
        await get(rig, name="entsoe")

    mirror.replay("mirrored")
    await get(rig, name="entsoe", base_url=mirror.url)
    assert [request.query for request in mirror.requests] == [{}]


@pytest.mark.parametrize(
    "echo",
    [
        lambda request: Reply(f"<p>No such page: {request.target}</p>"[-150:], 404),
        lambda request: acknowledgement("x" * 280 + request.query["securityToken"]),
        lambda request: redirect(request.target),
    ],
)
async def test_a_token_that_the_provider_repeats_reaches_no_log_or_event(
    rig, provider, caplog, echo
):
    provider.answer = echo
    with caplog.at_level(logging.DEBUG, "httpx"), caplog.at_level(logging.DEBUG, "httpcore"):
        status = await rig.poll(rig.record({"name": "entsoe", "area": "BE"}))

    assert status.feed.failures == 1
    assert "securityToken=REDACTED" in caplog.text
    events = "".join(event.model_dump_json() for event in rig.runtime.events)
    assert "0a1b2c3d" in provider.requests[0].target
    assert "0a1b2c3d" not in caplog.text + events


@pytest.mark.parametrize(
    ("status", "wish", "seconds"),
    [
        (429, "900", 900),
        (503, "Sat, 10 Jan 2026 10:00:00 GMT", 3600),
        (429, "soon", 600),
        (429, "9" * 400, 86_400),
    ],
    ids=["seconds", "date", "unreadable", "endless"],
)
async def test_retry_after_holds_back_every_market(rig, provider, status, wish, seconds):
    provider.replay(Reply(status=status, headers={"Retry-After": wish}), "prices")
    began = rig.clock.time
    with pytest.raises(FeedError, match=f"HTTP {status}") as refusal:
        await get(rig)
    assert refusal.value.retry_at == began + seconds

    rig.clock.time = began + seconds - 1
    with pytest.raises(FeedError, match="rate limit"):
        await get(rig, "another-market")
    rig.clock.time = began + seconds
    assert await get(rig, "another-market") == b"prices"
    assert len(provider.requests) == 2


async def test_the_rate_limit_is_shared_and_slides(rig, provider, monkeypatch):
    monkeypatch.setattr(quota, "LONGEST_WAIT_SECONDS", 1)
    provider.replay("prices")
    for market in ("one", "two"):
        await get(rig, market, "energy-charts")
    with pytest.raises(FeedError, match="no request before 2026-01-10T09:01:00Z"):
        await get(rig, "three", "energy-charts")
    assert len(provider.requests) == 2

    rig.clock.time += 59.9  # Near enough to wait for.
    assert await get(rig, "three", "energy-charts") == b"prices"


async def test_markets_that_ask_the_same_share_one_request(rig, provider):
    provider.replay("first", "second")
    assert await asyncio.gather(*(get(rig) for _ in range(20))) == [b"first"] * 20
    rig.clock.time += 900
    assert await get(rig) == b"second"
