"""One site's controller on a simulated device, a step at a time."""

import random

import pytest

from stowatt.base.timeline import DAY, to_datetime
from tests.desk import START, Desk
from tests.integration.workbench import workbench


@pytest.fixture
async def desk(request):
    async with workbench(getattr(request, "param", "704"), now=START) as bench:
        yield (desk := Desk(bench))
        await desk.controller.close(bench.now, release=False)


@pytest.mark.parametrize(
    ("safe_mode", "setpoint_kw"), [("rest", 0), ("self-consumption", -2), ("release", None)]
)
async def test_the_last_schedule_is_followed_to_its_end_then_safe_mode(
    desk, safe_mode, setpoint_kw
):
    await desk.drive([1, 3], safe_mode=safe_mode)
    assert ((await desk.step(1795)).mode, desk.plant.setpoint_kw) == ("schedule", 3)
    assert not desk.alerts["safe-mode"]
    seen = await desk.step(1800)
    assert (seen.mode, seen.setpoint_kw) == ("safe-mode", setpoint_kw)
    assert desk.plant.setpoint_kw == setpoint_kw
    assert safe_mode in desk.alerts["safe-mode"]


async def test_charging_backs_off_in_the_step_after_another_load_starts(desk):
    await desk.drive([5], grid={"import_limit_kw": 10})
    assert (await desk.step(0)).limited_by is None
    desk.plant.extra_load_kw = 6
    seen = await desk.step(5)
    assert (seen.requested_kw, seen.setpoint_kw, seen.limited_by) == (5, 2, "grid-limit")
    assert desk.plant.grid_kw == 10


@pytest.mark.parametrize("desk", ["704", "124"], indirect=True)
@pytest.mark.parametrize("mishap", ["reboot", "disconnect"])
async def test_the_setpoint_is_back_in_the_step_after_a_mishap(desk, mishap):
    await desk.drive([3])
    await desk.step(0)
    desk.plant.command(None, None)
    getattr(desk.bench.device, mishap)()
    assert (await desk.step(5)).online
    assert (desk.plant.battery_kw, desk.plant.reverts_at) == (3, START + 65)


async def test_an_override_keeps_to_the_limits_and_expires(desk):
    await desk.drive([1], grid={"export_limit_kw": 1})
    desk.command("override", battery_kw=-5, until=to_datetime(START + 10))
    seen = await desk.step(5)
    assert (seen.mode, seen.limited_by, desk.plant.grid_kw) == ("override", "grid-limit", -1)
    assert ((await desk.step(10)).mode, desk.plant.battery_kw) == ("schedule", 1)


async def test_a_stop_beats_an_override_and_the_import_limit(desk):
    await desk.drive([3], grid={"import_limit_kw": 1}, group="feeder")
    desk.command("override", battery_kw=-5, until=to_datetime(START + 60))
    desk.command("stop", scope="group", subject="another-feeder")
    assert (await desk.step(0)).mode == "override"
    desk.command("stop", scope="group", subject="feeder")
    assert ((await desk.step(5)).mode, desk.plant.setpoint_kw) == ("stopped", 0)


async def test_a_stop_reaches_a_device_whose_meter_is_broken(desk):
    await desk.drive([3], options={"meter_unit": 9})
    desk.plant.command(3, 60)
    desk.command("stop")
    seen = await desk.step(0)
    assert (seen.online, seen.mode, desk.plant.setpoint_kw) == (True, "stopped", 0)
    assert "unit 9" in desk.alerts["device-blind"]


async def test_shadow_mode_shows_its_setpoint_and_never_writes(desk):
    await desk.drive([3])
    desk.command("shadow", scope="tenant", subject=None)
    desk.plant.command(-1, None)  # Another controller's.
    seen = await desk.step(0)
    assert (seen.mode, seen.setpoint_kw, seen.battery_kw) == ("shadow", 3, -1)
    desk.command("stop")
    await desk.step(5)
    await desk.controller.close(START + 5, release=True)
    assert (desk.bench.device.writes, desk.plant.battery_kw) == (0, -1)


async def test_a_device_that_was_held_is_handed_back_once_for_shadow_mode(desk):
    await desk.drive([3])
    await desk.drive([3], last=await desk.step(0))
    desk.command("shadow")
    await desk.step(5)
    assert desk.plant.setpoint_kw is None
    desk.plant.command(-1, None)
    await desk.step(10)
    assert desk.plant.battery_kw == -1


async def test_a_battery_without_a_state_of_charge_rests(desk):
    await desk.drive([3])
    desk.bench.faults.unimplemented = {"SoC"}
    seen = await desk.step(0)
    assert (seen.soc, seen.limited_by, desk.plant.setpoint_kw) == (None, "no-soc", 0)
    assert desk.alerts["device-blind"]


async def test_a_lasting_shortfall_raises_an_alert_until_the_device_delivers(desk):
    await desk.drive([5])
    desk.plant.delivered_share = 0.1
    for second in (0, 25, 50):
        await desk.step(second)
    assert not desk.alerts.get("device-shortfall")
    assert desk.controller.shortfall.error_share == pytest.approx(0.9)
    await desk.step(60)
    assert desk.alerts["device-shortfall"] == "The device accepted 5 kW and delivers 0.5 kW."
    desk.plant.delivered_share = 0.9
    await desk.step(65)
    assert not desk.alerts["device-shortfall"]


async def test_a_battery_that_runs_on_through_a_stop_raises_the_alert(desk):
    await desk.drive([3], options={"quirks": {"revert_timer": False}})
    desk.command("stop")
    await desk.step(0)
    desk.plant.command(4, None)  # The inverter runs on, although its registers say 0 kW.
    await desk.step(60)
    assert desk.alerts["device-shortfall"] == "The device accepted 0 kW and delivers 4 kW."
    desk.plant.command(0, None)
    await desk.step(65)
    assert not desk.alerts["device-shortfall"]


@pytest.mark.parametrize("desk", ["124"], indirect=True)
async def test_a_days_writes_stay_within_the_budget_across_restarts(desk):
    noise, seen, powers_kw = random.Random(1), None, set()
    for second in range(0, DAY, 300):
        if second % 7200 == 0:
            options = {"writes_per_day": 100}
            await desk.drive([], options=options, last=seen, safe_mode="self-consumption")
        desk.plant.extra_load_kw = noise.uniform(-2.5, -1.5)
        assert second == 0 or desk.plant.reverts_at > START + second
        seen = await desk.step(second, 300)
        powers_kw.add(seen.setpoint_kw)
    assert 40 < len(powers_kw) <= desk.bench.device.writes <= 100


async def test_a_spent_budget_holds_back_no_write_that_a_limit_needs(desk):
    await desk.drive([5, 4], options={"writes_per_day": 24}, grid={"import_limit_kw": 10})
    for second, desk.plant.extra_load_kw, expected_kw in [(0, 0, 5), (5, 4, 4), (10, 5, 3)]:
        assert (await desk.step(second)).setpoint_kw == expected_kw
    desk.plant.extra_load_kw = 0
    assert ((await desk.step(15)).limited_by, desk.plant.battery_kw) == ("write-budget", 3)
    desk.plant.extra_load_kw = 7
    await desk.step(20)
    assert desk.plant.grid_kw == 10


async def test_a_successor_carries_on_the_billing_intervals_mean(desk):
    await desk.drive([3])
    await desk.step(0, 300)
    await desk.drive([3], last=await desk.step(300, 300))
    desk.plant.extra_load_kw = 2
    seen = await desk.step(600, 300)
    assert (seen.watched_seconds, seen.interval_grid_kw) == (600, 6)
