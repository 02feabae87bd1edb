"""Whose orders reach a device, on a real Kafka, Redis and Modbus socket."""

import pytest

from stowatt.base.timeline import to_datetime
from stowatt_gateway import site_changes
from stowatt_gateway.access import Tenant
from stowatt_runtime.access import hosts
from stowatt_runtime.events import Alert, SiteRecord
from stowatt_runtime.rebuild import rebuild
from stowatt_runtime.runtime import connect
from tests.builders import make_site
from tests.deployment import Deployment
from tests.integration.test_ownership import START, TICK, command, record_of, working
from tests.integration.workbench import schedule_of, workbench

TICKS = [TICK, TICK.model_copy(update={"tenant": "able"})]


@pytest.fixture
async def runtime(tmp_path, kafka, redis):
    deployment = Deployment(tmp_path, kafka, redis, clock="stepped", partitions=1)
    async with connect(deployment.settings) as runtime:
        await runtime.clock.set(START)
        yield runtime


async def alert(runtime, tenant):
    [found] = await runtime.store.documents.get(Alert, f"alerts:{tenant}", ["test/device-taken"])
    return found.message if found and found.active else None


async def save(runtime, tenant, site):
    previous = await runtime.store.sites.record(f"{tenant}/test")
    await site_changes.save(Tenant(runtime, tenant, None), [(previous, site)])
    return await runtime.store.sites.record(f"{tenant}/test")


def of_able(event):
    """The second tenant's name sorts first, so that only seniority can tell the owner."""
    return event.model_copy(update={"tenant": "able"})


async def test_a_stored_duplicate_never_drives_through_the_owners_stop(runtime):
    async with workbench(now=START) as bench:
        first = record_of(bench, now=START - 60)
        later = of_able(record_of(bench, now=START - 30, host="localhost"))
        await runtime.emit([later, of_able(schedule_of(START, [4])), first, command("stop", 0)])

        async def check():
            async with working(runtime) as fleet:
                await fleet.take_ticks(TICKS[:1])
                writes = bench.device.writes
                await fleet.take_ticks(TICKS[1:])
                assert (bench.plant.setpoint_kw, bench.device.writes) == (0, writes)
            assert "belongs to another site" in await alert(runtime, "able")
            assert await alert(runtime, "acme") is None

        await check()
        edited = await save(runtime, "acme", first.settings)  # Its record is now the later one.
        await rebuild(runtime, [], force=True)
        await check()

        async with working(runtime) as fleet:
            await site_changes.delete(Tenant(runtime, "acme", None), edited)
            await fleet.take_changes([edited])
            await fleet.take_ticks(TICKS)
        assert (bench.plant.battery_kw, await alert(runtime, "able")) == (4, None)


async def test_a_site_that_is_pointed_at_anothers_device_lets_go_of_its_own(runtime):
    async with workbench(now=START) as theirs, workbench(now=START) as own:
        before = of_able(record_of(own, now=START - 90))
        await runtime.emit([record_of(theirs, now=START - 60), schedule_of(START, [3])])
        await runtime.emit([before, of_able(schedule_of(START, [-2]))])
        async with working(runtime) as fleet:
            await fleet.take_ticks(TICKS)
            assert (theirs.plant.battery_kw, own.plant.battery_kw) == (3, -2)
            moved = SiteRecord.after(
                before, "able", make_site(device=theirs.choice), to_datetime(START)
            )
            await runtime.emit([moved])
            await fleet.take_changes([moved])
            await fleet.take_ticks(TICKS[1:])
            assert (theirs.plant.battery_kw, own.plant.setpoint_kw) == (3, None)
    state = (await runtime.store.sites.read(["able/test"], ["telemetry"]))["able/test"]
    assert not state.telemetry.online


async def test_an_older_name_that_moves_to_anothers_device_does_not_win_it(runtime, monkeypatch):
    async with workbench(now=START) as bench:
        with monkeypatch.context() as patch:
            patch.setattr(hosts, "_look_up", lambda name: {"127.0.0.9"})
            await runtime.clock.set(START - 60)
            await save(runtime, "able", make_site(device=bench.choice | {"host": "localhost"}))
            await runtime.clock.set(START)
            await save(runtime, "acme", make_site(device=bench.choice))
        await runtime.emit([of_able(schedule_of(START, [4])), command("stop", 0)])
        async with working(runtime) as fleet:
            await fleet.take_ticks(TICKS[:1])
            await fleet.take_ticks(TICKS[1:])
            assert bench.plant.setpoint_kw == 0
    assert await alert(runtime, "able")


async def test_a_deleted_sites_orders_end_without_moving_its_battery(runtime):
    async with workbench(now=START) as bench, working(runtime) as fleet:
        record, until = record_of(bench), to_datetime(START + 3600)
        orders = [command("shadow", 0), command("override", 0, battery_kw=5, until=until)]
        await runtime.emit([record, schedule_of(START, [3]), *orders])
        await fleet.take_ticks([TICK])
        await site_changes.delete(Tenant(runtime, "acme", None), record)
        await fleet.take_ticks([TICK])  # The deletion's record has not reached the worker.
        assert bench.device.writes == 0

        await fleet.take_changes([await save(runtime, "acme", record.settings)])
        await fleet.take_ticks([TICK])
        state = (await runtime.store.sites.read(["acme/test"], ["telemetry"]))["acme/test"]
        assert (state.telemetry.mode, bench.plant.setpoint_kw) == ("safe-mode", 0)
