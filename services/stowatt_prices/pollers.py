"""The markets with a feed that this worker owns, each polled on its own."""

import asyncio
import logging
from collections.abc import Iterable
from contextlib import aclosing

from stowatt_prices.client import Connections
from stowatt_prices.poll import poll
from stowatt_prices.tokens import redact
from stowatt_runtime.events import Event
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.feeds import read_record

log = logging.getLogger(__name__)

LOOK_SECONDS = 60
"""How often a market is looked at. Most looks find nothing due, and ask no provider."""


class Pollers:
    index = "fed-markets"
    """The keys of all that may need polling."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self.connections = runtime, Connections()
        self._partitions: frozenset[int] = frozenset()
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._changing = asyncio.Lock()

    async def own(self, partitions: frozenset[int]) -> None:
        self._partitions = partitions
        keys = await self._runtime.store.documents.names(self.index) if partitions else []
        await self._restart([*self._tasks, *keys])

    async def take_changes(self, records: list[Event]) -> None:
        await self._restart(record.key for record in records)

    async def run(self) -> None:
        """Keep the polls from outliving the service."""
        async with aclosing(self.connections):
            try:
                await asyncio.Event().wait()
            finally:
                await self.own(frozenset())

    async def _restart(self, keys: Iterable[str]) -> None:
        async with self._changing:
            for key in set(keys):
                # Once is not enough: redis-py on Python 3.11 can swallow a cancellation.
                while (task := self._tasks.get(key)) and task.cancel():
                    await asyncio.wait([task], timeout=0.2)
                self._tasks.pop(key, None)
                if self._runtime.partition(key) in self._partitions:
                    self._tasks[key] = asyncio.create_task(self._follow(key))

    async def _follow(self, key: str) -> None:
        while True:
            try:
                pause = await self.look(key)
            except Exception as error:
                log.warning("cannot poll %s now: %s", key, redact(repr(error)))
                pause = LOOK_SECONDS
            if pause is None:
                return
            await asyncio.sleep(pause)

    async def look(self, key: str) -> float | None:
        """Returns the seconds until the next look, or None if this was the last."""
        if record := await read_record(self._runtime.store.documents, key):
            await poll(self._runtime, self.connections, record)
            if not record.feed:
                return None  # That last poll cleared its alerts.
        return LOOK_SECONDS
