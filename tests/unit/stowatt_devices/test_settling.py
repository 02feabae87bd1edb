"""The control loop on random imperfect meters and devices. All data is synthetic."""

import asyncio
import random
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

from stowatt.drivers import DRIVERS, DeviceState, Driver
from stowatt_simulator.plant import Plant
from stowatt_simulator.sensor import Sensor
from tests.builders import make_site
from tests.desk import START, Desk

BATTERY = {"capacity_kwh": 100, "initial_soc": 0.5}
# For each: the planned power, the site, and the grid flow that it should settle at under a load.
DUTIES = {
    "import limit": (5, {"grid": {"import_limit_kw": 6}}, lambda load: min(load + 5, 6)),
    "export limit": (-5, {"grid": {"export_limit_kw": 0}}, lambda load: max(load - 5, 0)),
    "self-consumption": (None, {"safe_mode": "self-consumption"}, lambda load: max(load - 5, 0)),
}


unshrunk = settings(phases=[Phase.generate])  # Shrinking a run of hours takes minutes.


def maybe(values, otherwise=0):
    return st.just(otherwise) | values


duties = st.sampled_from(list(DUTIES))
loads = st.floats(0.3, 7)
histories = st.lists(st.tuples(loads, st.integers(1, 20)), min_size=1, max_size=6)
"""Loads, each with the number of steps that it lasts."""
flaws = st.fixed_dictionaries(
    {
        "late_seconds": maybe(st.floats(1, 15)),
        "renew_seconds": maybe(st.floats(6, 60)),
        "noise_kw": maybe(st.floats(0.001, 0.04)),
        "battery_late_seconds": maybe(st.floats(1, 11)),
        "ramp": maybe(st.floats(0.2, 5), np.inf),
    }
)


class Wired:
    """A plant with no Modbus in between, which makes a step cheap."""

    def __init__(self, bench):
        self._bench, self._plant = bench, bench.plant

    async def read(self):
        plant = self._plant
        plant.advance(self._bench.now)
        grid_kw = None if self._bench.is_meter_absent else round(plant.measured_grid_kw, 3)
        fault = "it is absent" if grid_kw is None else None
        return DeviceState(plant.soc, plant.measured_battery_kw, grid_kw, grid_fault=fault)

    async def hold(self, battery_kw, *, now, revert_seconds):
        self._plant.command(battery_kw, revert_seconds)

    async def close(self):
        pass


async def desk_for(duty, battery_late_seconds=0, ramp=np.inf, **meter):
    plant = Plant(make_site(battery=BATTERY).battery, lambda span: np.zeros(span.count), 15, START)
    plant.grid_sensor, plant.battery_sensor = Sensor(**meter), Sensor(battery_late_seconds)
    plant.ramp_kw_per_second = ramp
    bench = SimpleNamespace(now=START, plant=plant, choice={"name": "x"}, is_meter_absent=False)

    class Direct(Driver):
        async def connect(self, link):
            return Wired(bench)

    planned_kw, fields, _ = DUTIES[duty]
    with patch.object(DRIVERS, "load", return_value=Direct):
        desk = Desk(bench)
        await desk.drive(planned_kw and [planned_kw] * 16, battery=BATTERY, **fields)
    return desk


async def live_through(desk, history, seconds=5):
    for desk.plant.extra_load_kw, steps in history:
        await desk.run(5 * steps, seconds)


@unshrunk
@given(duties, flaws, histories, st.sampled_from([2.5, 5, 10]))
def test_it_settles_and_leaves_no_lasting_breach(duty, flaws, history, seconds):
    async def check():
        desk = await desk_for(duty, **flaws)
        await live_through(desk, [(load, 2 * steps) for load, steps in history], seconds)
        await desk.run(120 + 3 * flaws["renew_seconds"], seconds)
        right_kw = DUTIES[duty][2](history[-1][0])
        assert await desk.run(300, seconds) == pytest.approx(
            [right_kw] * round(300 / seconds), abs=0.35
        )
        assert not desk.ever_raised

    asyncio.run(check())


@unshrunk
@given(duties, flaws, histories, st.none() | st.floats(-3, 9), loads)
def test_a_frozen_meter_causes_no_lasting_breach(duty, flaws, history, frozen_kw, later_load_kw):
    async def check():
        desk = await desk_for(duty, **flaws)
        await live_through(desk, history)
        plant = desk.plant
        frozen_at_kw = plant.measured_grid_kw if frozen_kw is None else frozen_kw
        plant.grid_sensor.frozen_kw, plant.extra_load_kw = frozen_at_kw, later_load_kw
        await desk.run(240)
        for _ in range(24):
            await desk.run(5)
            assert abs(plant.battery_kw) < 0.2
        assert desk.alerts["device-blind"] or desk.seen.limited_by != "meter-frozen"

        plant.grid_sensor.frozen_kw = None
        assume(plant.measured_grid_kw != pytest.approx(frozen_at_kw, abs=0.05))
        await desk.run(120 + 3 * flaws["renew_seconds"])
        assert plant.grid_kw == pytest.approx(DUTIES[duty][2](later_load_kw), abs=0.35)

    asyncio.run(check())


@unshrunk
@given(duties, flaws, histories)
def test_without_its_meter_the_battery_is_driven_on_the_plans_load(duty, flaws, history):
    async def check():
        desk = await desk_for(duty, **flaws)
        await live_through(desk, history)
        desk.bench.is_meter_absent = True
        await desk.run(15)
        assert desk.plant.setpoint_kw == {"import limit": 4, "export limit": -2}.get(duty, 0)
        assert desk.seen.online
        assert "it is absent" in desk.alerts["device-blind"]

    asyncio.run(check())


@unshrunk
@given(duties, histories, st.sampled_from([np.inf, 1, 0.25]))
def test_a_prompt_meters_load_step_is_answered_in_the_next_step(duty, history, ramp):
    async def check():
        desk = await desk_for(duty, ramp=ramp)
        for load_kw, steps in history:
            desk.plant.extra_load_kw = load_kw
            await desk.run(5)
            assert load_kw + desk.plant.setpoint_kw == pytest.approx(
                DUTIES[duty][2](load_kw), abs=0.25
            )
            await desk.run(5 * steps)

    asyncio.run(check())


@pytest.mark.parametrize("seed", range(5))
async def test_a_restless_load_does_not_make_a_prompt_meter_seem_late(seed):
    noise, desk, errors_kw = random.Random(seed), await desk_for("self-consumption"), []
    for _ in range(720):
        desk.plant.extra_load_kw = noise.uniform(0.3, 4.5)
        errors_kw += await desk.run(5)
    assert np.mean(np.abs(errors_kw) <= 0.25) >= 0.98
    assert not desk.ever_raised
