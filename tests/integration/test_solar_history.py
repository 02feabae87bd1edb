"""The counts of solar that the platform keeps, in a real Redis."""

import numpy as np
import pytest
from redis.asyncio import Redis

from stowatt.base.timeline import DAY, Timeline, to_datetime
from stowatt_runtime.events import SiteRecord, Telemetry
from stowatt_runtime.events.meters import KEPT_DAYS
from stowatt_runtime.store.sites import SiteState
from stowatt_runtime.store.solar import SolarHistory
from tests.builders import MONDAY, at, make_site

START = at(MONDAY)


async def test_reports_in_any_order_give_each_intervals_means_and_old_days_go(redis, tmp_path):
    site = make_site(pv={"curtailable": True}, meter={"interval_minutes": 60})
    state = SiteState(SiteRecord.after(None, "acme", site, to_datetime(START)), site, {})

    async def report(*rows):
        reports = [
            Telemetry(
                tenant="acme",
                site=site.id,
                time=to_datetime(START + 3600 * hour),
                pv_kwh=pv,
                curtailed_kwh=held,
            )
            for hour, pv, held in rows
        ]
        await history.record_reports({state.key: state}, {state.key: reports})

    async with Redis.from_url(redis) as client:
        history = SolarHistory(client, f"solar-{tmp_path.name}")
        assert await history.read(state) is None
        await report((1, 14, 2), (0.5, 99, 9), (2, 20, 5))
        # A second delivery, a count that starts again, and a long silence.
        await report((-1, 7, 1), (0, 10, 1), (1, 14, 2), (3, 1, 0), (4, 3, 1), (9, 8, 1))
        pv_kw, curtailed_kw = (await history.read(state)).on(Timeline(START - 7200, 60, 7))
        assert pv_kw == pytest.approx([np.nan, 3, 4, 6, np.nan, 2, np.nan], nan_ok=True)
        assert curtailed_kw == pytest.approx([0, 0, 1, 3, 0, 1, 0])

        await report((24 * (KEPT_DAYS + 1), 9, 1))
        assert (await history.read(state)).times.tolist() == [START + (KEPT_DAYS + 1) * DAY]
