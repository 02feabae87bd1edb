"""Time-outs that do not blame a server for this process's own pauses."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager


@asynccontextmanager
async def running_timeout(seconds: int) -> AsyncIterator[None]:
    """Like `asyncio.timeout`, but any one pause of the event loop counts as a second at most.

    While numba compiles, or the machine is overloaded, an answer can lie unread for a long time.
    """
    loop = asyncio.get_running_loop()
    timer: asyncio.TimerHandle

    def count_down(left: int) -> None:
        nonlocal timer
        if left:
            timer = loop.call_later(1, count_down, left - 1)
        else:
            timeout.reschedule(loop.time())

    async with asyncio.timeout(None) as timeout:
        timer = loop.call_later(1, count_down, seconds - 1)
        try:
            yield
        finally:
            timer.cancel()
