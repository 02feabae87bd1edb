"""Users' own family files, and the options of the `modbus` driver."""

from pathlib import Path

import pytest
import yaml

from stowatt import InputError, Site, load_site
from stowatt.base.plugins import PluginChoice
from stowatt.drivers import DRIVERS, driver_for
from stowatt_cli.site_table import read_site_table
from stowatt_devices.modbus.family import Family
from tests.builders import make_site

ACME = """
title: Acme (synthetic)
registers:
  soc: {address: 0x10, scale: 0.01}
  flow: {address: 17, type: s16, scale: 0.001, sign: -1}
  power: {address: 20, type: s32, scale: 0.001}
  mode: {address: 22}
  timer: {address: 23}
readings: {soc: soc, battery_kw: flow}
hold:
  charge: &steps [timer: $timer, power: $power, mode: 0xAA]
  discharge: *steps
  rest: *steps
release: [mode: 0]
watchdog: {fed_by: mode}
"""
SITE = """
id: a
timezone: UTC
battery: {capacity_kwh: 10, power_kw: 5}
tariff: {currency: EUR, import_price: 0.3}
"""


def driver_of(family, **options):
    return DRIVERS.create(PluginChoice(name="modbus", host="127.0.0.1", family=family, **options))


def test_a_family_file_travels_inside_the_site(tmp_path):
    (tmp_path / "acme.yaml").write_text(ACME)
    (tmp_path / "site.yaml").write_text(SITE + "device: {name: modbus, host: h, family: acme.yaml}")
    sent = load_site(tmp_path / "site.yaml").model_dump_json()
    (tmp_path / "acme.yaml").unlink()
    family = driver_for(Site.model_validate_json(sent)).description
    assert (family.registers["soc"].address, family.hold.rest[-1]) == (16, ("mode", 170))
    with pytest.raises(InputError, match=r"site.yaml, line 6: family: .*acme.yaml: "):
        load_site(tmp_path / "site.yaml")


def test_a_table_names_families_and_meters(tmp_path):
    (tmp_path / "acme.yaml").write_text(ACME)
    (tmp_path / "template.yaml").write_text(SITE + "device: modbus")
    meter = ",".join(f"device.grid_meter{one}" for one in ("", ".host", ".preset", ".topic"))
    (tmp_path / "sites.csv").write_text(
        f"id,control,device.family,device.host,{meter},"
        "device.grid_meter.username,device.grid_meter.password\n"
        "a,,acme.yaml,10.0.0.1,,,,,,\n"
        "b,edge,victron,10.0.0.2,mqtt,10.0.0.3,victron-venus,123456789012,42,1.50\n"
    )
    first, second = read_site_table(tmp_path / "sites.csv", tmp_path / "template.yaml").values()
    assert driver_for(first).description.title == "Acme (synthetic)"
    assert driver_for(second).all_addresses() == [("10.0.0.2", 502), ("10.0.0.3", 1883)]
    options = driver_for(second).grid_meter.options
    assert (options["topic"], options["password"]) == ("123456789012", "1.50")
    assert "1.50" not in repr(second)


def test_the_driver_itself_opens_no_path(tmp_path):
    (tmp_path / "acme.yaml").write_text(ACME)
    for name in (str(tmp_path / "acme.yaml"), str(tmp_path / "acme"), "../families/huawei"):
        with pytest.raises(InputError, match="there is no family named"):
            driver_of(name)


@pytest.mark.parametrize("family", ["goodwe", "sigenergy", "sma", "sungrow", "victron"])
def test_a_family_without_a_watchdog_needs_the_edge_or_an_opt_in(family):
    device = {"name": "modbus", "host": "127.0.0.1", "family": family}
    with pytest.raises(InputError, match="has no watchdog"):
        driver_for(make_site(device=device))
    assert not driver_for(make_site(device=device, control="edge")).has_revert_timer
    assert not driver_for(make_site(device=device | {"allow_no_watchdog": True})).has_revert_timer


def test_a_family_sets_defaults_that_the_site_overrules():
    assert driver_of("solaredge").writes_per_day == 270
    assert driver_of("solaredge", writes_per_day=1000).writes_per_day == 1000
    assert driver_of(yaml.safe_load(ACME) | {"writes_per_day": 50}).writes_per_day == 50
    assert driver_of("kostal").endpoints() == [("127.0.0.1", 1502, 71, False)]
    assert driver_of("kostal", port=502, unit=0).endpoints() == [("127.0.0.1", 502, 0, False)]
    assert driver_of("kostal", watchdog_seconds=90).description.watchdog.seconds == 90
    with pytest.raises(InputError, match="fixed length"):
        driver_of("goodwe", watchdog_seconds=90)


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        ("registers.soc.adress", 1, "family.registers.soc.adress"),
        ("registers.soc.address", True, "should be a number"),
        ("registers.power.address", 65535, "beyond the last address"),
        ("registers.soc.type", "text", "a text needs `words`"),
        ("registers.soc.write_only", True, "readings: soc is write-only"),
        ("registers.soc.exponent", "sf", "no register named sf"),
        ("registers.mode.table", "input", "mode is not a holding register"),
        ("registers.power.flash", True, "give writes_per_day"),
        ("registers.timer.address", 21, r"timer \(u16 at 21\) and power \(s32 at 20\) overlap"),
        ("registers.power.type", "s64", "overlap"),
        ("title", 2024, "title: should be text, so put it in quotes"),
        ("readings.soc", "charge", "no register named charge"),
        ("readings.soc", {"add": "soc", "when": {"mode": {"like": "a*"}}}, "no number takes it"),
        ("hold.charge", [{"timer": "$timer"}, {"mode": 1}], r"no step writes \$power"),
        ("hold.charge", [{"power": "$power", "mode": 1}], "a step writes one register"),
        ("hold.rest", [{"power": 0}], "no step writes mode, which feeds the watchdog"),
        ("hold.rest", [{"mode": 1}], "either `seconds` or a step"),
        ("release", [{"mode": 70000}], "70000 does not fit the u16"),
        ("release", [{"power": "$power"}], r"no register named \$power"),
        ("sets_grid_power", True, "needs readings.grid_kw"),
    ],
)
def test_a_fault_in_a_family_is_named(place, value, cause):
    section = family = yaml.safe_load(ACME)
    *path, last = place.split(".")
    for key in path:
        section = section[key]
    section[last] = value
    with pytest.raises(InputError, match=cause):
        driver_of(family)


def test_the_manuals_example_is_a_family():
    page = (Path(__file__).parents[3] / "docs/operator/device-families.md").read_text()
    example = page.partition("## Your own family")[2].split("```")[1].removeprefix("yaml")
    assert driver_of(yaml.safe_load(example)).has_revert_timer
    assert all(f"[`{name}`]" in page for name in Family.shipped_names())
