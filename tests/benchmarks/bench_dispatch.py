"""One dispatch worker, 500 simulated devices and a 5 s step, with 25 more that never answer.

The load is synthetic and keeps changing, so every step writes to every device. Each emergency stop
is sent as a step begins, when the worker is busiest. The simulators share the machine.
"""

import asyncio
import random
import resource
import time
from contextlib import AsyncExitStack

import numpy as np
import psutil

from stowatt.base.timeline import to_datetime
from stowatt_runtime.events import SiteRecord
from stowatt_runtime.runtime import connect
from stowatt_simulator.device import METER_UNIT, SimulatedDevice
from stowatt_simulator.plant import Plant
from tests.benchmarks.harness import Figure
from tests.benchmarks.stack import servers
from tests.builders import make_site
from tests.deployment import Deployment

DEVICES, DEAD, STEP_SECONDS, STEPS, STOPS = 500, 25, 5, 6, 3


class WatchedPlant(Plant):
    def __init__(self, battery):
        super().__init__(battery, lambda span: np.full(span.count, 2.0), 15, time.time())
        self.commanded = []

    def command(self, setpoint_kw, revert_seconds):
        super().command(setpoint_kw, revert_seconds)
        self.commanded.append((time.time(), setpoint_kw))


def run():
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 8192), most_files))
    with servers() as where, Deployment(*where, control_seconds=STEP_SECONDS) as deployment:
        deployment.start("gateway", "dispatch")
        with deployment.client("bench") as api:
            yield from asyncio.run(_measure(deployment, api))


async def _measure(deployment, api):
    async with AsyncExitStack() as stack:
        plants = await _start_devices(deployment, stack)
        stack.callback(asyncio.create_task(_vary_loads(plants)).cancel)
        await _until(lambda: all(plant.setpoint_kw for plant in plants))

        worker = psutil.Process(deployment.processes["dispatch"].pid)
        first = await _next_step()
        cpu_before = sum(worker.cpu_times()[:2])
        await asyncio.sleep(STEPS * STEP_SECONDS)
        cpu_share = (sum(worker.cpu_times()[:2]) - cpu_before) / (STEPS * STEP_SECONDS)
        writes = [
            (index, *divmod(when - first, STEP_SECONDS))
            for index, plant in enumerate(plants)
            for when, _ in plant.commanded
            if 0 <= when - first < STEPS * STEP_SECONDS
        ]
        done = len({(index, step) for index, step, _ in writes}) / (DEVICES * STEPS)
        latest = max(delay for *_, delay in writes)
        stop_seconds = max([await _time_stop(api, plants) for _ in range(STOPS)])

    what = f"Dispatch, {DEVICES} devices at a {STEP_SECONDS} s step:"
    return [
        Figure(f"{what} steps carried out", 100 * done, "%", at_least=100),
        Figure(f"{what} latest write in its step", latest, "s", at_most=STEP_SECONDS),
        Figure(f"{what} the worker's use of one core", 100 * cpu_share, "%"),
        Figure(f"Emergency stop, API call to last of {DEVICES}", stop_seconds, "s", at_most=2),
    ]


async def _start_devices(deployment, stack):
    """Returns the plants of those that answer."""
    plants, records, now = [], [], to_datetime(time.time())
    for index in range(DEVICES + DEAD):
        site = {"id": f"site-{index}", "battery": {"initial_soc": 0.9}}
        plant = WatchedPlant(make_site(**site).battery)
        device = SimulatedDevice(site["id"], plant, time.time, ("704", "124")[index % 2])
        port = await device.listen("127.0.0.1")
        stack.push_async_callback(device.close)
        if index < DEVICES:
            plants.append(plant)
        else:
            device.faults.delay_seconds = 3600
        choice = {"name": "sunspec", "host": "127.0.0.1", "port": port, "meter_unit": METER_UNIT}
        settings = make_site(**site, device=choice, safe_mode="self-consumption")
        records.append(SiteRecord.after(None, "bench", settings, now))
    async with connect(deployment.settings) as runtime:
        await runtime.emit(records)
    return plants


async def _vary_loads(plants):
    noise = random.Random(1)
    while True:
        await asyncio.sleep(STEP_SECONDS - (time.time() + 0.5) % STEP_SECONDS)
        for plant in plants:
            plant.extra_load_kw = (plant.extra_load_kw + noise.uniform(0.2, 0.8)) % 1


async def _time_stop(api, plants):
    await _next_step()
    sent = time.time()
    (await asyncio.to_thread(api.put, "/v1/stop")).raise_for_status()
    await _until(lambda: all(plant.setpoint_kw == 0 for plant in plants))
    stopped = max(
        next(when for when, power_kw in plant.commanded if when > sent and power_kw == 0)
        for plant in plants
    )
    (await asyncio.to_thread(api.delete, "/v1/stop")).raise_for_status()
    await _until(lambda: all(plant.setpoint_kw for plant in plants))
    return stopped - sent


async def _next_step():
    due = (time.time() // STEP_SECONDS + 1) * STEP_SECONDS
    await asyncio.sleep(due - time.time())
    return due


async def _until(condition):
    async with asyncio.timeout(180):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.1)
