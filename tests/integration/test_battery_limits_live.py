"""The control loop and the simulated inverter under a battery's limits, over a Modbus socket."""

from contextlib import asynccontextmanager

import pytest

from stowatt.base.timeline import DAY
from stowatt.drivers import driver_for
from stowatt_runtime.access.passwords import HIDDEN, hide_password, keep_password
from tests.builders import make_site
from tests.desk import START, Desk
from tests.integration.workbench import workbench

TAPER = [{"above_soc": 0.8, "power_kw": 1}]


@asynccontextmanager
async def driven(powers_kw, battery=None, **fields):
    async with workbench("704", now=START, battery=battery) as bench:
        desk = Desk(bench)
        await desk.drive(powers_kw, battery=battery, **fields)
        try:
            yield desk
        finally:
            await desk.close()


async def test_uneven_power_and_losses_reach_the_meter():
    battery = {"max_charge_kw": 2, "max_discharge_kw": 8, "standby_kw": 0.1, "running_loss_kw": 0.2}
    async with driven([9, -9, 0], battery) as desk:
        assert await desk.run(2700, 900) == pytest.approx([4.3, -5.7, 2.1], abs=0.01)


async def test_the_days_cycles_are_counted_across_a_restart_and_renewed_at_midnight():
    battery = {"max_cycles_per_day": 0.2}
    async with driven([-4] * 100, battery) as desk:
        await desk.run(1200, 300)
        await desk.drive([-4] * 100, battery=battery, last=desk.seen)
        await desk.run(1800, 300)
        assert desk.plant.discharged_kwh == pytest.approx(2, abs=0.01)
        assert desk.seen.delivered_today_kwh == pytest.approx(2, abs=0.01)
        assert (desk.seen.setpoint_kw, desk.seen.limited_by) == (
            pytest.approx(0, abs=0.02),
            "battery",
        )
        assert (await desk.step(DAY, 300)).setpoint_kw == -4


async def test_without_grid_charging_it_takes_only_the_surplus():
    async with driven([5] * 4, {"grid_charging": False}) as desk:
        assert (await desk.step(0, 900)).setpoint_kw == 0
        desk.bench.load_kw = -3
        assert (await desk.step(900, 900)).setpoint_kw == pytest.approx(3, abs=0.01)


async def test_the_simulated_battery_tapers_and_leaks():
    async with workbench(battery={"charge_taper": TAPER, "initial_soc": 0}) as bench:
        bench.plant.command(5, None)
        bench.plant.advance(7200)
        assert bench.plant.soc == pytest.approx(0.84)
    async with workbench(battery={"self_discharge_per_day": 0.02}) as bench:
        bench.plant.advance(DAY)
        assert bench.plant.soc == pytest.approx(0.49)


async def test_a_solar_meter_keeps_the_battery_within_a_shared_inverter():
    async with workbench("704") as roof, workbench("704", now=START) as bench:
        roof.load_kw, desk = -4.0, Desk(bench)
        meter = {"name": "sunspec", "host": "127.0.0.1", "port": roof.port, "unit": 2}
        await desk.drive([-5], options={"pv_meter": meter}, pv={"shared_inverter_kw": 5})
        seen = await desk.step(0, 900)
        await desk.close()
    assert (seen.pv_kw, seen.setpoint_kw) == pytest.approx((4, -1), abs=0.01)


def test_a_solar_meter_is_allow_listed_and_its_password_hidden():
    meter = {"name": "mqtt", "host": "broker.example", "topic": "roof", "preset": "amsleser"}
    meter |= {"username": "me", "password": "secret"}
    site = make_site(device={"name": "sunspec", "host": "inverter.example", "pv_meter": meter})
    assert "broker.example" in [host for host, _ in driver_for(site).all_addresses()]
    shown = hide_password(site)
    assert shown.device.options["pv_meter"]["password"] == HIDDEN
    assert keep_password(shown, site) == site


@pytest.mark.parametrize(("window_minutes", "discharged_kwh"), [(15, 1.0), (60, 0.0)])
async def test_a_spike_may_use_the_room_that_its_demand_window_has_left(
    window_minutes, discharged_kwh
):
    """Three quarter-hours at 2 kW and one at 8 kW make 3.5 kW, which is under the cap of 4."""
    tariff = {"demand_charges": [{"rate_per_kw": 10, "window_minutes": window_minutes}]}
    async with driven([0] * 8, tariff=tariff) as desk:
        controller = desk.controller
        controller.schedule = controller.schedule.model_copy(update={"grid_cap_kw": [4] * 8})
        await desk.run(2700 + 60, 60)
        desk.plant.extra_load_kw = 6
        await desk.run(900, 60)
        assert desk.plant.discharged_kwh == pytest.approx(discharged_kwh, abs=0.01)

        # The next window has no room left over, so the battery holds its mean to the cap.
        before_kwh = desk.plant.imported_kwh
        await desk.run(900, 60)
        assert desk.plant.imported_kwh - before_kwh == pytest.approx(1, abs=0.02)
