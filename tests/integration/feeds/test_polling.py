"""When a provider is asked, what is published, and whose prices win."""

import numpy as np
import pytest

from stowatt.base.series import PriceSeries
from stowatt.base.timeline import HOUR, to_text
from stowatt_prices.uploads import take_uploads
from stowatt_runtime.events import Alert, Prices, PriceUpload
from tests.integration.feeds.provider import Reply, at, awattar_until, comed

pytestmark = pytest.mark.asyncio(loop_scope="module")

AWATTAR = {"name": "awattar", "area": "AT"}
# The clock starts on the morning of 10 January. Vienna's days end at 23:00 UTC.
TODAY = "2026-01-09T23:00Z", "2026-01-10T23:00Z"
TOMORROW = "2026-01-10T23:00Z", "2026-01-11T23:00Z"
TONIGHT, NEXT_NIGHT = at(TODAY[1]), at(TOMORROW[1])
DOWN = Reply("Bad Gateway", 502)


def published(rig):
    return [
        (int(one.start.timestamp()), one.price_per_kwh)
        for prices in rig.emitted(Prices)
        for one in prices.intervals
    ]


def hours(start, end, price):
    return [(time, price) for time in range(start, end, HOUR)]


def alerts(rig):
    return [(alert.code, alert.active) for alert in rig.emitted(Alert)]


def with_fallback(rig, mirror):
    return rig.record(AWATTAR, AWATTAR | {"base_url": mirror.url})


async def upload(rig, start, minutes, price, source="upload", currency="EUR"):
    prices = PriceSeries(np.array([start]), np.array([minutes]), np.array([price]), currency)
    await take_uploads(rig.runtime, list(PriceUpload.split("acme", "spot", prices, source=source)))


async def test_a_day_of_polls(rig, provider):
    record = rig.record(AWATTAR)
    provider.answer = awattar_until(TONIGHT)
    await rig.poll(record)
    assert published(rig) == hours(at("2025-12-05T23:00Z"), TONIGHT, 0.05)

    for time, requests in (("09:30", 1), ("12:59", 1), ("13:00", 2), ("13:14", 2), ("13:15", 3)):
        status = await rig.poll(record, f"2026-01-10T{time}Z")
        assert (len(provider.requests), published(rig), alerts(rig)) == (requests, [], [])
    assert status.feed.last_error is None

    corrected = TONIGHT - HOUR
    provider.answer = awattar_until(NEXT_NIGHT, lambda time: 70 if time == corrected else 50)
    await rig.poll(record, "2026-01-10T13:30Z")
    assert published(rig) == [(corrected, 0.07), *hours(TONIGHT, NEXT_NIGHT, 0.05)]

    await rig.poll(record, "2026-01-11T12:00Z")
    assert (len(provider.requests), rig.runtime.events) == (4, [])


async def test_an_outage_backs_off_raises_one_alert_and_is_backfilled(rig, provider):
    record = rig.record(AWATTAR)
    provider.answer = awattar_until(TONIGHT)
    await rig.poll(record)

    provider.replay(DOWN)
    raised = []
    for time, following in (("13:00", "13:15"), ("13:15", "13:45"), ("13:30", "13:45")):
        status = await rig.poll(record, f"2026-01-10T{time}Z")
        assert f"{status.feed.next_poll:%H:%M}" == following
        raised += rig.emitted(Alert)
    assert len(provider.requests) == 3
    assert [alert.message for alert in raised] == ["awattar: HTTP 502 Bad Gateway"]

    provider.answer = awattar_until(at("2026-01-14T23:00Z"))
    status = await rig.poll(record, "2026-01-14T08:00Z")
    assert published(rig) == hours(TONIGHT, at("2026-01-14T23:00Z"), 0.05)
    assert alerts(rig) == [("feed-failed", False)]
    assert (status.feed.failures, status.feed.last_error) == (0, raised[0].message)


async def test_retry_after_outlasts_the_back_off(rig, provider):
    provider.replay(Reply(status=429, headers={"Retry-After": "7200"}))
    status = await rig.poll(rig.record(AWATTAR))
    assert to_text(status.feed.next_poll.timestamp()) == "2026-01-10T11:00:00Z"


async def test_a_gap_in_the_past_is_asked_for_seldom(rig, provider):
    record, hole = rig.record(AWATTAR), at("2026-01-02T10:00Z")
    provider.answer = awattar_until(TONIGHT, lambda time: None if time == hole else 50)
    await rig.poll(record)
    provider.answer = awattar_until(TONIGHT)
    await rig.poll(record, "2026-01-10T11:59Z")
    assert len(provider.requests) == 1

    await rig.poll(record, "2026-01-10T12:00Z")
    assert published(rig) == [(hole, 0.05)]
    assert provider.requests[1].query["start"] == f"{at('2026-01-01T23:00Z')}000"


