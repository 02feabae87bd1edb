"""The simulator and the SunSpec driver, over real Modbus sockets."""

import asyncio
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from pymodbus.client import AsyncModbusTcpClient
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from stowatt.base.timeline import to_text
from stowatt.drivers import DeviceError, LeaseLostError
from stowatt_devices.sunspec import SunSpec
from stowatt_runtime.local.process import free_port
from tests.deployment import eventually
from tests.integration.calls import QUARTER, add_site, await_json, days_ago, ok, post_prices
from tests.integration.workbench import workbench

LOSSES = {"charge_efficiency": 0.8, "discharge_efficiency": 0.5}

on_both_models = pytest.mark.parametrize("bench", ["704", "124"], indirect=True)


@asynccontextmanager
async def connected(bench, link=None, **quirks):
    driver = await SunSpec(**bench.address, quirks=quirks).connect(link)
    try:
        yield driver
    finally:
        await driver.close()


@pytest.fixture
async def bench(request):
    model = getattr(request, "param", "704")
    async with workbench(model, battery=LOSSES) as bench, connected(bench) as bench.driver:
        yield bench


def scan(port, unit):
    client = SunSpecModbusClientDeviceTCP(slave_id=unit, ipaddr="127.0.0.1", ipport=port)
    client.scan()
    client.close()
    return {number: found[0] for number, found in client.models.items() if str(number).isdigit()}


async def test_pysunspec2_scans_and_reads_the_simulator(bench):
    await bench.driver.hold(4, now=0, revert_seconds=3600)
    bench.now = 900

    inverter, meter = [await asyncio.to_thread(scan, bench.port, unit) for unit in (1, 2)]
    assert {1, 701, 702, 704, 713} <= set(inverter)
    assert inverter[1].SN.value == "bench"
    assert inverter[701].W.cvalue == pytest.approx(-4000)
    assert inverter[701].TotWhAbs.cvalue == pytest.approx(1000)
    assert inverter[701].Hz.value is None
    assert inverter[702].WMaxRtg.cvalue == pytest.approx(5000)
    assert inverter[704].WSet.cvalue == pytest.approx(-4000)
    assert inverter[704].WSetRvrtRem.value == 2700
    assert inverter[713].SoC.cvalue == pytest.approx(58)
    assert meter[203].W.cvalue == pytest.approx(6000)


async def test_the_battery_has_losses_and_limits(bench):
    await bench.driver.hold(-50, now=0, revert_seconds=7200)
    bench.now = 900
    state = await bench.driver.read()
    assert (state.battery_kw, state.grid_kw, state.soc) == (-5, -3, 0.25)
    bench.now = 3600
    state = await bench.driver.read()
    assert (state.battery_kw, state.soc, state.discharged_kwh) == (0, 0, pytest.approx(2.5))


async def test_pysunspec2_sees_model_124_charge_by_a_negative_discharge_limit():
    async with workbench("hybrid") as bench, connected(bench) as driver:
        await driver.hold(4, now=0, revert_seconds=60)
        inverter = await asyncio.to_thread(scan, bench.port, 1)
    storage = inverter[124]
    assert (storage.OutWRte.cvalue, storage.InWRte.cvalue) == (-80, 80)
    assert (storage.StorCtl_Mod.value, storage.InOutWRte_RvrtTms.value) == (3, 60)
    assert [module.DCW.cvalue for module in inverter[160].module] == [0, 0, 4000, 0]


@on_both_models
async def test_it_charges_discharges_rests_and_lets_go(bench):
    for power_kw in (3, -4.5, 5, 0, 1.25):
        await bench.driver.hold(power_kw, now=0, revert_seconds=60)
        state = await bench.driver.read()
        assert (state.battery_kw, state.grid_kw, state.soc) == (power_kw, 2 + power_kw, 0.5)
    await bench.driver.release()
    assert bench.plant.setpoint_kw is None


@pytest.mark.parametrize("bench", ["124"], indirect=True)
async def test_release_restores_the_rates_and_the_ban_on_grid_charging(bench):
    await bench.driver.hold(3, now=0, revert_seconds=60)
    await bench.driver.release()
    block = await bench.driver.unit.read(124)
    assert [block.get(name) for name in ("OutWRte", "InWRte", "ChaGriSet")] == [100, 100, 0]


async def test_a_device_without_a_setpoint_in_watts_is_told_a_percentage(bench):
    bench.faults.unimplemented = {"WSet", "WSet_SF", "WSetEnaRvrt"}
    await bench.driver.hold(-2, now=0, revert_seconds=60)
    assert bench.plant.battery_kw == -2


@on_both_models
@pytest.mark.parametrize("power_kw", [3, 0])
async def test_the_revert_timer_frees_a_battery_whose_controller_is_gone(bench, power_kw):
    await bench.driver.hold(power_kw, now=0, revert_seconds=60)
    bench.plant.advance(59)
    assert bench.plant.setpoint_kw == power_kw
    bench.plant.advance(600)
    assert bench.plant.setpoint_kw is None
    assert bench.plant.charged_kwh == pytest.approx(power_kw / 60)


@on_both_models
async def test_a_device_without_a_revert_timer_is_driven_only_on_request(bench):
    bench.faults.unimplemented = {"WSetRvrtTms", "InOutWRte_RvrtTms"}
    with pytest.raises(DeviceError, match="no revert timer"):
        await bench.driver.hold(3, now=0, revert_seconds=60)
    assert bench.device.writes == 0
    async with connected(bench, revert_timer=False) as driver:
        await driver.hold(3, now=0, revert_seconds=60)
    assert bench.plant.battery_kw == 3


