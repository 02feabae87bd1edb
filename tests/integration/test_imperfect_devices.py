"""The control loop on meters and inverters as the field has them, over real Modbus sockets."""

import asyncio
import random
from contextlib import asynccontextmanager
from itertools import pairwise

import pytest

from stowatt.base.timeline import DAY
from stowatt_simulator.faults import parse_fault
from tests.desk import START, Desk, EdgeDesk, run_hastily
from tests.integration.workbench import workbench

IMPORT_LIMIT, NO_EXPORT = {"import_limit_kw": 6}, {"export_limit_kw": 0}
on_both_models = pytest.mark.parametrize("model", ["704", "124"])


@pytest.fixture(params=["central", "edge"])
def open_desk(request, tmp_path):
    @asynccontextmanager
    async def opened(*faults, model="704", **options):
        async with workbench(model, now=START, **options) as bench:
            desk = Desk(bench) if request.param == "central" else EdgeDesk(bench, tmp_path)
            inject(desk, *faults)
            try:
                yield desk
            finally:
                await desk.close()

    return opened


def inject(desk, *faults):
    for fault in faults:
        parse_fault(fault).inject(desk.bench.device)


def settings_of(desk):
    desk.bench.device.catch_up()
    inverter = desk.bench.device.inverter
    return {name: inverter.controls.get(name) for name in inverter.writable}


@pytest.mark.parametrize(
    ("fault", "seconds"),
    [
        *((f"meter-late={late}", 60) for late in (6, 9, 11)),
        ("battery-late=6", 60),
        ("ramp=0.2", 60),
        *((f"meter-renews={every}", 30 + 2 * every) for every in (10, 30, 60)),
    ],
)
async def test_charging_settles_at_the_import_limit(open_desk, fault, seconds):
    async with open_desk(fault) as desk:
        await desk.drive([5, 5], grid=IMPORT_LIMIT)
        for desk.plant.extra_load_kw in (2, 3.5, 0.5):
            await desk.run(seconds)
            assert await desk.run(60) == pytest.approx([6] * 12, rel=0.05)
        assert not desk.ever_raised


async def test_a_meter_whose_delay_varies_settles_too(open_desk):
    async with open_desk("extra-load=2") as desk:
        await desk.drive([5], grid=IMPORT_LIMIT)
        delays, flows_kw = random.Random(1), []
        for _ in range(48):
            desk.plant.grid_sensor.late_seconds = delays.uniform(6, 11)
            flows_kw += await desk.run(5)
        assert flows_kw[12:] == pytest.approx([6] * 36, rel=0.05)


@pytest.mark.parametrize("noise_kw", [0, 0.005])
async def test_a_frozen_meter_rests_the_battery_until_it_moves_again(open_desk, noise_kw):
    async with open_desk() as desk:
        await desk.drive([-5], grid=NO_EXPORT)
        await desk.run(30)
        noise, flows_kw = random.Random(1), []
        for _ in range(18):
            desk.plant.grid_sensor.frozen_kw = noise.gauss(0.3, noise_kw)
            flows_kw += await desk.run(5)
        assert min(flows_kw) > -0.65
        assert (desk.plant.battery_kw, desk.seen.limited_by) == (0, "meter-frozen")
        assert (desk.seen.grid_kw, desk.controller.state.imported_kwh) == (None, None)
        assert "does not follow the battery" in desk.alerts["device-blind"]
        desk.plant.grid_sensor.frozen_kw = None
        assert await desk.run(5) == [0]
        assert not desk.alerts["device-blind"]


async def test_an_inverter_that_holds_the_meter_steady_by_itself_raises_no_alert(open_desk):
    async with open_desk() as desk:
        await desk.drive([], safe_mode="release", grid=NO_EXPORT)
        for step in range(40):
            desk.plant.extra_load_kw = step / 20
            desk.plant.command(-desk.plant.load_kw, None)
            await desk.run(5)
        assert (desk.seen.grid_kw, desk.ever_raised) == (0, set())


