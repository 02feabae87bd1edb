"""The User Guide's examples and some real servers' events, each read just as it begins."""

import json

import pytest

from stowatt.openadr.event import read_event
from stowatt.openadr.terms import Terms
from stowatt.openadr.translation import translate
from tests.openadr_events import NOON

APPLIED = {
    "field30_import_limit": {"import limit": [(120, 30)]},
    "field30_private_type": {"import limit": [(900, 1000)]},
    "guide31_01": {"price": [(3600, 0.17)]},
    "guide31_02": {"price": [(3600, 0.17)]},
    "guide31_03": {"price": [(3600, 0.17), (3600, 0.03), (3600, 0.11)]},
    "guide31_04": {"price": [(3600, 0.17), (7200, 0.22)]},
    "guide31_05": {"price": [(3600, 0.17)]},
    "guide31_06": {"price": [(3600, 0.17)]},
    "guide31_08": {"reduction": [(4 * 3600, 10)]},
    "guide31_09": {"price": [(3600, 0.17), (3600, 0.03)]},
    "guide31_11": {"setpoint": [(4 * 3600, 0)]},
    "guide31_15": {"setpoint": [(9 * 86400, 0.5)]},
    "guide31_18": {"import limit": [(1800, 10), (1800, 8)], "export limit": [(1800, 4), (1800, 6)]},
}
"""The seconds and the value of each step."""
PASSED_OVER = {
    "field31_openleadr_rs_empty": "It has no intervals",
    "guide31_07": "ALERT_GRID_EMERGENCY: Stowatt does not act",
    "guide31_10": "CURVE: Stowatt does not act",
    "guide31_12": "reports only on intervals",
    "guide31_13": "does not report LOAD_SHED_DELTA_AVAILABLE",
    "guide31_14": "USAGE as measured, and not as FORECAST",
    "guide31_16": "CONTROL_SETPOINT: Stowatt does not act",
    "guide31_17": "does not report SETPOINT",
    "guide31_19": "CAPACITY_SUBSCRIPTION: Stowatt does not act",
    "guide31_20": "reports only on intervals",
    "guide31_21": "It lasts no time",
    "guide31_22": "CAPACITY_AVAILABLE: Stowatt does not act",
    "guide31_23": "DISPATCH_INSTRUCTION: Stowatt does not act",
    "guide31_24": "DISPATCH_INSTRUCTION: Stowatt does not act",
    "guide31_25": "It has no intervals",
    "guide31_26": "It is for resource_0999",
}


def translated(data, name):
    [path] = (data / "openadr/events").glob(f"{name}*.json")
    raw = json.loads(path.read_text())
    terms = Terms(
        version="3.0" if "30_" in name else "3.1",
        program_id=raw["programID"],
        targets=["LISA", "1211", "VEN-99", "ven_0999"],
        private_types={"CONSUMPTION_POWER_LIMIT": "IMPORT_CAPACITY_LIMIT"},
        market="spot",
        currency="USD",
        group="feeder",
        simple_levels_kw=(10, 20, 30),
    )
    found = translate([raw], terms, read_event(raw, NOON).start or NOON)
    [verdict] = found.verdicts.values()
    steps = {
        signal: [(step.end - step.start, step.value) for step in steps]
        for signal, steps in found.steps.items()
        if steps
    }
    return verdict, steps


def test_every_event_has_a_case(data):
    assert len(list((data / "openadr/events").iterdir())) == len(APPLIED | PASSED_OVER) + 1


def test_a_real_day_of_prices(data):
    verdict, steps = translated(data, "field30_olivine_prices")
    assert (verdict.status, len(steps["price"])) == ("applied", 24)
    assert steps["price"][::23] == [(3600, 0.0255), (3600, 0.0188)]


@pytest.mark.parametrize("name", APPLIED)
def test_applied(data, name):
    verdict, steps = translated(data, name)
    assert (verdict.status, steps) == ("applied", APPLIED[name])


@pytest.mark.parametrize("name", PASSED_OVER)
def test_passed_over(data, name):
    verdict, steps = translated(data, name)
    assert (verdict.status, steps) == ("passed-over", {})
    assert PASSED_OVER[name] in verdict.reason
