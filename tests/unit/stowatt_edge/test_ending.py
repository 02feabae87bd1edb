"""An agent that is told to end."""

import asyncio
from contextlib import closing, suppress

from stowatt_edge.agent import Agent
from stowatt_edge.clock import Machine
from stowatt_edge.settings import EdgeSettings
from stowatt_edge.state import State


async def test_it_ends_though_a_step_swallows_the_cancellation(tmp_path):
    steps = []

    async def step(now, seconds):
        assert not steps, "it drove on"
        steps.append(now)
        asyncio.current_task().cancel()
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(0)

    with closing(State(tmp_path)) as state:
        agent = Agent(EdgeSettings(key="unused", control_seconds=1), state, Machine.real())
        agent.step = step
        await asyncio.create_task(agent.control_forever())
    assert len(steps) == 1