@pytest.mark.parametrize("fault", ["meter-absent", "meter-silent"])
def test_the_inverter_is_driven_on_when_its_meter_stops_answering(open_desk, fault):
    async def check():
        async with open_desk("extra-load=3") as desk:
            await desk.drive([5], grid=IMPORT_LIMIT)
            await desk.run(10)
            inject(desk, fault)
            assert await desk.run(10) == [6, 6]  # A reading or two may be lost.
            began = asyncio.get_running_loop().time()
            await desk.run(120)
            assert (desk.seen.online, desk.plant.battery_kw) == (True, 4)  # The plan's load is 2.
            assert "unit 2" in desk.alerts["device-blind"]
            assert asyncio.get_running_loop().time() - began < 15
            desk.bench.faults.meter_is_absent = desk.bench.faults.meter_is_silent = False
            assert (await desk.run(35))[-1] == 6
            assert not desk.alerts["device-blind"]

    run_hastily(check())


@on_both_models
@pytest.mark.parametrize("fault", ["never-reverts", "reads-feed-timer"])
async def test_a_release_does_not_presume_that_the_timer_has_run_out(open_desk, model, fault):
    async with open_desk(fault, model=model) as desk:
        await desk.drive([3])
        await desk.step(0)
        for desk.bench.now in range(START + 30, START + 600, 30):
            await desk.bench.poll()
        assert desk.plant.battery_kw == 3
        desk.command("shadow")
        await desk.step(600)
        assert desk.plant.setpoint_kw is None


@on_both_models
@pytest.mark.parametrize("fault", ["ignores-setpoint", "refuses-setpoint"])
@pytest.mark.parametrize("is_commanded", [False, True])
async def test_a_stop_never_starts_a_stale_setpoint(open_desk, model, fault, is_commanded):
    async with open_desk(model=model) as desk:
        await desk.drive([-5])
        await desk.step(0)
        if not is_commanded:
            desk.plant.command(None, None)  # As when its timer runs out.
        inject(desk, fault)
        commanded, command = [], desk.plant.command
        desk.plant.command = lambda *told: commanded.append(told[0]) or command(*told)
        desk.command("stop")
        await desk.run(30)
        assert desk.plant.setpoint_kw is None
        assert is_commanded or not any(commanded)
        assert desk.alerts["device-offline"]


@on_both_models
async def test_a_setpoint_that_is_rounded_to_whole_per_cent_is_accepted(open_desk, model):
    async with open_desk("rounds-setpoint", model=model) as desk:
        await desk.drive([1.234])
        await desk.step(0)
        writes = desk.bench.device.writes
        await desk.run(30)
        assert (desk.plant.battery_kw, desk.ever_raised) == (pytest.approx(1.25), set())
        assert desk.bench.device.writes == writes + 1  # The timer's refresh.


def test_failed_writes_back_off_and_end_when_the_device_obeys(open_desk):
    async def check():
        async with open_desk("ignores-setpoint") as desk:
            await desk.drive([3] * 4)
            counts = [0]
            for _ in range(180):
                await desk.run(5)
                counts.append(desk.bench.device.writes)
            tries = [5 * step for step, (was, now) in enumerate(pairwise(counts)) if now > was]
            assert tries == [0, 5, 15, 35, 75, 155, 315, 615]
            assert (desk.seen.grid_kw, desk.seen.online) == (2, False)
            assert "WSet reads back as 0.0" in desk.alerts["device-offline"]
            desk.bench.faults.ignores_setpoint = False
            await desk.run(20)
            assert (desk.plant.battery_kw, desk.alerts["device-offline"]) == (3, False)

    run_hastily(check())


@on_both_models
def test_failed_writes_count_in_the_budget(open_desk, model):
    async def check():
        async with open_desk("ignores-setpoint", model=model) as desk:
            await desk.drive([3] * 96, options={"writes_per_day": 100})
            await desk.run(DAY - 600, 600)
            assert 20 < desk.bench.device.writes <= 100

    run_hastily(check())


