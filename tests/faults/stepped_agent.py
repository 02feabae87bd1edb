"""The edge agent as a process that can be killed, whose clock is stepped through its input.

Each line has the time, the step's seconds and whether the gateway can be reached.
"""

import asyncio
import json
import sys
from pathlib import Path

from stowatt_edge.agent import running_agent
from stowatt_edge.clock import Machine
from stowatt_edge.settings import read_edge_settings


async def main(folder, now):
    async with running_agent(read_edge_settings(), folder, Machine.stepped(lambda: now)) as agent:
        while line := await asyncio.to_thread(sys.stdin.readline):
            now, seconds, is_reachable = json.loads(line)
            if is_reachable:
                await agent.catch_up()
            await agent.step(now, seconds)
            if is_reachable:
                await agent.catch_up()
            print("done", flush=True)


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1]), float(sys.argv[2])))
