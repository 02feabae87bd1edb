"""A load generator: sites that follow their schedules, and report as edge agents do."""

import asyncio
import itertools
import multiprocessing
import resource
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from stowatt.base.timeline import HOUR
from stowatt_edge.dial import PING_SECONDS
from stowatt_edge.recorder import NOTABLE_SHARE
from stowatt_gateway.edge import websocket
from tests.benchmarks.light_agents import LightAgent

INTERVAL_SECONDS = 900
PINGS_A_SECOND = 1 / PING_SECONDS + 1 / websocket.PING_SECONDS
"""On one connection, from both of its ends."""


@dataclass
class Plant:
    """A site's counters, and a battery without losses."""

    load_kw: np.ndarray
    """For each interval from `opening` on."""
    opening: int
    time: float
    power_kw: float
    capacity_kwh: float
    battery_kw: float = 0.0
    soc: float = 0.5
    import_kwh: float = 250_000.0
    export_kwh: float = 0.0
    charged_kwh: float = 40_000.0
    discharged_kwh: float = 36_000.0

    def run_until(self, now):
        """Returns the telemetry and the meter reading of that moment."""
        hours = (now - self.time) / HOUR
        grid_kw = self.load_kw.item(int(self.time - self.opening) // INTERVAL_SECONDS)
        grid_kw += self.battery_kw
        self.time = now
        self.soc = min(max(self.soc + self.battery_kw * hours / self.capacity_kwh, 0), 1)
        self.import_kwh += max(grid_kw, 0) * hours
        self.export_kwh += max(-grid_kw, 0) * hours
        self.charged_kwh += max(self.battery_kw, 0) * hours
        self.discharged_kwh += max(-self.battery_kw, 0) * hours
        look = self._rounded("battery_kw", "soc", "charged_kwh", "discharged_kwh")
        look |= dict.fromkeys(("requested_kw", "setpoint_kw"), look["battery_kw"])
        look |= dict.fromkeys(("grid_kw", "interval_grid_kw"), round(grid_kw, 3))
        look |= {"mode": "schedule", "stored_kwh": round(self.soc * self.capacity_kwh, 3)}
        return look, self._rounded("import_kwh", "export_kwh")

    def _rounded(self, *names):
        return {"time": self.time} | {name: round(getattr(self, name), 3) for name in names}


class Agents:
    """What the generator's process does. Each method is one order."""

    def __init__(self):
        self._sites, self._listening = [], []

    async def connect(self, url, plants_by_secret):
        sites = [(LightAgent(url, secret), plant) for secret, plant in plants_by_secret.items()]
        for first in range(0, len(sites), 100):
            await asyncio.gather(*(one.open(None) for one, _ in sites[first : first + 100]))
        self._listening += [asyncio.create_task(agent.listen()) for agent, _ in sites]
        self._sites += sites

    async def report(self, now):
        await _report(self._sites, now)

    async def follow_schedules(self, now):
        """Wait for this interval's schedule. A battery that it moves far is reported at once."""
        moved = []
        for agent, plant in self._sites:
            async with asyncio.timeout(300):
                while _start_of(agent.schedule) != now - now % INTERVAL_SECONDS:  # noqa: ASYNC110
                    await asyncio.sleep(0.05)
            was_kw, plant.battery_kw = plant.battery_kw, agent.schedule["battery_kw"][0]
            if abs(plant.battery_kw - was_kw) > NOTABLE_SHARE * plant.power_kw:
                moved.append((agent, plant))
        await _report(moved, now)

    async def idle(self, seconds):
        """Only pings, evenly spread."""
        loop, pause = asyncio.get_running_loop(), 1 / (PINGS_A_SECOND * len(self._sites))
        began = loop.time()
        for count, (agent, _) in zip(range(round(seconds / pause)), itertools.cycle(self._sites)):
            await asyncio.sleep(began + count * pause - loop.time())
            await agent.ping()


async def _report(sites, now):
    measured = ((agent, *plant.run_until(now)) for agent, plant in sites)
    reports = (agent.report([look], [reading]) for agent, look, reading in measured)
    assert all(one["is_taken"] and not one["rejected"] for one in await asyncio.gather(*reports))


def _start_of(schedule):
    return schedule and datetime.fromisoformat(schedule["start"]).timestamp()


class LoadGenerator:
    """`Agents` in a process of their own, whose CPU and memory are not the platform's."""

    def __init__(self):
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self.process = context.Process(target=_obey, args=[theirs], daemon=True)
        self.process.start()
        theirs.close()

    async def order(self, method, *arguments):
        self._pipe.send((method.__name__, arguments))
        await asyncio.to_thread(self._pipe.recv)


def _obey(pipe):
    async def serve():
        agents = Agents()
        while True:
            name, arguments = await asyncio.to_thread(pipe.recv)
            pipe.send(await getattr(agents, name)(*arguments))

    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with suppress(EOFError):
        asyncio.run(serve())
