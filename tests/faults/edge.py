"""An edge site's faults. Its twin, under central dispatch, meets none of them.

The plan goes by the clock, and the load is often above its forecast, so the agent must hold the
import limit by itself.
"""

import asyncio
import json
import sys
import time
from contextlib import AsyncExitStack, asynccontextmanager

import numpy as np

from stowatt.base.timeline import DAY, to_text
from stowatt_runtime.local.apache_kafka import apache_kafka
from stowatt_runtime.local.embedded import valkey
from stowatt_simulator import synthetic
from tests.builders import make_site
from tests.deployment import SERVICES, clean_environment
from tests.faults import checks
from tests.faults.cluster import PATIENCE_SECONDS, Cluster, until
from tests.faults.faults import Fault
from tests.faults.fleet import MIDNIGHT, STEP, Fleet, deliver_whole_watts, fleet_on
from tests.faults.run import Outcome
from tests.faults.tripwire import BEFORE_PUBLISHING, BEFORE_STORING
from tests.relay import relay_to

EDGE, TWIN = "edge", "twin"


class Twins(Fleet):
    """While the gateway is out of the agent's reach, `is_reachable` must be false."""

    async def open(self):
        self.is_reachable, self._agent = True, None
        await self.runtime.clock.set(self.start)
        curve = synthetic.prices(MIDNIGHT - 4 * DAY, MIDNIGHT + 2 * DAY)
        await self._send_prices(dict(zip(curve.starts.tolist(), curve.values, strict=True)))
        await self.settle()
        forecast = {"start": to_text(self.start), "minutes": 15, "load_kw": [4.5] * 192}
        for name, control in ((EDGE, "edge"), (TWIN, "central")):
            site = make_site(
                id=name,
                control=control,
                timezone=synthetic.ZONE.key,
                battery={"capacity_kwh": 40, "power_kw": 20, "initial_soc": 0.5},
                grid={"import_limit_kw": 7, "export_limit_kw": 0},
                tariff={"import_price": {"market": synthetic.MARKET}, "demand_rate_per_kw": 1},
                meter={"source": "device"},
                strategy="clockwork",
            )
            site = await self.world.add_site(site, _load)
            deliver_whole_watts(self.world.sites[-1].device.plant)
            await self.call("POST", "/v1/sites", site.model_dump(mode="json"))
            await self.call("PUT", f"/v1/sites/{name}/forecast", forecast)
        self._key = await self.call("POST", "/v1/keys", {"role": "edge", "site": EDGE})
        await self.settle()

    async def interval(self):
        self.count += 1
        self.world.advance(self.start + self.count * STEP)
        await self.runtime.clock.set(self.world.now)
        for one in self.world.sites:
            self.metered[one.site.id] += one.device.plant.ended
            one.device.plant.ended.clear()
        await self.control()

    async def control(self, seconds=STEP):
        self._agent.stdin.write(
            f"{json.dumps([self.world.now, seconds, self.is_reachable])}\n".encode()
        )
        async with asyncio.timeout(PATIENCE_SECONDS):
            assert await self._agent.stdout.readline() == b"done\n", "the agent has ended"
        await super().control(seconds)

    async def start_agent(self):
        folder, inherited = self.cluster.folder, self.cluster.environment
        given = {"url": self.line.url, "key": self._key["secret"], "allowed_devices": "127.0.0.1"}
        with (folder / "agent.log").open("ab") as log:
            self._agent = await asyncio.create_subprocess_exec(
                *(sys.executable, "-m", "tests.faults.stepped_agent"),
                *(folder / "agent", str(self.world.now)),
                env=clean_environment(**given) | {"PYTHONPATH": inherited["PYTHONPATH"]},
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                stderr=log,
            )

    async def kill_agent(self):
        if self._agent and self._agent.returncode is None:
            self._agent.kill()
            await self._agent.wait()

    async def cut_power(self):
        """The agent dies, and the inverter forgets its setpoint."""
        await self.kill_agent()
        self.world.sites[0].device.reboot()
        await self.start_agent()

    @asynccontextmanager
    async def line_cut(self):
        self.is_reachable = False
        self.line.cut()
        yield
        self.line.mend()
        self.is_reachable = True

    async def await_agent(self, **wanted):
        async def is_so():
            return wanted.items() <= (await self.call("GET", f"/v1/sites/{EDGE}/agent")).items()

        await until(is_so, f"the agent's entry has {wanted}")


def _load(span):
    return 4.5 + 2 * np.sin(span.starts / 700.0).round(3)


