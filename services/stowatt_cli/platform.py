"""Run services in this process, and stop them together."""

import asyncio
import socket
import tempfile
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from stowatt_cli.supervisor import Supervisor, gateway_runner, service_runner
from stowatt_runtime.kafka.compaction import guard_compacted_topics
from stowatt_runtime.local.embedded import embedded_broker, valkey
from stowatt_runtime.local.process import LOOPBACK
from stowatt_runtime.observability.health import Health
from stowatt_runtime.reconcile import keep_reconciled
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Service
from stowatt_runtime.settings import Settings

WORKERS = ("prices", "metering", "planner", "dispatch", "accounting")
"""Those that plan, drive and account, and so all that a replay needs."""
ALL_WORKERS = (*WORKERS, "notifier")
SERVICES = (*WORKERS, "gateway", "simulator", "notifier")


def build_services(runtime: Runtime, names: Iterable[str] = WORKERS) -> list[Service]:
    return [import_module(f"stowatt_{name}.app").build(runtime) for name in names]


@asynccontextmanager
async def running(
    runtime: Runtime,
    services: Iterable[Service],
    gateway: socket.socket | None,
    health: Health | None = None,
    *,
    restart: bool = False,
) -> AsyncIterator[None]:
    """Run services through the block.

    If one fails, all stop and its error is raised. With `restart`, it alone is built and run anew.
    """

    def build_anew(name: str) -> Service:
        return build_services(runtime, [name])[0]

    supervisors = [
        Supervisor(one.name, service_runner(runtime, one, build_anew), restart) for one in services
    ]
    if gateway:
        supervisors.append(Supervisor("gateway", gateway_runner(runtime, gateway), restart))
    jobs = [supervisor.run() for supervisor in supervisors]
    if health:  # A deployment's own process, and not a demo or a replay.
        health.consumers += supervisors
        jobs += [health.watch(), guard_compacted_topics(runtime)]
        jobs += [keep_reconciled(runtime)] if gateway else []
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in jobs]
            yield
            for task in tasks:
                task.cancel()
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None


@contextmanager
def embedded_servers(
    *, broker: bool = True, redis: bool = True, fetch_wait_ms: int = 50
) -> Iterator[dict[str, Any]]:
    """Start the embedded broker and Valkey on free ports. Yields the settings that reach them.

    The history goes to a temporary folder too. Unlike Kafka, this broker lets a record sit out
    part of the fetch's wait, at every hop.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="stowatt-")))
        settings = _defaults("history") | {"history": str(folder / "history")}
        if broker:
            port = stack.enter_context(embedded_broker(folder)).port
            settings |= _defaults("kafka_") | {"kafka_fetch_wait_ms": fetch_wait_ms}
            settings["kafka_session_seconds"] = 3  # Joining a group takes half of it here.
            settings |= {"kafka": f"{LOOPBACK}:{port}", "partitions": 1, "replicas": 1}
        if redis:
            settings |= _defaults("redis_")
            settings["redis"] = f"redis://{LOOPBACK}:{stack.enter_context(valkey(folder)).port}/0"
        yield settings


def _defaults(prefix: str) -> dict[str, Any]:
    """The environment's logins and certificates are for the user's servers, not for these."""
    fields = Settings.model_fields
    return {name: field.default for name, field in fields.items() if name.startswith(prefix)}
