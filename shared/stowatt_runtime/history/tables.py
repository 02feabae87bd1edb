"""A deployment's tables, and what is done when they are not where they should be."""

import asyncio
import random
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import ParamSpec, TypeVar

import polars as pl

from stowatt_runtime.errors import HistoryConflictError, HistoryUnavailableError
from stowatt_runtime.history.location import Location
from stowatt_runtime.history.schemas import LAYOUTS, Layout
from stowatt_runtime.history.table import Selection, Table
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.layout import HISTORY_ROOTS, HISTORY_SWEPT

_ATTEMPTS = 5

Arguments = ParamSpec("Arguments")
ResultT = TypeVar("ResultT")


async def in_thread(
    work: Callable[Arguments, ResultT], *args: Arguments.args, **kwargs: Arguments.kwargs
) -> ResultT:
    """Like `asyncio.to_thread`, but a cancellation waits, so that no write outlives its service."""
    running = asyncio.ensure_future(asyncio.to_thread(work, *args, **kwargs))
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        await asyncio.gather(running, return_exceptions=True)
        raise


async def outlast_rivals(change: Callable[[], Awaitable[None]]) -> None:
    """Make a change, and again from its start if another writer gets in first, a few times."""
    for attempt in range(1, _ATTEMPTS):
        with suppress(HistoryConflictError):
            return await change()
        await asyncio.sleep(random.uniform(0, attempt))
    return await change()


class Tables:
    """Redis notes where tables were made. If they vanish from there, the store counts as away.

    Otherwise a volume that failed to mount would pass for an empty history, and start a second.
    """

    def __init__(self, runtime: Runtime) -> None:
        self.location = Location.of(runtime.settings)
        self._redis, self._prefix = runtime.store.redis, runtime.store.prefix

    async def prepare(self) -> None:
        """Make the tables if this location is new, and give them any new columns."""
        if not await self.were_made():
            for layout in LAYOUTS:
                await in_thread(Table.create, self.location, layout)
            pipe = self._redis.pipeline(transaction=True)
            pipe.delete(f"{self._prefix}:{HISTORY_SWEPT}")
            pipe.sadd(f"{self._prefix}:{HISTORY_ROOTS}", self.location.root)
            await pipe.execute()
        for layout in LAYOUTS:
            await in_thread((await self.open(layout)).add_new_columns)

    async def were_made(self) -> bool:
        roots = f"{self._prefix}:{HISTORY_ROOTS}"
        return bool(await self._redis.sismember(roots, self.location.root))

    async def open(self, layout: Layout) -> Table:
        if table := await in_thread(Table.open, self.location, layout):
            return table
        raise self._absence(layout)

    async def read(
        self, layout: Layout, selection: Selection, columns: Sequence[str] = ()
    ) -> pl.DataFrame:
        """No rows, until accounting has made the tables."""
        were_made = await self.were_made()
        table = await in_thread(Table.open, self.location, layout)
        if table:
            with suppress(HistoryUnavailableError):  # An erasure may have just deleted a file.
                return await in_thread(table.read, selection, columns)
            return await in_thread((await self.open(layout)).read, selection, columns)
        if were_made:
            raise self._absence(layout)
        return layout.frame().select(columns or pl.all())

    def _absence(self, layout: Layout) -> HistoryUnavailableError:
        return HistoryUnavailableError(
            f"there is no table at {self.location.root}/{layout.name}; accounting and the gateway "
            "must share a STOWATT_HISTORY that outlasts them"
        )