async def test_an_hours_self_consumption_takes_few_writes(open_desk):
    async with open_desk("meter-noise=0.05") as desk:
        await desk.drive([], safe_mode="self-consumption")
        flows_kw = await desk.run(3600)
        assert desk.bench.device.writes <= 160  # The revert timer alone takes 120.
        assert max(map(abs, flows_kw)) < 0.25


@pytest.mark.parametrize(
    ("fields", "expected_kw"),
    [
        ({}, [-0.2] * 4 + [0]),
        ({"options": {"dead_band_kw": 0}}, [0] * 5),
        ({"grid": NO_EXPORT}, [0] * 5),
    ],
)
async def test_a_small_change_waits_unless_a_limit_needs_it(open_desk, fields, expected_kw):
    async with open_desk() as desk:
        await desk.drive([], safe_mode="self-consumption", **fields)
        await desk.run(10)
        desk.plant.extra_load_kw = -0.2
        assert await desk.run(25) == pytest.approx(expected_kw)


@on_both_models
@pytest.mark.parametrize("mishap", ["reconnect", "restart"])
async def test_what_was_changed_is_put_back(open_desk, model, mishap):
    async with open_desk(model=model) as desk:
        inverter = desk.bench.device.inverter
        inverter.controls.put(inverter.timer, 900)
        before = settings_of(desk)
        await desk.drive([3])
        await desk.step(0)
        assert settings_of(desk)[inverter.timer] == 60
        if mishap == "restart":
            await desk.drive([3], last=desk.seen)
        desk.bench.device.disconnect()
        await desk.run(10)
        await desk.close(release=True)
        assert settings_of(desk) == before


@pytest.mark.parametrize(("delay", "options"), [(3, {}), (10, {}), (20, {"timeout_seconds": 25})])
def test_a_slow_device_is_driven_without_a_break(open_desk, delay, options):
    async def check():
        clock = asyncio.get_running_loop().time
        async with open_desk(f"slow={delay}", clock=lambda: START + clock()) as desk:
            await desk.drive([3] * 12, options=options, battery={"capacity_kwh": 100})
            for _ in range(2):
                await desk.step(clock())
            began, charged_kwh = desk.plant.now, desk.plant.charged_kwh
            for _ in range(10):
                assert (await desk.step(clock())).online
            hours = (desk.plant.now - began) / 3600
            assert desk.plant.charged_kwh - charged_kwh == pytest.approx(3 * hours)

    run_hastily(check())


async def test_a_reconnect_does_not_scan_again(open_desk):
    async with open_desk() as desk:
        await desk.drive([3])
        await desk.step(0)
        scanned = desk.bench.device.header_reads
        desk.bench.device.disconnect()
        assert (await desk.step(5)).online
        assert desk.bench.device.header_reads == scanned > 0


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize("is_swapped", [False, True])
async def test_a_meters_sign_and_counters_are_corrected_apart(open_desk, is_reversed, is_swapped):
    faults = ["reversed-meter"] * is_reversed + ["swapped-counters"] * is_swapped
    quirks = {"meter_sign": -1 if is_reversed else 1, "swap_counters": is_swapped}
    async with open_desk(*faults) as desk:
        await desk.drive([0], options={"quirks": quirks})
        await desk.step(1800)
        state = desk.controller.state
        assert (state.grid_kw, state.imported_kwh, state.exported_kwh) == (2, 1001, 1000)


@pytest.mark.parametrize(("base", "options"), [(4096, {}), (1234, {"base": 1234})])
async def test_a_meter_at_its_own_address_and_maps_at_other_bases(open_desk, base, options):
    async with open_desk("meter-absent", base=base) as desk, workbench(base=base) as other:
        other.plant.extra_load_kw = 3
        meter = {"name": "sunspec", "host": "127.0.0.1", "port": other.port, "unit": 2} | options
        options = options | {"meter_unit": None, "grid_meter": meter}
        await desk.drive([5], options=options, grid=IMPORT_LIMIT)
        assert ((await desk.step(0)).grid_kw, desk.plant.battery_kw) == (5, 1)
