"""Slow work, done beside the consumer so that it holds up no other site."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from stowatt_runtime.observability.outages import outlast_outages
from stowatt_runtime.settings import Settings

log = logging.getLogger(__name__)

PAUSE_SECONDS = 1.0

Work = Callable[[str], Awaitable[None]]


class BackgroundTasks:
    """Runs `work` for one name at a time. All calls for a name that come meanwhile make one more.

    So the work must find in the store what is due. A stepped clock moves on as soon as a record
    is handled, and there the caller waits for it.
    """

    def __init__(self, settings: Settings, work: Work) -> None:
        self._work, self._waits = work, settings.clock == "stepped"
        self._wanted: set[str] = set()
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._timers: dict[str, asyncio.TimerHandle] = {}

    async def run(self, name: str) -> None:
        if self._waits:
            await self._work(name)
        else:
            self._start(name)

    def run_later(self, name: str, seconds: float) -> None:
        """On a stepped clock this does nothing, since every step brings news anyway."""
        if timer := self._timers.get(name):
            timer.cancel()
        if not self._waits:
            self._timers[name] = asyncio.get_running_loop().call_later(seconds, self._start, name)

    async def cancel(self) -> None:
        tasks = list(self._tasks.values())
        for timer in self._timers.values():
            timer.cancel()
        for task in tasks:
            task.cancel()
        self._wanted, self._tasks, self._timers = set(), {}, {}
        await asyncio.gather(*tasks, return_exceptions=True)

    def _start(self, name: str) -> None:
        self._wanted.add(name)
        if name not in self._tasks:
            self._tasks[name] = asyncio.create_task(self._repeat(name))

    async def _repeat(self, name: str) -> None:
        while name in self._wanted:
            self._wanted.remove(name)
            started = time.monotonic()
            try:
                await outlast_outages(lambda: self._work(name))
            except Exception:
                log.exception("the work on %s failed, and waits for its next news", name)
            # News gathers meanwhile, and no name takes more than half of the worker's time.
            await asyncio.sleep(max(PAUSE_SECONDS, time.monotonic() - started))
        del self._tasks[name]
