"""Wait for Kafka and Redis, and tell of each outage once however much work waits on it."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from stowatt_runtime.errors import OUTAGES, describe_outage
from stowatt_runtime.observability import metrics

log = logging.getLogger(__name__)

_LONGEST_PAUSE_SECONDS = 5.0

_waiting: dict[object, str] = {}
"""The work in this process that is held up, with the cause."""
_began = 0.0


def current_outage() -> str | None:
    return next(iter(_waiting.copy().values()), None)  # Copied, as another thread asks.


async def outlast_outages(work: Callable[[], Awaitable[None]]) -> None:
    """Run `work`, and again after a growing pause for as long as Kafka or Redis is away."""
    global _began
    ticket, pause = object(), 0.1
    try:
        while True:
            try:
                await work()
                break
            except OUTAGES as error:
                cause = describe_outage(error)
            if not _waiting:
                _began = time.monotonic()
                log.warning("%s; work waits until it is back", cause)
            _waiting[ticket] = cause
            metrics.OUTAGE_RETRIES.inc()
            await asyncio.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
    finally:
        has_waited = _waiting.pop(ticket, None)
    if has_waited and not _waiting:
        log.info("work goes on, after an outage of %.0f s", time.monotonic() - _began)
