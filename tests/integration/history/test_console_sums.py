"""A group's and the fleet's charts, from Redis and from the table."""

import pytest

from stowatt.base.timeline import DAY, HOUR
from tests.integration.calls import add_site, ok
from tests.integration.history.rig import TODAY, span, upload_load
from tests.integration.history.test_writing import FLAT


def test_power_is_summed_over_the_sites_that_are_known(rig, api):
    ok(api.post("/v1/groups", json={"id": "feeder", "import_limit_kw": 40}))
    add_site(api, "a", tariff=FLAT, group="feeder")
    add_site(api, "b", tariff=FLAT, group="feeder", meter={"interval_minutes": 60})
    add_site(api, "c", tariff=FLAT)
    starts = TODAY - 100 * DAY, TODAY - DAY
    for start in starts:
        upload_load(api, "a", start, [1, 2, 3, 4] * 3)
        upload_load(api, "b", start, [10, 20], seconds=HOUR)
        upload_load(api, "c", start, [100] * 4)
    rig.written()

    for start in starts:
        chart = ok(api.get("/v1/groups/feeder/chart", params=span(start, start + 4 * HOUR)))
        assert chart["grid_kw"] == [11, 12, 13, 14, 21, 22, 23, 24, 1, 2, 3, 4, *[None] * 4]
        assert chart["settled_sites"][::4] == [2, 2, 1, 0]
        assert set(chart["import_limit_kw"]) == {40}
    hourly = ok(api.get("/v1/fleet/chart", params=span(starts[0], TODAY)))
    assert (hourly["minutes"], hourly["load_kw"][:4]) == (60, [112.5, 22.5, 2.5, None])

    group, own = (
        ok(api.get(f"/v1/{path}/ledger?from=2026-01-01&to=2026-07-01"))["totals"]["EUR"]
        for path in ("groups/feeder", "sites/a")
    )
    assert group["baseline_cost"] == pytest.approx(own["baseline_cost"] * (7.5 + 30) / 7.5)


def test_too_much_to_sum_is_refused_with_the_limit(api):
    for name in "abc":
        add_site(api, name, tariff=FLAT)
    refusal = api.get("/v1/fleet/chart", params=span(TODAY - 7000 * DAY, TODAY))
    assert "3 sites is charted for up to 6,666 days" in refusal.json()["detail"]