async def test_the_feed_replaces_its_fallback_and_publishes_only_differences(rig, provider, mirror):
    record = with_fallback(rig, mirror)
    provider.answer = awattar_until(TONIGHT)
    mirror.answer = awattar_until(NEXT_NIGHT, 60)
    await rig.poll(record)
    assert mirror.requests == []

    provider.replay(DOWN)
    await rig.poll(record, "2026-01-10T13:00Z")
    assert published(rig) == hours(TONIGHT, NEXT_NIGHT, 0.06)  # Today's stay the feed's.
    revision = (await rig.market(*TOMORROW)).revision

    provider.answer = awattar_until(NEXT_NIGHT, lambda time: 50 if time <= TONIGHT else 60)
    await rig.poll(record, "2026-01-10T13:15Z")
    assert published(rig) == [(TONIGHT, 0.05)]
    assert (await rig.market(*TOMORROW)).revision == revision + 1

    await rig.poll(record, "2026-01-10T19:00Z")
    assert (len(provider.requests), len(mirror.requests)) == (3, 1)


async def test_a_feed_that_is_two_hours_late_has_failed(rig, provider, mirror):
    record = with_fallback(rig, mirror)
    provider.answer, mirror.answer = awattar_until(TONIGHT), awattar_until(NEXT_NIGHT)
    await rig.poll(record, "2026-01-10T14:45Z")
    assert (alerts(rig), mirror.requests) == ([], [])

    status = await rig.poll(record, "2026-01-10T15:00Z")
    assert "no prices up to 2026-01-11T23:00:00Z" in status.feed.last_error
    assert alerts(rig) == [("feed-failed", True)]
    assert published(rig) == hours(TONIGHT, NEXT_NIGHT, 0.05)


async def test_a_fallbacks_alert_ends_when_it_is_no_longer_needed(rig, provider, mirror):
    record = with_fallback(rig, mirror)
    provider.replay(DOWN)
    mirror.replay(DOWN)
    await rig.poll(record)
    assert alerts(rig) == [("feed-failed", True), ("fallback-failed", True)]

    provider.answer = awattar_until(TONIGHT)
    await rig.poll(record, "2026-01-10T09:15Z")
    assert alerts(rig) == [("feed-failed", False), ("fallback-failed", False)]


async def test_a_users_correction_outranks_the_feed(rig, provider):
    await upload(rig, TONIGHT - HOUR, 15, 0.99)
    provider.answer = awattar_until(TONIGHT)
    await rig.poll(rig.record(AWATTAR))

    last_hour = (await rig.market("2026-01-10T22:00Z", TODAY[1])).prices
    assert (last_hour.minutes.tolist(), last_hour.values.tolist()) == ([15, 45], [0.99, 0.05])


async def test_a_fallbacks_record_that_arrives_late_changes_nothing(rig):
    await upload(rig, TONIGHT, 60, 0.05, "feed")
    await upload(rig, TONIGHT, 15, 0.06, "fallback")
    assert published(rig) == [(TONIGHT, 0.05)]
    assert (await rig.market(*TOMORROW)).prices.values.tolist() == [0.05]


async def test_a_new_setting_replaces_recent_prices_and_leaves_the_past(rig, provider, mirror):
    provider.answer, mirror.answer = awattar_until(TONIGHT), awattar_until(TONIGHT, 60)
    await rig.poll(rig.record(AWATTAR))
    await rig.poll(rig.record(AWATTAR | {"base_url": mirror.url}))
    assert published(rig) == hours(at("2026-01-08T23:00Z"), TONIGHT, 0.06)


async def test_tenants_share_a_request_and_keep_their_own_prices(rig, provider):
    provider.answer = awattar_until(TONIGHT)
    for tenant in ("acme", "other"):
        assert len((await rig.market(*TODAY, tenant)).prices) == 0
        await rig.poll(rig.record(AWATTAR, tenant=tenant))
        assert len((await rig.market(*TODAY, tenant)).prices) == 24
    assert len(provider.requests) == 1


async def test_pages_before_a_failure_are_kept(rig, provider):
    provider.replay(comed({at("2026-01-10T08:55Z"): 3}), DOWN)
    status = await rig.poll(rig.record("comed"))
    assert (published(rig), status.feed.failures) == ([(at("2026-01-10T08:50Z"), 0.03)], 1)


async def test_comed_is_followed_price_by_price_despite_its_holes(rig, provider):
    record, known = rig.record("comed"), {at("2026-01-10T08:55Z"): 3}
    provider.answer = lambda _: comed(known)
    await rig.poll(record)
    requests = len(provider.requests)

    known[at("2026-01-10T09:00Z")] = 4
    status = await rig.poll(record, "2026-01-10T09:05Z")
    assert published(rig) == [(at("2026-01-10T08:55Z"), 0.04)]
    assert (len(provider.requests), status.feed.last_error) == (requests + 1, None)


async def test_another_currency_is_refused(rig, provider):
    await upload(rig, TONIGHT, 60, 1.0, currency="SEK")
    provider.answer = awattar_until(TONIGHT)
    status = await rig.poll(rig.record(AWATTAR))
    assert "priced in SEK, not EUR" in status.feed.last_error
    assert published(rig) == []


async def test_a_missing_token_names_its_setting(rig, provider, monkeypatch):
    monkeypatch.delenv("STOWATT_ENTSOE_TOKEN")
    status = await rig.poll(rig.record({"name": "entsoe", "area": "BE"}))
    assert "set STOWATT_ENTSOE_TOKEN" in status.feed.last_error
    assert provider.requests == []
