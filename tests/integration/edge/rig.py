"""An edge site of its own tenant: a simulated device, a line that can be cut, and its agents."""

import asyncio
import secrets
import time
from contextlib import asynccontextmanager

from stowatt_edge.agent import running_agent
from stowatt_edge.clock import Machine
from stowatt_edge.settings import EdgeSettings
from tests.builders import MONDAY, at, site_fields
from tests.integration.calls import ok
from tests.integration.workbench import schedule_of, workbench
from tests.relay import relay_to

START = at(MONDAY)
SITE = "/v1/sites/test"


async def until(probe, seconds=60):
    """The first true result of `probe`. The limit only keeps a failing test from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := probe()):
        assert time.monotonic() < deadline, f"still {result!r} after {seconds} s"
        await asyncio.sleep(0.02)
    return result


class Rig:
    def __init__(self, gateway, folder, bench, line):
        self.gateway, self.folder, self.bench, self.line = gateway, folder, bench, line
        self.tenant, self.plant, self._revision = f"t{secrets.token_hex(4)}", bench.plant, 0
        self.set_time(START)
        self.api = gateway.client(self.tenant)

    def new_key(self, site="test"):
        return ok(self.api.post("/v1/keys", json={"role": "edge", "site": site}))

    def change(self, **fields):
        ok(self.api.patch(SITE, json=fields))

    def get(self, path):
        return ok(self.api.get(SITE + path))

    def alerts(self):
        return {one["code"]: one["message"] for one in ok(self.api.get("/v1/alerts"))["alerts"]}

    def plan(self, powers_kw, start=START, **fields):
        self._revision += 1
        schedule = schedule_of(start, powers_kw, revision=self._revision)
        self.gateway.emit(schedule.model_copy(update={"tenant": self.tenant, **fields}))

    def set_time(self, now):
        self.bench.now = now
        self.plant.advance(now)
        self.gateway.call(self.gateway.runtime.clock.set, now)

    def booted(self, wall_error=0.0):
        """A computer that has just been switched on, whose clock is off by so many seconds."""
        bench, began = self.bench, self.bench.now
        return Machine(
            lambda: bench.now + wall_error, lambda: bench.now - began, secrets.token_hex()
        )

    def agent(self, machine=None, folder="state", **changes):
        given = {"url": self.line.url, "key": self.key["secret"], "allowed_devices": "127.0.0.1"}
        machine = machine or Machine.stepped(lambda: self.bench.now)
        return running_agent(EdgeSettings(**given | changes), self.folder / folder, machine)

    async def cut(self, agent):
        self.line.cut()
        await until(lambda: not agent.line.is_open)

    async def step(self, agent, *, to=None, seconds=5):
        """One control step, in touch with the gateway unless the line is cut."""
        self.set_time(to or self.bench.now + seconds)
        async with asyncio.timeout(60):
            if not self.line.is_cut:
                await agent.catch_up()
            await agent.step(agent.clock.now(), seconds)
            if not self.line.is_cut:
                await agent.catch_up()

    async def settled_kw(self, agent, to=None):
        """The battery's power after a minute of steps."""
        for count in range(12):
            await self.step(agent, to=None if count else to)
        return round(self.plant.battery_kw, 1)


@asynccontextmanager
async def edge_site(gateway, folder, battery=None, **changes):
    """The battery has 5 kW, and is large enough for any test. The load is 2 kW."""
    battery = {"capacity_kwh": 100} | (battery or {})
    async with (
        workbench(battery=battery, now=START) as bench,
        relay_to(gateway.deployment.settings.port) as line,
    ):
        rig = Rig(gateway, folder, bench, line)
        fields = {"battery": battery, "device": bench.choice, "control": "edge"} | changes
        ok(rig.api.post("/v1/sites", json=site_fields(**fields)))
        rig.key = rig.new_key()
        yield rig
