"""A reply with a faulty value, and one in the wrong unit."""

import pytest

from stowatt.base.timeline import DAY, HOUR
from stowatt_runtime.events import Alert
from tests.integration.feeds.provider import at, awattar_until, entsoe

pytestmark = pytest.mark.asyncio(loop_scope="module")

TONIGHT = "2026-01-10T23:00Z"


async def test_a_backfill_outlives_a_faulty_value_which_is_asked_for_again(rig, provider):
    hours = range(at(TONIGHT) - 4 * DAY, at(TONIGHT), HOUR)
    record = rig.record({"name": "entsoe", "area": "BE"})
    provider.replay(entsoe(*((hour, "N/A" if hour == hours[5] else 50, 1) for hour in hours)))
    status = await rig.poll(record)
    assert len((await rig.market("2026-01-01T00:00Z", TONIGHT)).prices) == 4 * 95
    assert status.feed.failures == 0
    assert "2026-01-07T04:00:00Z" in status.feed.last_error

    provider.replay(entsoe(*((hour, 50, 1) for hour in hours)))
    await rig.poll(record, "2026-01-10T12:00Z")
    assert len((await rig.market("2026-01-01T00:00Z", TONIGHT)).prices) == 4 * 96


async def test_a_feed_in_the_wrong_unit_raises_an_alert(rig, provider):
    provider.answer = awattar_until(at(TONIGHT), 85_300)
    await rig.poll(rig.record({"name": "awattar", "area": "AT"}))
    assert [alert.code for alert in rig.emitted(Alert)] == ["price-implausible"]
