"""Only text is compared here; nothing is looked up or contacted."""

from contextlib import nullcontext

import pytest

from stowatt import InputError
from stowatt_runtime.access.allow_list import check_address

ALLOWED = "127.0.1.0/24:502, [::1]:500-510, *.plant.test, bench.test"


@pytest.mark.parametrize(
    ("host", "port"), [("127.0.1.9", 502), ("::1", 505), ("a.Plant.test", 1), ("bench.test", 80)]
)
def test_a_listed_address_passes(host, port):
    assert check_address(host, port, ALLOWED, "SETTING") is None


@pytest.mark.parametrize(
    ("host", "port"),
    [
        ("127.0.1.9", 503),
        ("127.0.2.9", 502),
        ("::1", 511),
        ("myplant.test", 1),
        ("2130706697", 502),
    ],
)
def test_any_other_is_refused_with_the_setting(host, port):
    with pytest.raises(InputError, match="allow-list, SETTING"):
        check_address(host, port, ALLOWED, "SETTING")


def test_an_entry_may_be_for_one_tenant():
    allowed = "acme=127.0.1.0/24:502, bolt = [::1]:502, bench.test"
    for host, tenants in {"127.0.1.9": {"acme"}, "::1": {"bolt"}}.items():
        for tenant in ("acme", "bolt", "other", None):
            check_address("bench.test", 502, allowed, "SETTING", tenant)
            with nullcontext() if tenant in tenants else pytest.raises(InputError):
                check_address(host, 502, allowed, "SETTING", tenant)


@pytest.mark.parametrize("host", ["127.0.2.9\0.plant.test", "::1%.plant.test"])
def test_an_address_cannot_borrow_an_allowed_ending(host):
    with pytest.raises(InputError, match="allow-list"):
        check_address(host, 1, ALLOWED, "SETTING")
