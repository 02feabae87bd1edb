"""Real edge agents for simulated sites, in this process and on its stepped clock."""

import asyncio
import logging
import tempfile
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from stowatt_edge.agent import Agent, running_agent
from stowatt_edge.clock import Machine
from stowatt_edge.settings import read_edge_settings
from stowatt_runtime.access.keys import create_key
from stowatt_runtime.local.process import LOOPBACK
from stowatt_runtime.store.deadlines import running_timeout
from stowatt_simulator.stepper import ControlStep
from stowatt_simulator.world import World

_PATIENCE_SECONDS = 120


@asynccontextmanager
async def site_agents(world: World, gateway_url: str) -> AsyncIterator[ControlStep]:
    """Run one for each site with `control: edge`. Yields what makes them all take a step."""
    agents: list[Agent] = []
    logging.getLogger("stowatt_edge").setLevel(logging.ERROR)  # Their troubles are alerts too.

    async def step(now: float, seconds: float) -> None:
        async with running_timeout(_PATIENCE_SECONDS):
            await asyncio.gather(*(one.catch_up() for one in agents))
            await asyncio.gather(*(one.step(now, seconds) for one in agents))
            await asyncio.gather(*(one.catch_up(wants_orders=False) for one in agents))

    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="stowatt-")))
        for site in (one.site for one in world.sites if one.site.control == "edge"):
            key = await create_key(world.runtime, world.tenant, "edge", "simulated agent", site.id)
            settings = read_edge_settings(url=gateway_url, key=key, allowed_devices=LOOPBACK)
            agent = running_agent(settings, folder / site.id, Machine.stepped(lambda: world.now))
            agents.append(await stack.enter_async_context(agent))
        yield step
