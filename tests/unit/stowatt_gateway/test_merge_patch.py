import pytest

from stowatt import InputError
from stowatt_gateway.merge_patch import idle_nulls, patched
from tests.builders import make_site

TARIFF = {
    "name": "Old",
    "demand_rate_per_kw": 12,
    "fixed_charge": {"amount": 2, "per": "day"},
    "export_price": {"market": "spot", "factor": 0.5},
}
DEVICE = {"name": "sunspec", "host": "127.0.0.1", "unit": 3, "writes_per_day": 100}
FIELDS = {"tariff": TARIFF, "device": DEVICE, "group": "north"}
SITE = make_site(**FIELDS)


@pytest.mark.parametrize(
    ("patch", "changed"),
    [
        ({}, {}),
        ({"tariff": {"name": "New"}}, {"tariff": TARIFF | {"name": "New"}}),
        ({"tariff": {"name": None}}, {"tariff": TARIFF | {"name": None}}),
        ({"tariff": {"fixed_charge": None}}, {"tariff": TARIFF | {"fixed_charge": None}}),
        (
            {"tariff": {"name": "New", "fixed_charge": {"amount": 3}}},
            {"tariff": TARIFF | {"name": "New", "fixed_charge": {"amount": 3, "per": "day"}}},
        ),
        ({"group": None, "device": None}, {"group": None, "device": None}),
        ({"device": {"name": "sunspec", "unit": 4}}, {"device": DEVICE | {"unit": 4}}),
        ({"device": {"name": "topic"}}, {"device": {"name": "topic", "writes_per_day": 100}}),
        ({"strategy": "idle"}, {"strategy": "idle"}),
    ],
)
def test_only_what_a_patch_names_changes(patch, changed):
    assert patched(SITE, patch) == make_site(**FIELDS | changed)


def test_a_tariff_preset_is_not_hidden_by_the_old_tariff():
    preset = {"preset": "pge-tou-2014", "fixed_charge": 7}
    expected = SITE.tariff.model_validate(preset)
    assert patched(SITE, {"tariff": preset}).tariff == expected


def test_a_battery_preset_is_not_hidden_by_the_old_ratings():
    battery = patched(SITE, {"battery": {"preset": "nas", "min_soc": 0.2}}).battery
    assert (battery.capacity_kwh, battery.min_soc, battery.price_per_kwh) == (10, 0.2, 256)
    assert battery.charge_efficiency == pytest.approx(0.9)


def test_an_unknown_plugin_is_named():
    with pytest.raises(InputError, match="no strategy named 'clever'"):
        patched(SITE, {"strategy": {"name": "clever"}})


def test_a_misspelt_null_in_a_new_section_is_warned_of():
    patch = {"pv": {"curtailble": None, "curtailable": None}, "device": {"unit": None}}
    [warning] = idle_nulls(SITE, patched(SITE, patch), patch)
    assert "no pv.curtailble," in warning
