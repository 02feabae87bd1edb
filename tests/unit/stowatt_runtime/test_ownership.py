"""Which two sites at one address cannot both have their device."""

from datetime import UTC, datetime

import pytest

from stowatt.drivers import Endpoint
from stowatt_runtime.access.ownership import Holding


def holding(site, unit, is_read_only=False):
    endpoint = Endpoint("127.0.0.1", 502, unit, is_read_only)
    return Holding("acme", site, endpoint, datetime(2025, 1, 1, tzinfo=UTC), is_recorded=True)


@pytest.mark.parametrize(
    ("rival", "is_excluded"),
    [(holding("b", 1), True), (holding("b", None), True), (holding("b", 200, True), False)],
)
def test_a_device_with_the_port_to_itself_excludes_its_tenants_other_sites(rival, is_excluded):
    whole_port = holding("a", None)
    assert whole_port.excludes(rival) == rival.excludes(whole_port) == is_excluded
