"""Dispatch workers that come, go and lose their servers, on a real Kafka and Redis."""

import asyncio
import contextlib
import time
from contextlib import aclosing, asynccontextmanager

import numpy as np
import pytest

from stowatt.base.timeline import DAY, to_datetime
from stowatt.drivers import LeaseLostError
from stowatt_cli.platform import build_services, running
from stowatt_dispatch import leases
from stowatt_dispatch.fleet import Fleet
from stowatt_runtime.events import Alert, ForecastIssued, SiteRecord, Tick
from stowatt_runtime.events.commands import Command
from stowatt_runtime.local.embedded import valkey
from stowatt_runtime.rebuild import rebuild
from stowatt_runtime.runtime import connect
from stowatt_runtime.store.layout import WHOLE
from stowatt_simulator.stepper import Stepper
from stowatt_simulator.world import World
from tests.builders import MONDAY, at, make_prices, make_site
from tests.deployment import Deployment
from tests.integration.workbench import schedule_of, workbench

START, ALL = at(MONDAY), frozenset({0})
TICK = Tick(tenant="acme", sites=["test"], time=to_datetime(START), seconds=900)


async def until(condition):
    async with asyncio.timeout(90):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


def record_of(bench, name="test", now=START, **options):
    site = make_site(id=name, device=bench.choice | options)
    return SiteRecord.after(None, "acme", site, to_datetime(now))


def command(kind, second, **fields):
    time = to_datetime(START + second)
    return Command(tenant="acme", kind=kind, scope="site", subject="test", time=time, **fields)


@asynccontextmanager
async def working(runtime):
    """A worker that the test hands its partitions and its records."""
    fleet = Fleet(runtime, "no-group")
    task = asyncio.create_task(fleet.run())
    try:
        await fleet.own(ALL)
        yield fleet
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


@pytest.fixture(scope="module")
def deployment(tmp_path_factory, kafka, redis):
    folder = tmp_path_factory.mktemp("ownership")
    return Deployment(folder, kafka, redis, clock="stepped", partitions=1)


async def wipe(runtime):
    """Empty the store but leave it marked as whole, like a replica that was far behind."""
    redis, prefix = runtime.store.redis, runtime.store.prefix
    for key in await redis.keys(f"{prefix}:*"):
        if key != f"{prefix}:{WHOLE}".encode():
            await redis.delete(key)
    await runtime.clock.set(START)


@pytest.fixture
async def runtime(deployment):
    async with connect(deployment.settings) as runtime:
        await wipe(runtime)
        yield runtime


@pytest.fixture
async def bench(runtime):
    async with workbench(now=START) as bench:
        await runtime.emit([record_of(bench), schedule_of(START, [3])])
        yield bench


async def test_an_old_worker_cannot_undo_its_successors_write(runtime, bench, deployment):
    async with contextlib.AsyncExitStack() as old_life:
        old = await old_life.enter_async_context(working(runtime))
        await old.take_ticks([TICK])
        await runtime.emit([schedule_of(START, [-2], revision=2)])
        async with working(runtime) as new:  # The old one never hears of its partition's loss.
            await new.take_ticks([TICK])
            writes = bench.device.writes
            await old.own(frozenset())
            await old.take_ticks([TICK])
            await old_life.aclose()
            assert (bench.plant.battery_kw, bench.device.writes) == (-2, writes)
    assert bench.plant.battery_kw == -2
    assert len(deployment.records("ticks")) == 1, "the old worker passes on a tick that it lacks"


async def test_a_frozen_worker_is_fenced_before_its_successor_does_the_tick(
    runtime, bench, monkeypatch
):
    monkeypatch.setattr(leases, "LEASE_SECONDS", 1.5)
    monkeypatch.setattr(leases, "MARGIN_SECONDS", 0.5)
    frozen = leases.Leases(runtime, "no-group")
    frozen.assign(ALL)
    await frozen.renew()
    assert frozen.held == ALL
    async with working(runtime) as new:
        ticking = asyncio.create_task(new.take_ticks([TICK]))
        await until(lambda: bench.device.writes)
        with pytest.raises(LeaseLostError):
            frozen.fence(0)
        await ticking
        assert bench.plant.battery_kw == 3
        await frozen.renew()
        assert not frozen.held


async def test_the_fence_rises_with_each_owner_even_if_redis_is_wiped(runtime):
    fences = []
    for is_wiped in (False, True, False):
        owner = leases.Leases(runtime, "no-group")
        owner.assign(ALL)
        await asyncio.sleep(0.002)  # Fences count milliseconds.
        await owner.renew()
        fences.append(owner.fence(0))
        await (wipe(runtime) if is_wiped else owner.hand_back(ALL))
    assert fences[0] < fences[1] < fences[2]


