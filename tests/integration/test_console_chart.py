"""The chart of a site, whose earlier plans come back from Kafka."""

import pytest

from stowatt.base.timeline import DAY, HOUR
from tests.builders import MONDAY, at, site_fields
from tests.integration.calls import await_json, ok
from tests.integration.gateway import lone_gateway
from tests.plans import issued

NOW = at(MONDAY) + 2 * DAY
PRESENT = 24
"""The chart's interval that begins now."""


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, kafka, redis):
    with lone_gateway(tmp_path_factory.mktemp("chart"), kafka, redis, clock="stepped") as running:
        yield running


def with_site(gateway, tenant, since, **changes):
    gateway.call(gateway.runtime.clock.set, since)
    api = gateway.client(tenant)
    ok(api.post("/v1/sites", json=site_fields(meter={"interval_minutes": 60}, **changes)))
    return api


def test_past_intervals_show_what_was_planned_then_for_this_tenant_alone(gateway):
    api, other = (with_site(gateway, tenant, NOW) for tenant in ("acme", "rival"))
    gateway.emit(
        issued([1, 2, 9, 9], NOW - 3 * HOUR, load_kw=[7, None, 7, 7], soc=[0.1, 0.2, 0.9, 0.9]),
        issued([8] * 5, NOW - 4 * HOUR, tenant="rival"),
        issued([3, 4], NOW - HOUR, revision=2),
    )
    around = slice(PRESENT - 4, PRESENT + 2)
    path = "/v1/sites/test/chart"
    chart = await_json(api, path, lambda chart: chart["planned_kw"][PRESENT - 3])
    assert chart["planned_kw"][around] == [None, 1, 2, 3, 4, None]
    assert chart["planned_soc"][around] == [None, 0.1, 0.2, 0.5, 0.5, None]
    assert chart["forecast_kw"][around] == [None, 7, None, 6, 6, None]
    assert set(chart["battery_kw"]) == set(chart["import_per_kwh"]) == {None}

    gateway.emit(issued([5, 6], NOW, revision=3))
    assert ok(api.get(path))["planned_kw"][around] == [None, 1, 2, 3, 5, 6]
    assert set(ok(other.get(path))["planned_kw"]) == {None, 8}


def test_each_interval_has_the_price_of_the_tariff_in_force_then(gateway):
    api = with_site(gateway, "mover", NOW - 2 * DAY, tariff={"import_price": 0.3})
    gateway.call(gateway.runtime.clock.set, NOW)
    ok(api.patch("/v1/sites/test", json={"tariff": {"import_price": 0.4}}))
    assert ok(api.get("/v1/sites/test/chart"))["import_per_kwh"] == [0.3] * 24 + [0.4] * 24


def test_today_is_the_fleets_own_day_and_real_data_is_not_called_synthetic(gateway):
    api = with_site(gateway, "west", NOW, timezone="America/Denver")
    calendar = ok(api.get("/v1/fleet/calendar"))
    assert (calendar["today"], calendar["synthetic"]) == ("2024-01-09", False)
