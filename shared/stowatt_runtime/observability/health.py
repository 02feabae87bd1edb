"""Whether this process is alive, and whether it is really doing its work."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Mapping
from typing import Protocol

from stowatt_runtime.observability import metrics
from stowatt_runtime.observability.outages import current_outage, outlast_outages
from stowatt_runtime.runtime import Runtime

log = logging.getLogger(__name__)

CHECK_SECONDS = 3
FROZEN_SECONDS = 120
"""A process whose event loop has not turned for this long is not going to recover."""


class Consumer(Protocol):
    name: str

    def trouble(self) -> str | None:
        """Why it is not consuming, if it is not."""

    async def lag(self) -> Mapping[str, int]:
        """For each topic, the records in its own partitions that it has yet to handle."""


class Health:
    """Kept up to date in the event loop, and read from outside it, so that a busy loop answers."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self.consumers: list[Consumer] = []
        self._phase: str | None = "starting"
        self._last_turn = time.monotonic()

    def fatal_troubles(self) -> list[str]:
        """What only a restart can mend. An outage is not among them."""
        still = time.monotonic() - self._last_turn
        return [f"the process has been frozen for {still:.0f} s"] if still > FROZEN_SECONDS else []

    def troubles(self) -> list[str]:
        """What keeps the process from being ready."""
        found = [self._phase, current_outage(), *self.fatal_troubles()]
        found += [f"{one.name} {trouble}" for one in self.consumers if (trouble := one.trouble())]
        return [trouble for trouble in found if trouble]

    async def watch(self) -> None:
        """Run until cancelled, which marks the process as stopping."""
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._beat())
                tasks.create_task(self._measure_lag())
                while True:
                    await outlast_outages(self._check)
                    self._phase = None
                    await asyncio.sleep(CHECK_SECONDS)
        finally:
            self._phase = "stopping"

    async def _check(self) -> None:
        metrics.REDIS_MEMORY.set(await self._runtime.store.redis.requiring(None).memory_ratio())
        await self._runtime.check()

    async def _beat(self) -> None:
        while True:
            self._last_turn = time.monotonic()
            await asyncio.sleep(1)

    async def _measure_lag(self) -> None:
        while True:
            try:
                lag: Counter[tuple[str, str]] = Counter()
                for consumer in self.consumers:
                    for topic, records in (await consumer.lag()).items():
                        lag[consumer.name, topic] += records
                for labels, records in lag.items():
                    metrics.CONSUMER_LAG.labels(*labels).set(records)
            except Exception as error:  # Measuring must never stop the work that it measures.
                log.debug("the lag keeps its last value: %r", error)
            await asyncio.sleep(2 * CHECK_SECONDS)
