import pytest

from stowatt.control import Measurement, Target, step
from stowatt.site import Grid
from tests.builders import make_site

BATTERY = make_site(battery={"min_soc": 0.1, "max_soc": 0.9}).battery
GRID = Grid(import_limit_kw=10, export_limit_kw=0)

STEPS = {
    "follows the plan": (Target(3, 2), Measurement(0.5, 2), 3),
    "backs off when another load starts": (Target(5, 2), Measurement(0.5, 8), 2),
    "discharges to hold the import limit": (Target(0, 2), Measurement(0.5, 13), -3),
    "stays within its rating": (Target(0, 2), Measurement(0.5, 30), -5),
    "does not export when the load drops": (Target(-5, 6), Measurement(0.5, 1), -1),
    "does not add to an export by PV": (Target(-5, 6), Measurement(0.5, -2), 0),
    "defends the plan's peak": (Target(2, 4, grid_cap_kw=6), Measurement(0.5, 7), -1),
    "soaks up a surplus": (Target(0, 0, 0, 0), Measurement(0.5, -2), 2),
    "stops at the maximum charge": (Target(5, 2), Measurement(0.85, 2), 2),
    "stops at the minimum charge": (Target(-5, 6), Measurement(0.125, 6), -1),
    "does not discharge below the minimum": (Target(-5, 6), Measurement(0.05, 6), 0),
    "uses the plan's load without a meter": (Target(5, 7), Measurement(0.5, None), 3),
}


@pytest.mark.parametrize(("target", "measured", "expected"), STEPS.values(), ids=STEPS)
def test_control_step(target, measured, expected):
    assert step(target, measured, BATTERY, GRID, seconds=900) == pytest.approx(expected)


PEAK = Target(0, 4, grid_cap_kw=6)
WITHIN_THE_INTERVAL = {
    "makes up for an overshoot": (PEAK, Measurement(0.5, 7, 7, 600, 300), -3),
    "spends unused room on a spike": (PEAK, Measurement(0.5, 9, 5, 600, 300), -1),
    "does not charge just to use the room": (PEAK, Measurement(0.5, 4, 2, 600, 300), 0),
    "does not export to lower the mean": (PEAK, Measurement(0.5, 2, 9, 840, 60), -2),
    "holds the site limit whatever the room": (PEAK, Measurement(0.5, 12, 0, 600, 300), -2),
    "is calm at the interval's very end": (PEAK, Measurement(0.5, 7, 6, 900, 0), -1),
    "follows the load with no catching up": (
        Target(0, 0, 0, 0),
        Measurement(0.5, 2, -3, 600, 300),
        -2,
    ),
    "has nothing to defend without a cap": (Target(3, 2), Measurement(0.5, 2, 9, 0, 900), 3),
}


@pytest.mark.parametrize(
    ("target", "measured", "expected"), WITHIN_THE_INTERVAL.values(), ids=WITHIN_THE_INTERVAL
)
def test_control_step_within_a_billing_interval(target, measured, expected):
    assert step(target, measured, BATTERY, GRID, seconds=5) == pytest.approx(expected)


def test_the_mean_keeps_to_the_peak_through_a_spike_beyond_the_battery():
    imported = 0.0
    for elapsed in range(0, 900, 5):
        load_kw = 14 if 100 <= elapsed < 300 else 6
        measured = Measurement(0.5, load_kw, imported / max(elapsed, 1), elapsed, 900 - elapsed)
        imported += (load_kw + step(PEAK, measured, BATTERY, Grid(), seconds=5)) * 5
    assert imported / 900 == pytest.approx(PEAK.grid_cap_kw)
