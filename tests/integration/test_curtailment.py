"""The control loop turns a simulated SunSpec solar inverter down, over a Modbus socket."""

from contextlib import asynccontextmanager

import numpy as np
import pytest

from stowatt.base.errors import InputError
from stowatt.drivers import DeviceError, as_driven, driver_for
from stowatt_devices.sunspec.solar import SolarInverter
from stowatt_runtime.local.process import free_port
from stowatt_simulator.plant import Solar
from tests.builders import make_site
from tests.desk import START, Desk
from tests.integration.workbench import workbench

SUN = Solar(lambda span: np.full(span.count, 8.0), rated_kw=10)
CURTAILABLE = {"pv": {"curtailable": True}, "grid": {"export_limit_kw": 1}}


@asynccontextmanager
async def sunny(powers_kw, solar=None, **fields):
    """8 kW of sun on a house that uses 2, and may export 1."""
    async with workbench("704", now=START, solar=SUN) as bench:
        bench.load_kw, desk = -6.0, Desk(bench)
        await desk.drive(
            powers_kw, options={"solar": {"unit": 3} | (solar or {})}, **CURTAILABLE | fields
        )
        try:
            yield desk
        finally:
            await desk.close()


def plan(desk, **fields):
    desk.controller.schedule = desk.controller.schedule.model_copy(update=fields)


async def test_the_export_follows_the_limit_and_the_plans_cap():
    async with sunny([0, 2, 0, 0]) as desk:
        plan(
            desk, export_cap_kw=[None, 0, -9, -1.5], group="street", import_share_kw=[9, 9, 1.5, 9]
        )
        assert await desk.run(3600, 900) == pytest.approx([-1, 0, 1.5, 2], abs=0.01)


async def test_the_limit_ends_by_its_timer_on_a_release_and_when_it_is_not_needed():
    async with sunny([0] * 4) as desk:
        assert await desk.run(180) == pytest.approx([-1] * 36, abs=0.01)
        desk.plant.advance(desk.bench.now + 61)
        assert desk.plant.grid_kw == -6
    async with sunny([0] * 4) as desk:
        await desk.step(0)
        await desk.close(release=True)
        assert (desk.plant.grid_kw, desk.bench.device.solar.controls.get("WMaxLimPct")) == (-6, 100)
    async with sunny([0] * 4, grid={}) as desk:
        plan(desk, export_cap_kw=[0, None, None, None])
        assert await desk.run(1800, 900) == pytest.approx([0, -6], abs=0.01)


@pytest.mark.parametrize("reports_available", [True, False])
async def test_a_battery_that_takes_only_the_surplus_gets_the_sun_that_is_held_back(
    reports_available,
):
    fields = {"battery": {"grid_charging": False}, "grid": {"export_limit_kw": 0}}
    async with sunny([0, 5], {"reports_available": reports_available}, **fields) as desk:
        await desk.step(895)
        flows_kw = await desk.run(100)
        assert (desk.plant.battery_kw, desk.plant.grid_kw) == pytest.approx((5, 0), abs=0.02)
        assert -0.52 < min(flows_kw) <= max(flows_kw) < 0.02
        assert not desk.ever_raised


async def test_what_the_battery_fails_to_take_is_not_exported():
    async with sunny([4] * 4) as desk:
        desk.plant.delivered_share = 0.25
        assert (await desk.run(40))[1:] == pytest.approx([-1] * 7, abs=0.02)


async def test_a_late_grid_meter_does_not_set_the_limit_swinging():
    async with sunny([0] * 4) as desk:
        desk.plant.grid_sensor.late_seconds = 8
        assert (await desk.run(300))[-30:] == pytest.approx([-1] * 30, abs=0.05)


async def test_a_meter_that_curtailment_keeps_steady_is_checked_and_a_frozen_one_is_found():
    async with sunny([3] * 4) as desk:
        await desk.run(300)
        assert not desk.ever_raised
        desk.plant.grid_sensor.frozen_kw = desk.plant.measured_grid_kw
        await desk.run(300)
        assert "does not follow the battery" in desk.alerts["device-blind"]


async def test_the_output_and_what_is_held_back_are_counted():
    async with sunny([0] * 5, {"reports_available": True}) as desk:
        await desk.run(4500, 900)
        assert (desk.seen.pv_kw, desk.seen.pv_kwh, desk.seen.curtailed_kwh) == pytest.approx(
            (3, 8, 5), abs=0.01
        )


async def test_a_standing_limit_of_someone_elses_is_left_alone():
    async with sunny([0] * 4) as desk:
        desk.plant.limit_solar(7, None)
        await desk.run(15)
        await desk.close(release=True)
        assert desk.plant.solar_limit_kw == 7
        assert "already has a limit without a timer" in desk.alerts["device-blind"]


async def test_an_inverter_without_a_timer_is_not_limited():
    async with sunny([0] * 4) as desk:
        desk.bench.faults.unimplemented.add("WMaxLimPct_RvrtTms")
        assert await desk.run(15) == [-6] * 3
        assert "no WMaxLimPct with a revert timer" in desk.alerts["device-blind"]


async def test_a_silent_solar_inverter_holds_nothing_up_and_matters_only_while_the_site_exports():
    async with sunny([1] * 4, {"port": free_port()}) as desk:
        await desk.run(15)
        assert (desk.seen.online, desk.plant.battery_kw) == (True, 1)
        assert "cannot be turned down: nothing answers" in desk.alerts["device-blind"]
        desk.plant.extra_load_kw = 8
        await desk.run(10)
        assert not desk.alerts["device-blind"]


async def test_a_solar_inverter_at_another_address_is_limited():
    async with (
        workbench("704", now=START, solar=SUN) as roof,
        sunny([0], {"port": roof.port}) as desk,
    ):
        await desk.step(0)
        assert roof.plant.solar_limit_kw == pytest.approx(3, abs=0.01)


async def test_a_hybrid_is_never_limited():
    with pytest.raises(InputError, match="another inverter than the battery's"):
        driver_for(make_site(device={"name": "sunspec", "host": "inverter.example", "solar": {}}))
    async with workbench("hybrid") as bench:
        inverter = await driver_for(make_site(device=bench.choice)).connect()
        with pytest.raises(DeviceError, match="has a battery"):
            await SolarInverter(inverter.unit, lambda: None, reports_available=False).limit(
                1, 0, 60
            )
        await inverter.close()


def test_only_a_driver_with_a_solar_inverter_curtails_and_that_address_must_be_allowed():
    device = {"name": "sunspec", "host": "inverter.example"}
    assert not as_driven(make_site(device=device, **CURTAILABLE)).pv.curtailable
    site = make_site(device=device | {"solar": {"host": "roof.example"}}, **CURTAILABLE)
    assert as_driven(site).pv.curtailable
    assert ("roof.example", 502) in driver_for(site).all_addresses()
