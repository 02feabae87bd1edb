"""Run a command's work until it is done, or a signal ends it."""

import asyncio
import contextlib
import gc
import signal
from collections.abc import Coroutine
from pathlib import Path
from pkgutil import iter_modules
from typing import Any, TypeVar

from stowatt_runtime.observability.logs import configure_logging
from stowatt_runtime.settings import LogFormat

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
"""More than a batch of sites holds. At Python's 700, each batch is searched for cycles in vain."""

ResultT = TypeVar("ResultT")


def run_until_signalled(
    work: Coroutine[Any, Any, ResultT], log_level: str, log_format: LogFormat = "text"
) -> ResultT:
    """Run `work`. Ctrl-C, SIGTERM or a hang-up cancels it, and then raises KeyboardInterrupt."""
    configure_logging(log_level, log_format, _own_packages())
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)

    async def main() -> ResultT:
        task = asyncio.create_task(work)

        def stop(*_: object) -> None:
            if not task.done():  # A second signal must not cut the clean-up short.
                task.get_loop().call_soon_threadsafe(lambda: task.cancelling() or task.cancel())

        for number in _STOP_SIGNALS:
            signal.signal(number, stop)
        return await task

    try:
        return asyncio.run(main())
    except asyncio.CancelledError:
        for number in _STOP_SIGNALS:  # While Python exits, a handler no longer holds them off.
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt from None


def serve_until_signalled(
    work: Coroutine[Any, Any, None], log_level: str, log_format: LogFormat = "text"
) -> None:
    """For work that is meant to end by a signal."""
    with contextlib.suppress(KeyboardInterrupt):
        run_until_signalled(work, log_level, log_format)


def _own_packages() -> list[str]:
    beside = (one.name for one in iter_modules([str(Path(__file__).parents[1])]))
    return [
        "stowatt",
        "stowatt_runtime",
        "stowatt_devices",
        *(name for name in beside if name.startswith("stowatt_")),
    ]
