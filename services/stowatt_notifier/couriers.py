"""Queue alerts, and serve each destination that this worker owns in a task of its own."""

import asyncio
import logging
import time
from collections import defaultdict
from functools import partial

from stowatt_notifier.turn import take_turn
from stowatt_runtime.events import Alert
from stowatt_runtime.observability.outages import outlast_outages
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.destinations import read_destinations
from stowatt_runtime.store.outbox import Outbox

log = logging.getLogger(__name__)

LOOK_SECONDS = 0.25
AFTER_FAULT_SECONDS = 30


class Couriers:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._outbox = runtime, Outbox(runtime.store)
        self._partitions: frozenset[int] = frozenset()
        self._busy: set[str] = set()

    async def take(self, alerts: list[Alert]) -> None:
        """A tenant's alerts reach many workers, so they are gathered in Redis."""
        by_tenant = defaultdict(list)
        for alert in alerts:
            by_tenant[alert.tenant].append(alert)
        for tenant, its_alerts in by_tenant.items():
            if destinations := await read_destinations(self._runtime.store, tenant):
                await self._outbox.add(its_alerts, destinations, time.time())

    async def own(self, partitions: frozenset[int]) -> None:
        self._partitions = partitions

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            while True:
                await outlast_outages(partial(self._start_due, tasks))
                await asyncio.sleep(LOOK_SECONDS)

    async def _start_due(self, tasks: asyncio.TaskGroup) -> None:
        for key in await self._outbox.due(time.time()):
            if key not in self._busy and self._runtime.partition(key) in self._partitions:
                self._busy.add(key)
                tasks.create_task(self._serve(key))

    async def _serve(self, key: str) -> None:
        try:
            await outlast_outages(partial(take_turn, self._runtime, key))
        except Exception:  # One destination's fault must not stop the others.
            log.exception("cannot serve the destination %s", key)
            await asyncio.sleep(AFTER_FAULT_SECONDS)
        finally:
            self._busy.remove(key)
