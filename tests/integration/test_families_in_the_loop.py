"""The control loop on the vendors' mocks, and with a meter on a real Mosquitto."""

import asyncio
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest

from tests.desk import START, Desk
from tests.integration.workbench import workbench
from tests.mocks import vendors
from tests.mocks.modbus_server import serving
from tests.mocks.mosquitto import mosquitto


@asynccontextmanager
async def desk_of(kind):
    bench = SimpleNamespace(now=START)
    async with serving(kind(lambda: bench.now)) as bench.plant:
        family, port = vendors.FAMILIES[kind], bench.plant.port
        bench.choice = {"name": "modbus", "family": family, "host": "127.0.0.1", "port": port}
        try:
            yield (desk := Desk(bench))
        finally:
            await desk.close()


@pytest.mark.parametrize("kind", vendors.FAMILIES)
async def test_a_family_holds_a_limit_stops_and_is_released_after_a_restart(kind):
    async with desk_of(kind) as desk:
        mock, site = desk.plant, {"control": "edge", "grid": {"import_limit_kw": 5}}
        before = dict(mock.values)
        await desk.drive([3], **site)
        assert (await desk.run(60))[-1] == pytest.approx(4.2)
        mock.load_w = 3000
        assert (await desk.run(60))[1:] == pytest.approx([4.9] * 11, abs=0.1001)
        desk.command("stop")
        await desk.run(5)
        assert (mock.held_w, desk.ever_raised) == (0, set())

        desk.commands.clear()
        await desk.close()
        await mock.until_alone()
        await desk.drive(None, last=desk.seen, safe_mode="release", **site)
        await desk.run(40)
        assert mock.held_w is None
        assert {at: mock.values[at] for at in mock.owners} == {at: before[at] for at in mock.owners}


async def test_dispatch_does_not_drive_a_stored_site_without_a_watchdog():
    async with desk_of(vendors.GoodWe) as desk:
        await desk.drive([3])
        await desk.run(10)
        assert "has no watchdog" in desk.alerts["device-offline"]
        assert not desk.plant.writes
        await desk.drive([3], options={"allow_no_watchdog": True})
        await desk.run(5)
        assert (desk.plant.held_w, desk.controller.would_run_on) == (3000, True)


async def test_self_consumption_stays_within_a_familys_write_budget():
    async with desk_of(vendors.SolarEdge) as desk:
        await desk.drive(None, safe_mode="self-consumption")
        for step in range(240):
            desk.plant.load_w = 600 + 400 * (step // 4 % 5)
            await desk.run(5)
        addresses = [address for address, _ in desk.plant.writes]
        # A tenth of the day's 270 may come in a run, and twenty minutes earn about four more.
        assert 20 < max(map(addresses.count, addresses)) <= 32


async def test_an_mqtt_meter_holds_a_sunspec_inverter_to_its_limit(tmp_path):
    async def step_until(is_done):
        deadline = time.monotonic() + 20
        while await desk.run(5) and not is_done(desk.seen):
            assert time.monotonic() < deadline, desk.seen
            await asyncio.sleep(0.05)

    def metered(seen):
        broker.publish(
            "grid", str(desk.plant.grid_kw + 3)
        )  # It sees 3 kW more than the inverter's.
        return seen.grid_kw == pytest.approx(6, abs=0.1) and seen.limited_by == "grid-limit"

    with mosquitto(tmp_path) as broker:
        meter = {"name": "mqtt", "host": "127.0.0.1", "port": broker.port}
        async with workbench(now=START) as bench:
            desk, options = Desk(bench), {"grid_meter": meter | {"topic": "grid", "power_kw": {}}}
            await desk.drive([5] * 8, options=options, grid={"import_limit_kw": 6})
            await step_until(metered)
            assert desk.plant.battery_kw == pytest.approx(1, abs=0.1)
            broker.publish("grid", "unavailable")
            await step_until(lambda _: "holds no number" in (desk.alerts["device-blind"] or ""))
            assert (desk.seen.online, desk.seen.grid_kw) == (True, None)
            await desk.close()
