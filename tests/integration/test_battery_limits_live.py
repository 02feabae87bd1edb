"""The control loop and the simulated inverter under a battery's limits, over a Modbus socket."""

from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from stowatt.base.timeline import DAY
from stowatt.drivers import DRIVERS, driver_for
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


@pytest.fixture
def curtailing(monkeypatch):
    """Registers the driver `curtailing`, and gives the export limits that it is told."""
    told, sunspec = [], DRIVERS.load("sunspec")

    class Device:
        def __init__(self, inverter):
            self._inverter = inverter

        def __getattr__(self, name):
            return getattr(self._inverter, name)

        async def read(self):
            return replace(await self._inverter.read(), pv_kw=1.0, curtailed_kw=3.0)

        async def limit_export(self, export_kw, *, now):
            told.append(export_kw)

    class Curtailing(sunspec):
        @property
        def can_curtail(self):
            return True

        async def connect(self, link):
            return Device(await super().connect(link))

    monkeypatch.setitem(DRIVERS._loaded, "curtailing", Curtailing)
    return told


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


async def test_a_driver_that_can_curtail_is_told_how_far(curtailing):
    fields = {"pv": {"curtailable": True}, "grid": {"export_limit_kw": 7}}
    battery, options = {"grid_charging": False}, {"name": "curtailing"}
    async with driven([5] * 2, battery, options=options, **fields) as desk:
        controller = desk.controller
        controller.schedule = controller.schedule.model_copy(update={"export_cap_kw": [0, None]})
        seen = await desk.step(0, 900)
        await desk.step(900, 900)
    assert curtailing == [0, 7]
    assert seen.setpoint_kw == pytest.approx(1, abs=0.01)  # What is held back, less the load.
