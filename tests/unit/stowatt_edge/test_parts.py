from contextlib import closing

import pytest

from stowatt.base.timeline import to_datetime
from stowatt_edge.clock import Machine, SiteClock
from stowatt_edge.counters import counted, with_counters
from stowatt_edge.line import pause_seconds
from stowatt_edge.orders import Identity, StandingOrders
from stowatt_edge.state import State
from stowatt_runtime.edge_protocol import Orders
from stowatt_runtime.events import Telemetry
from tests.builders import MONDAY, at, make_site, site_fields

NOW = at(MONDAY)


def totals(*looks):
    """The counters in the last of these looks, each its seconds and its fields."""
    counters, battery = None, make_site(battery={"discharge_efficiency": 0.9}).battery
    for seconds, fields in looks:
        seen = Telemetry(tenant="acme", site="test", time=to_datetime(NOW + seconds), **fields)
        counters = counted(counters, seen, battery, 5)
    shown = with_counters(seen, counters)
    return shown.charged_kwh, shown.discharged_kwh


def test_a_device_without_counters_gets_some():
    looks = [(5 * n, {"battery_kw": 3.6 if n <= 10 else -1.8}) for n in range(21)]
    assert totals(*looks) == pytest.approx((1.05, 1.025))


def test_they_bridge_a_silence_by_the_charge():
    looks = [(0, {"battery_kw": 5, "soc": 0.5}), (3600, {"battery_kw": 5, "soc": 0.3})]
    assert totals(*looks) == pytest.approx((1, 1 + 2 * 0.9))


def test_a_site_never_switches_between_its_own_counters_and_the_devices():
    without, lifetime = (
        {"battery_kw": 0},
        {"battery_kw": 0, "charged_kwh": 900, "discharged_kwh": 800},
    )
    assert totals((0, without), (5, lifetime)) == (1, 1)
    assert totals((0, lifetime), (5, without)) == (None, None)
    assert totals((0, lifetime), (5, without), (10, lifetime)) == (900, 800)


def test_pauses_spread_over_a_bound_that_doubles():
    for failures, bound in ((0, 2), (3, 16), (10_000, 60)):
        pauses = [pause_seconds(failures, 60) for _ in range(500)]
        assert 0 <= min(pauses) < 0.2 * bound
        assert 0.8 * bound < max(pauses) <= bound


async def test_a_damaged_state_is_set_aside(tmp_path):
    (tmp_path / "state.sqlite").write_bytes(b"not a database" * 100)
    with closing(State(tmp_path)) as state:
        state.put("identity", Identity(instance="anew"))
        await state.save()
    with closing(State(tmp_path)) as state:
        assert state.get("identity", Identity).instance == "anew"
    assert (tmp_path / "state.damaged").read_bytes().startswith(b"not a database")


def test_settings_from_a_later_release_keep_no_stop_out_and_an_old_clearing_lifts_none(tmp_path):
    stop = {"tenant": "acme", "kind": "stop", "scope": "tenant", "time": NOW, "novelty": 1}
    with closing(State(tmp_path)) as state:
        orders = StandingOrders(state, SiteClock(Machine.stepped(lambda: NOW), None))
        orders.take(Orders(time=NOW, tenant="acme", site=site_fields()))
        orders.take(Orders(time=NOW, site=site_fields(novelty=1), commands=[stop]))
        assert "its settings: novelty" in orders.trouble
        for commands in ([], [stop | {"time": NOW - 1, "active": False}]):
            orders.take(Orders(time=NOW, commands=commands))
        assert [one.kind for one in orders.at("acme", orders.site, NOW)] == ["stop"]
