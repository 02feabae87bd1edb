"""Keep one service's failure from the others that share its process."""

import asyncio
import logging
import socket
import time
from collections.abc import Awaitable, Callable, Mapping
from importlib import import_module

from stowatt.base.errors import InputError, StowattError
from stowatt_runtime.kafka.worker import Worker
from stowatt_runtime.observability.outages import outlast_outages
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Service
from stowatt_runtime.store.client import for_control

log = logging.getLogger(__name__)

FIRST_PAUSE_SECONDS = 1.0
LONGEST_PAUSE_SECONDS = 60.0
"""A service that has run for this long starts from the first pause again."""

Runner = Callable[["Supervisor"], Awaitable[None]]
"""Runs a service until it is cancelled or fails. It can be called again."""


class Supervisor:
    """Runs one service, and answers for its health."""

    def __init__(self, name: str, runner: Runner, restart: bool) -> None:
        self.name, self._runner, self._restart = name, runner, restart
        self.worker: Worker | None = None
        self._failure: str | None = None

    def trouble(self) -> str | None:
        if self._failure:
            return f"has failed, and will be restarted ({self._failure})"
        return self.worker.trouble() if self.worker else None

    async def lag(self) -> Mapping[str, int]:
        return await self.worker.lag() if self.worker and not self._failure else {}

    async def run(self) -> None:
        pause, task = FIRST_PAUSE_SECONDS, asyncio.current_task()
        while True:
            started, self._failure = time.monotonic(), None
            try:
                return await self._runner(self)
            except Exception as error:
                # The gateway reads its settings as it starts, and no restart mends a bad one.
                is_bad_setting = self.worker is None and isinstance(error, InputError)
                if not self._restart or is_bad_setting or (task and task.cancelling()):
                    raise
                if time.monotonic() - started > LONGEST_PAUSE_SECONDS:
                    pause = FIRST_PAUSE_SECONDS
                is_expected = isinstance(error, StowattError)
                self._failure = str(error) if is_expected else type(error).__name__
                log.error(
                    "%s has failed, and restarts in %.0f s: %s",
                    self.name,
                    pause,
                    error,
                    exc_info=not is_expected,
                    extra={"service": self.name},
                )
            await asyncio.sleep(pause)
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS)


def service_runner(runtime: Runtime, first: Service, build: Callable[[str], Service]) -> Runner:
    """After a failure the service is built anew, since what it held in memory is in doubt."""

    async def greet_redis() -> None:
        await runtime.store.redis.requiring(None).ping()

    async def run(supervisor: Supervisor) -> None:
        service = first if supervisor.worker is None else build(first.name)
        supervisor.worker = worker = Worker(runtime, service)
        # A gateway may start in an outage. A worker that joined then would take partitions from
        # those that still work.
        await runtime.has_reached_kafka.wait()
        await outlast_outages(greet_redis)
        # In a task of its own: a failed task group leaves its task marked as being cancelled.
        with for_control(service.is_control):
            await asyncio.create_task(_run_together(worker, service))

    return run


async def _run_together(worker: Worker, service: Service) -> None:
    try:
        async with asyncio.TaskGroup() as group:
            group.create_task(worker.run())
            group.create_task(service.background())
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None


def gateway_runner(runtime: Runtime, listener: socket.socket) -> Runner:
    serve = import_module("stowatt_gateway.app").serve

    async def run(_: Supervisor) -> None:
        try:
            with listener.dup() as copy:  # The server closes what it is given.
                await serve(runtime, copy)
        except asyncio.CancelledError:
            listener.close()
            raise

    return run
