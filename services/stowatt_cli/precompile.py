"""Compile the planner in other processes, while this one waits for its services to start.

numba compiles on first use and keeps the result on disk. A short backtest compiles just what a
site needs, so the first replay or demo after an install does not wait for each part in turn.
"""

import asyncio
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

import numpy as np

from stowatt.backtest.foresight import Foresight
from stowatt.backtest.loop import simulate
from stowatt.base.series import Series
from stowatt.base.timeline import DAY, Timeline
from stowatt.site import Site
from stowatt.tariffs import Markets

_PATIENCE_SECONDS = 20


@contextmanager
def precompiling(
    site: Site, markets: Markets, load: Series, timeline: Timeline, foresight: Foresight
) -> Iterator[Callable[[], Awaitable[None]]]:
    """Yields a way to wait for its end. A failure is left for the real run to meet and explain."""
    first_day = timeline.part(slice(DAY // timeline.seconds))
    # Repeated into the past, the day gives a forecast the history that it needs.
    past = Timeline(first_day.time_at(-2 * first_day.count), first_day.minutes, 3 * first_day.count)
    load = Series.regular(past, np.tile(load.on(first_day), 3))
    children = []
    spans = {"perfect": first_day, "forecast": first_day.part(slice(-2, None))}
    for kind in {"perfect", foresight}:
        with tempfile.TemporaryFile() as arguments:
            pickle.dump((site, dict(markets), load, spans[kind], kind), arguments)
            arguments.seek(0)
            children.append(
                subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=arguments,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
            )

    async def finished() -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < deadline and any(child.poll() is None for child in children):  # noqa: ASYNC110
            await asyncio.sleep(0.05)

    try:
        yield finished
    finally:
        for child in children:
            child.kill()
            child.wait()


if __name__ == "__main__":
    simulate(*pickle.load(sys.stdin.buffer))
