"""The time that a rebuild takes, and what Redis and Kafka keep of a site as it ages.

One site lives for 80 days. A fleet is made of copies of its checkpoint and of the hour after it,
which is all that a rebuild reads. STOWATT_BENCH_SITES sets its size; the targets are for 10,000.
"""

import asyncio
import os
import subprocess
import time

import numpy as np

from stowatt.base.timeline import DAY, HOUR
from stowatt_runtime.events import Ledger, Prices
from stowatt_runtime.kafka.topics import event_kinds, topic_name
from stowatt_runtime.runtime import connect
from tests.benchmarks.aged_site import NAME, QUARTER, START, aged_site, publish_copies
from tests.benchmarks.harness import Figure
from tests.benchmarks.stack import servers
from tests.deployment import STOWATT, Deployment

TARGET_SITES = 10_000
SITES = int(os.environ.get("STOWATT_BENCH_SITES", TARGET_SITES))
AGES = (10, 40, 80)


def run():
    with servers() as stack:
        quick = {"kafka_fetch_wait_ms": 20, "history_seconds": 2}
        settings = Deployment(*stack, clock="stepped", partitions=1, **quick).settings
        figures, remains = asyncio.run(_age(stack[0], settings))
        yield from figures

        few = max(SITES // 50, 20)
        seconds = {age: _rebuild(stack, remains[age], few)[1] for age in AGES}
        for age in AGES:
            yield Figure(f"Rebuild of {few:,} sites with {age} days", seconds[age], "s")
        yield Figure("At 80 days against 40", seconds[80] / seconds[40], "times", at_most=1.2)

        control, whole = _rebuild(stack, remains[40], SITES)
        what, is_target = f"Rebuild of {SITES:,} sites with 40 days", SITES == TARGET_SITES
        yield Figure(f"{what}: stops, keys and dispatch", control, "s", 60 if is_target else None)
        yield Figure(f"{what}: everything", whole, "s", 600 if is_target else None)


async def _age(folder, settings):
    figures, remains = [], {}
    lasting = [kind for kind in event_kinds() if kind.retention == "forever" and kind is not Prices]

    def kept_bytes(kinds):
        logs = (f"records/{topic_name(settings, kind)}-*/*.log" for kind in kinds)
        return sum(file.stat().st_size for pattern in logs for file in folder.glob(pattern))

    async with aged_site(settings) as site:
        for age in AGES:
            await site.live(-site.now % DAY, -site.now % DAY or DAY)
            await site.live(START + age * DAY - site.now, DAY)
            await site.archived()
            remains[age] = await site.last_hour()
            figures.append(await _redis_size(site.runtime.store, age))
        lasted, revised = kept_bytes(lasting), kept_bytes([Ledger])
        await site.live(6 * HOUR, QUARTER)
        revised = (kept_bytes([Ledger]) - revised) * 4 * Ledger.retention / 1e6
        await site.live(18 * HOUR, 18 * HOUR)
        await site.archived()
        lasted = (kept_bytes(lasting) - lasted) * 365 / 1e6
    assert lasted, "no day was copied to ledger-days"
    whose = "of a site that shares no batch with another"
    figures.append(Figure(f"Kafka keeps for ever, {whose}", lasted, "MB a year", at_most=5))
    return [*figures, Figure(f"The topic ledger once it is full, {whose}", revised, "MB")], remains


async def _redis_size(store, age):
    sizes = {
        key.decode().split(":")[1]: await store.redis.memory_usage(key, samples=0) / 1000
        for key in await store.redis.keys(f"{store.prefix}:*:bench/{NAME}")
    }
    parts = ", ".join(f"{kind} {size:.1f}" for kind, size in sorted(sizes.items()))
    return Figure(f"Redis a site at {age} days ({parts})", sum(sizes.values()), "kB", at_most=100)


def _rebuild(stack, remains, sites):
    """The seconds from starting the command until control is back, and until it ends."""
    deployment = Deployment(*stack, clock="stepped", partitions=8)
    names = publish_copies(deployment.settings, remains, sites)

    async def set_clock():
        async with connect(deployment.settings) as runtime:
            await runtime.clock.set(remains.now)

    async def check():
        async with connect(deployment.settings) as runtime:
            for name in names[:: sites // 10]:
                settled = await runtime.store.history.read(f"bench/{name}", START, remains.now, 15)
                np.testing.assert_equal(settled.load_kw[-35 * 96 :], remains.load_kw[-35 * 96 :])

    asyncio.run(set_clock())
    started, control, said = time.perf_counter(), None, []
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*STOWATT, "rebuild"], env=deployment.environment, **options) as command:
        for line in command.stderr:
            said.append(line)
            if "dispatch are back" in line:
                control = time.perf_counter() - started
    whole = time.perf_counter() - started
    assert command.returncode == 0, said
    asyncio.run(check())
    return control, whole
