"""The sentence on what a battery is doing, the plans of the past, and the demo's browser."""

import sys

import pytest

from stowatt.base.timeline import DAY, HOUR, to_datetime
from stowatt_cli.commands.demo import is_at_desktop
from stowatt_gateway.console.explanation import explain
from stowatt_gateway.console.past_plans import overlay
from stowatt_runtime.events import Telemetry
from tests.builders import MONDAY, at, make_site
from tests.plans import issued

START = at(MONDAY)
NOW = START + 600
DEVICE = {"name": "sunspec", "host": "127.0.0.1"}
SITE = make_site(device=DEVICE, timezone="Europe/Berlin")
CYCLE = issued([5, 0, -3, -5], import_per_kwh=[0.1, 0.2, 0.3, 0.4])


def seen(setpoint_kw, load_kw=6, **fields):
    usual = {"mode": "schedule", "soc": 0.5, "battery_kw": setpoint_kw, "time": to_datetime(NOW)}
    usual["grid_kw"] = load_kw + (setpoint_kw or 0)
    return Telemetry(tenant="acme", site="test", setpoint_kw=setpoint_kw, **usual | fields)


@pytest.mark.parametrize(
    ("telemetry", "schedule", "ending"),
    [
        (
            seen(5),
            CYCLE,
            "charging at 5.0 kW because power costs 0.100 EUR/kWh now and 0.400 at 04:00, "
            "when it is to discharge",
        ),
        (
            seen(-5),
            issued([-5, 5], import_per_kwh=[0.4, 0.1], estimated_prices=[1]),
            "discharging at 5.0 kW because power costs 0.400 EUR/kWh now and an estimated 0.100 "
            "at 02:00, when it is to recharge",
        ),
        (seen(2, load_kw=-2), CYCLE, "charging at 2.0 kW to store the site's own surplus"),
        (seen(5), issued([5, -5]), "charging at 5.0 kW to be ready to discharge at 02:00"),
        (seen(5), issued([5]), "charging at 5.0 kW as the optimal strategy has planned"),
        (
            seen(-2, limited_by="grid-band"),
            issued([0], grid_cap_kw=[4]),
            "discharging at 2.0 kW to hold the site's import near 4.0 kW",
        ),
        (
            seen(-2),
            issued([-2], group="north", import_share_kw=[4]),
            "discharging at 2.0 kW to keep group north within its limit",
        ),
        (
            seen(-2, load_kw=2),
            issued([-2, 2], import_per_kwh=[0.4, 0.1], strategy="self-consumption"),
            "discharging at 2.0 kW to cover the site's own load",
        ),
        (
            seen(0, soc=0),
            issued([0] * 23 + [5, -5]),
            "resting at its lowest charge until 00:00 tomorrow, when it is to charge "
            "while power costs 0.200 EUR/kWh",
        ),
        (seen(0), issued([0, 0]), "resting because the optimal strategy plans no use for it"),
        (
            seen(-1, requested_kw=5, limited_by="grid-limit"),
            CYCLE,
            "discharging at 1.0 kW to keep the grid flow within its limit",
        ),
        (
            seen(1, requested_kw=5, limited_by="grid-limit"),
            issued([5, -5]),
            "charging at 1.0 kW to be ready to discharge at 02:00, held back by a grid limit",
        ),
        (seen(0, mode="stopped"), CYCLE, "resting because an emergency stop is in force"),
        (
            seen(-1, mode="override"),
            CYCLE,
            "discharging at 1.0 kW because an operator has overridden the plan",
        ),
        (
            seen(0, mode="override", limited_by="no-soc"),
            CYCLE,
            "resting because the device does not report its charge, despite the override",
        ),
        (seen(0, mode="safe-mode"), None, "resting in safe mode, because there is no plan for now"),
        (
            seen(5, mode="shadow"),
            CYCLE,
            "under its own control, because the site is in shadow mode",
        ),
    ],
)
def test_the_sentence_gives_the_cause_in_the_sites_own_time(telemetry, schedule, ending):
    assert explain(SITE, telemetry, schedule, NOW) == f"The battery is {ending}."


def test_a_device_that_does_not_deliver_is_not_said_to():
    assert explain(SITE, seen(0, mode="stopped", battery_kw=4), CYCLE, NOW) == (
        "The battery should be resting because an emergency stop is in force, "
        "but is charging at 4.0 kW."
    )


def test_what_is_unknown_is_not_explained():
    assert explain(SITE, None, CYCLE, NOW) == "The device has not reported yet."
    assert "is unknown" in explain(SITE, seen(None, online=False), CYCLE, NOW)
    assert explain(SITE, seen(5), CYCLE, NOW + DAY) == (
        "The device was last heard from at 01:10 on 8 January."
    )
    assert "would be charging at 5.0 kW because" in explain(make_site(), None, CYCLE, NOW)
    assert "there is no plan" in explain(make_site(), None, CYCLE, NOW + DAY)


def powers(*schedules):
    steps = []
    for schedule in schedules:
        steps = overlay(steps, schedule)
    return [((step.start - START) / HOUR, step.battery_kw) for step in steps]


def test_an_interval_keeps_the_plan_that_ruled_most_of_it():
    first = issued([1, 1, 1])
    early = issued([2, 2], start=START + HOUR, time=START + HOUR + 60)
    late = issued([3, 3], start=START + HOUR, time=START + HOUR + 40 * 60)
    assert powers(first, early, late) == [(0, 1), (1, 2), (2, 3)]
    assert powers(first, early, late, late) == powers(first, early, late)


def test_a_change_of_step_leaves_no_overlap_and_old_plans_are_dropped():
    finer = issued([2, 2, 2], start=START + 2700, minutes=15)
    assert powers(issued([1, 1]), finer) == [(0, 1), (1, 2), (1.25, 2)]
    assert powers(issued([1, 1]), issued([2], start=START + DAY + HOUR)) == [(1, 1), (25, 2)]


@pytest.mark.parametrize(
    ("is_terminal", "variables", "opens"),
    [
        (True, ["DISPLAY"], True),
        (False, ["DISPLAY"], False),
        (True, [], False),
        (True, ["DISPLAY", "SSH_CONNECTION"], False),
        (True, ["WAYLAND_DISPLAY", "CI"], False),
    ],
)
def test_the_demo_opens_a_browser_only_at_a_desktop(monkeypatch, is_terminal, variables, opens):
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: is_terminal)
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "SSH_CONNECTION", "CI"):
        monkeypatch.setenv(name, "1" if name in variables else "")
    assert is_at_desktop() is opens