@on_both_models
async def test_writes_follow_the_scale_factor(bench):
    for power_kw in (2, -3, 1):
        bench.device.shift_scale()
        await bench.driver.hold(power_kw, now=0, revert_seconds=60)
        assert bench.plant.battery_kw == power_kw


@on_both_models
async def test_a_scale_factor_that_changes_between_read_and_write_is_caught(bench):
    await bench.driver.hold(1, now=0, revert_seconds=60)
    shifts = [bench.device.shift_scale]
    link = SimpleNamespace(fence=lambda: shifts and shifts.pop()())
    async with connected(bench, link) as driver:
        await driver.hold(0.3, now=0, revert_seconds=60)
    assert not shifts
    assert bench.plant.battery_kw == pytest.approx(0.3)


@on_both_models
async def test_a_write_that_does_not_take_is_named(bench):
    bench.faults.ignores_writes = True
    with pytest.raises(DeviceError, match=r"RvrtTms reads back as 0\.0 after 60 was written"):
        await bench.driver.hold(3, now=0, revert_seconds=60)


@on_both_models
async def test_no_write_goes_out_once_the_lease_is_lost(bench):
    def fence():
        if bench.device.writes == 1:
            raise LeaseLostError

    async with connected(bench, SimpleNamespace(fence=fence)) as driver:
        with pytest.raises(LeaseLostError):
            await driver.hold(3, now=0, revert_seconds=60)
    assert (bench.device.writes, bench.plant.setpoint_kw) == (1, None)


@on_both_models
async def test_points_that_are_not_implemented_are_missing(bench):
    bench.faults.unimplemented = {"W", "Pct_SF", "ChaState"}
    state = await bench.driver.read()
    assert (state.battery_kw, state.grid_kw, state.soc) == (None, None, None)


@on_both_models
async def test_a_sites_quirks_turn_the_signs(bench):
    bench.faults.setpoint_sign = bench.faults.meter_sign = -1
    async with connected(bench, setpoint_sign=-1, meter_sign=-1) as driver:
        await driver.hold(3, now=0, revert_seconds=60)
        assert (bench.plant.battery_kw, (await driver.read()).grid_kw) == (3, 5)


@pytest.mark.parametrize(
    ("nameplate", "quirks", "expected"),
    [
        (("Fronius", "Symo GEN24 10.0"), {}, (-4, -2, 1)),
        (("Unheard of", "Hybrid"), {}, (None, -2, None)),
        (("SolarEdge ", "SE5K"), {"battery_power": "ac"}, (-4, 2, None)),
        (("SolarEdge ", "SE5K"), {"meter_sign": 1}, (None, -2, None)),
    ],
)
async def test_known_quirks_are_found_by_the_nameplate(nameplate, quirks, expected):
    async with workbench("hybrid", nameplate) as bench, connected(bench, **quirks) as driver:
        await driver.hold(-4, now=0, revert_seconds=3600)
        bench.now = 900
        state = await driver.read()
    assert (state.battery_kw, state.grid_kw, state.discharged_kwh) == expected


@on_both_models
async def test_an_unchanged_setpoint_is_written_only_to_refresh_the_timer(bench):
    reverts_at = []
    for bench.now in (0, 5, 25, 30):
        await bench.driver.hold(3, now=bench.now, revert_seconds=60)
        reverts_at.append(bench.plant.reverts_at)
    assert reverts_at == [60, 60, 60, 90]


async def test_readings_follow_the_scale_factor_and_absent_ones_are_missing(bench):
    found = []
    for bench.load_kw in (0.123, 2345.6, np.nan):
        bench.now += 900
        found.append((await bench.driver.read()).grid_kw)
    assert found == [0.123, 2345.6, None]


async def test_the_simulator_guards_its_read_only_points(bench):
    async with AsyncModbusTcpClient("127.0.0.1", port=bench.port) as client:
        assert (await client.write_registers(40080, [1], device_id=1)).isError()


async def test_a_device_that_is_not_there_is_named():
    port = free_port()
    with pytest.raises(DeviceError, match=f"127.0.0.1:{port}"):
        await SunSpec(host="127.0.0.1", port=port).connect()


async def test_live_dispatch_backs_off_when_another_load_starts(api):
    now = int(time.time()) // QUARTER * QUARTER

    def act_as_the_user():
        add_site(api, "live", device=bench.choice, grid={"import_limit_kw": 10})
        post_prices(api, "live", days_ago(1), [0.5] * 96)
        post_prices(api, "live", now, [0.01] * 2, minutes=15)
        forecast = {"start": to_text(now), "minutes": 15, "load_kw": [2] * 96}
        ok(api.put("/v1/sites/live/forecast", json=forecast))
        await_json(api, "/v1/sites/live/telemetry", lambda seen: seen["battery_kw"] == 5)
        bench.plant.extra_load_kw = 6
        seen = await_json(api, "/v1/sites/live/telemetry", lambda seen: seen["battery_kw"] == 2)
        assert seen["grid_kw"] == 10
        ok(api.delete("/v1/sites/live"))
        eventually(lambda: bench.plant.setpoint_kw is None)

    async with workbench(battery={"initial_soc": 0}, clock=time.time) as bench:
        await asyncio.to_thread(act_as_the_user)
