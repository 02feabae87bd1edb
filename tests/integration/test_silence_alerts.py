"""Alerts about what does not come, on the running platform."""

import time

import pytest

from tests.integration.calls import (
    QUARTER,
    add_site,
    await_json,
    days_ago,
    mean_readings,
    ok,
    post_readings,
)


@pytest.fixture(scope="module")
def client(platform):
    with platform.client("silence") as client:
        yield client


def await_alerts(client, expected):
    def found(body):
        codes = ("meter-silent", "no-readings")
        return {
            (a["subject"], a["code"]): a["message"] for a in body["alerts"] if a["code"] in codes
        }

    return found(await_json(client, "/v1/alerts", lambda body: set(found(body)) == expected))


def test_a_silent_meter_and_a_site_without_readings_have_alerts_until_readings_come(client):
    flat, topic = {"import_price": 0.3}, {"name": "topic"}
    recent = mean_readings((time.time() // QUARTER - 8) * QUARTER, [2] * 8)
    for name in ("sound", "silent", "new"):
        add_site(client, name, tariff=flat)
    add_site(client, "unfed", tariff=flat, device=topic)
    add_site(client, "unwired", tariff=flat, meter={"source": "device"})
    post_readings(client, "sound", recent)
    post_readings(client, "silent", mean_readings(days_ago(23), [2] * 96))

    silent, unfed = ("silent", "meter-silent"), ("unfed", "no-readings")
    messages = await_alerts(client, {silent, unfed, ("unwired", "no-readings")})
    assert time.strftime("since %Y-%m-%dT00:00", time.gmtime(days_ago(22))) in messages[silent]
    assert "meter.source" in messages[unfed]

    for name in ("silent", "unfed"):
        post_readings(client, name, recent)
    ok(client.delete("/v1/sites/unwired"))
    await_alerts(client, set())
    ok(client.delete("/v1/sites/unfed"))