async def test_old_commands_that_are_replayed_are_not_executed(runtime, bench):
    cleared = command("override", -20, battery_kw=-5, until=to_datetime(START + 3600))
    expired = command("override", -DAY, battery_kw=-4, until=to_datetime(START - 1))
    async with working(runtime) as fleet:
        for batch in ([expired], [cleared, command("override", -10, active=False)], [cleared]):
            await runtime.emit(batch)
            await fleet.take_ticks([TICK])
            assert bench.plant.battery_kw == 3
        await wipe(runtime)
        await runtime.emit([cleared])
        await fleet.take_ticks([TICK])
        assert bench.plant.battery_kw == 3


async def test_a_stop_survives_a_restart_a_wipe_and_a_rebuild(runtime, bench):
    await runtime.emit([command("stop", -1)])
    async with working(runtime) as fleet:
        await wipe(runtime)
        await fleet.own(ALL)
        await fleet.take_ticks([TICK])
        assert bench.plant.setpoint_kw == 0
    bench.device.reboot()
    await rebuild(runtime, [], force=True)
    async with working(runtime) as fleet:
        await fleet.take_ticks([TICK])
        assert bench.plant.setpoint_kw == 0


async def test_a_worker_rides_out_a_dead_device_and_the_loss_of_redis(tmp_path, kafka):
    """On the wall clock. At its end it leaves each device to its timer, or else releases it."""
    now = time.time()
    async with contextlib.AsyncExitStack() as stack:
        good, dead, timerless = [
            await stack.enter_async_context(workbench(clock=time.time)) for _ in range(3)
        ]
        dead.faults.delay_seconds = 3600
        server = stack.enter_context(valkey(tmp_path))
        redis = f"redis://127.0.0.1:{server.port}/0"
        settings = Deployment(tmp_path, kafka, redis, partitions=1, control_seconds=0.1).settings
        runtime = await stack.enter_async_context(connect(settings))
        await runtime.emit(
            [
                record_of(good, "good", now),
                record_of(dead, "dead", now),
                record_of(timerless, "timerless", now, quirks={"revert_timer": False}),
                schedule_of(now // 900 * 900, [3, 3], site="good"),
            ]
        )
        async with running(runtime, build_services(runtime, ["dispatch"]), None):
            await until(lambda: good.plant.battery_kw == 3 and timerless.plant.setpoint_kw == 0)
            server.stop()
            away_until = time.monotonic() + leases.LEASE_SECONDS
            while time.monotonic() < away_until:
                good.plant.command(None, None)
                await until(lambda: good.plant.battery_kw == 3)
            assert not dead.device.writes
        assert (good.plant.battery_kw, timerless.plant.setpoint_kw) == (3, None)


async def test_the_ledger_and_the_next_plan_use_what_a_weak_device_delivered(
    tmp_path, kafka, redis
):
    settings = Deployment(tmp_path, kafka, redis, clock="stepped", partitions=1).settings
    prices = make_prices([0.01] * 2 + [0.5] * 46)
    async with connect(settings) as runtime, aclosing(World(runtime, "acme", START)) as world:
        stepper = Stepper(world, services := build_services(runtime))
        await stepper.move_to(START)
        site = await world.add_site(make_site(), lambda span: np.full(span.count, 2.0))
        world.sites[0].device.plant.delivered_share = 0.1
        world.add_markets({"spot": prices.between}, site.zone, START)
        forecast = {"start": to_datetime(START), "minutes": 15, "load_kw": [2] * 96}
        await runtime.emit(
            [
                SiteRecord.after(None, "acme", site, to_datetime(START)),
                ForecastIssued(tenant="acme", site="test", revision=1, source="posted", **forecast),
            ]
        )
        async with running(runtime, services, None):
            for now in range(START, START + 3601, 900):
                await stepper.begin_interval(now, 900)
        (state,) = (await runtime.store.sites.read(["acme/test"], ["schedule", "ledger"])).values()
        (alert,) = await runtime.store.documents.get(
            Alert, "alerts:acme", ["test/device-shortfall"]
        )

    assert alert.active
    assert alert.message == "The device accepted 5 kW and delivers 0.5 kW."
    assert state.latest_ledger.charged_kwh == pytest.approx(0.5)
    assert state.schedule.soc_at(START + 3600) == pytest.approx(0.05)
