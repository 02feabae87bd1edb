"""What the agent tells an installer."""

import logging
import ssl
from contextlib import closing

import pytest
from websockets.datastructures import Headers
from websockets.exceptions import InvalidStatus
from websockets.http11 import Response

from stowatt_edge.clock import Machine, SiteClock
from stowatt_edge.dial import why_unreachable
from stowatt_edge.driving import Driving
from stowatt_edge.orders import StandingOrders
from stowatt_edge.state import State
from stowatt_runtime.edge_protocol import Orders
from tests.builders import MONDAY, at, site_fields
from tests.mocks import vendors
from tests.mocks.modbus_server import serving

NOW = at(MONDAY)
DEVICE = {"name": "modbus", "family": "sungrow", "host": "127.0.0.1"}


@pytest.fixture
def orders(tmp_path):
    with closing(State(tmp_path)) as state:
        yield StandingOrders(state, SiteClock(Machine.stepped(lambda: NOW), None))


async def test_it_logs_each_change_of_what_it_does_once(orders, caplog):
    caplog.set_level(logging.INFO, "stowatt_edge.driving")
    driving = Driving(orders, "127.0.0.1", None)
    stop = {"tenant": "acme", "kind": "stop", "scope": "tenant", "time": NOW}
    async with serving(vendors.Sungrow(lambda: NOW)) as mock:
        for news in (
            {"site": site_fields()},
            {"site": site_fields(control="edge")},
            {"site": site_fields(control="edge", device=DEVICE | {"port": mock.port})},
            {"commands": [stop]},
        ):
            orders.take(Orders(time=NOW, tenant="acme", **news))
            await driving.step(NOW, 5)
            await driving.step(NOW, 5)
        await driving.close(NOW, release=False)
    assert [one.message for one in caplog.records if one.name == "stowatt_edge.driving"] == [
        "site test has `control: central`, so the agent waits",
        "site test has no device, so the agent waits",
        "site test is in the mode safe-mode",
        "site test is in the mode stopped",
    ]


@pytest.mark.parametrize(("allowed", "shown"), [("", "empty"), ("127.0.0.*", "'127.0.0.*'")])
async def test_a_refused_address_points_to_the_agents_own_list(orders, allowed, shown):
    async with serving(vendors.Sungrow(lambda: NOW)) as mock:
        site = site_fields(control="edge", device=DEVICE | {"port": mock.port})
        orders.take(Orders(time=NOW, tenant="acme", site=site))
        seen = await Driving(orders, allowed, None).step(NOW, 5)
    assert f"At the site, add it to STOWATT_ALLOWED_DEVICES, which is {shown}," in seen.error


def answered(status):
    return InvalidStatus(Response(status, "", Headers()))


def test_a_failed_dial_names_the_setting_to_check():
    assert "without /v1" in why_unreachable(answered(403))
    assert "STOWATT_URL" not in why_unreachable(answered(502))
    assert "speaks no TLS" in why_unreachable(ssl.SSLError(1, "[SSL: WRONG_VERSION_NUMBER]"))
    assert "STOWATT_CA_FILE" in why_unreachable(ssl.SSLCertVerificationError(1, "self-signed"))
    assert why_unreachable(TimeoutError()) == "no answer in time"