async def _live(fleet, intervals):
    for _ in range(intervals):
        await fleet.interval()


async def _cut_line(fleet):
    async with fleet.line_cut():
        await _live(fleet, 6)
    await fleet.interval()
    return "for 90 minutes"


async def _kill_agent(fleet):
    async with fleet.line_cut():
        await _live(fleet, 2)
        await fleet.cut_power()
        await fleet.control()
        await _live(fleet, 2)
    await fleet.interval()
    return "offline, with measurements unsent; the inverter rebooted too"


async def _restart_gateway(fleet):
    cluster = fleet.cluster
    for point in (BEFORE_PUBLISHING, BEFORE_STORING):
        (wire := cluster.wire("gateway")).lay(point)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(fleet.interval())
            await until(wire.is_tripped, "the gateway is held")
            cluster.processes["gateway"].stop(kill=True)
            wire.release()
            cluster.start("gateway")
    await asyncio.to_thread(cluster.processes.pop("gateway").stop)
    fleet.is_reachable = False
    await _live(fleet, 2)
    cluster.start("gateway")
    fleet.is_reachable = True
    await fleet.interval()
    return "kill -9 twice during a report, then away for 30 minutes"


async def _keep_stop(fleet):
    plant = fleet.world.sites[0].device.plant
    async with fleet.line_cut():
        await fleet.await_agent(connected=False)
        await fleet.call("PUT", f"/v1/sites/{EDGE}/stop", {})
        await fleet.interval()
        await fleet.await_agent(stop="unconfirmed")
        assert plant.battery_kw, "there is nothing for the stop to change"
    await fleet.call("PUT", f"/v1/sites/{TWIN}/stop", {})
    await fleet.control()
    await fleet.await_agent(stop="confirmed")
    moved_kwh = plant.charged_kwh + plant.discharged_kwh
    async with fleet.line_cut():
        fleet.cluster.processes["gateway"].stop(kill=True)
        fleet.cluster.start("gateway")
        await fleet.cut_power()
        await fleet.control()
        await _live(fleet, 2)
        assert plant.setpoint_kw == 0, "the stop was lost"
    await fleet.interval()
    assert plant.charged_kwh + plant.discharged_kwh == moved_kwh, "the stop was lost"
    for name in (EDGE, TWIN):
        await fleet.call("DELETE", f"/v1/sites/{name}/stop")
    await _live(fleet, 2)
    assert plant.battery_kw, "the stop was never lifted"
    return "given offline and shown unconfirmed; then held through a cut, a kill and a restart"


EDGE_FAULTS = [
    Fault("edge: the agent's line is cut", _cut_line, 7),
    Fault("edge: kill -9 agent", _kill_agent, 5),
    Fault("edge: the gateway restarts", _restart_gateway, 5),
    Fault("edge: a stop", _keep_stop, 6),
]


async def run_edge(folder, faults):
    """Yields an outcome for each fault, on a broker and a Redis of its own."""
    async with AsyncExitStack() as stack:
        (folder := folder / "edge").mkdir()
        servers = [stack.enter_context(start(folder)) for start in (apache_kafka, valkey)]
        cluster = stack.enter_context(Cluster(folder / "cluster", *servers))
        cluster.start(*SERVICES)
        count = sum(fault.intervals for fault in faults)
        fleet = await stack.enter_async_context(fleet_on(cluster, count, Twins))
        fleet.line = await stack.enter_async_context(relay_to(cluster.settings.port))
        stack.push_async_callback(fleet.kill_agent)
        await fleet.start_agent()
        await fleet.control()
        for fault in faults:
            began, before = time.monotonic(), checks.intervals_at_a_limit(fleet)
            done = await fault.run(fleet)
            binding = (checks.intervals_at_a_limit(fleet) - before) // len(fleet.world.sites)
            done = f"{done}; {binding} intervals at a limit"
            yield Outcome(fault.name, done, time.monotonic() - began, await _wrong(fleet))


async def _wrong(fleet):
    ledger = await fleet.ledger()
    ours, twins = (
        {(EDGE, day): entry for (site, day), entry in ledger.items() if site == name}
        for name in (EDGE, TWIN)
    )
    letters = (await fleet.call("GET", "/v1/dead-letters"))["letters"]
    return [
        *checks.differences(ours, twins),
        *checks.disagreements_with_meters(fleet, ledger),
        *checks.site_breaches(fleet),
        *(f"{letter['service']} made a dead letter: {letter['reason']}" for letter in letters),
    ]
