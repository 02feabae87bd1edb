"""`stowatt serve`: one service, on the user's Kafka and Redis."""

import argparse
import asyncio
import logging
from collections.abc import Sequence
from importlib import import_module

from stowatt.base.errors import StowattError
from stowatt_cli.platform import ALL_WORKERS, SERVICES, build_services, running
from stowatt_cli.signals import serve_until_signalled
from stowatt_runtime.observability.health import Health
from stowatt_runtime.observability.operations_port import operations_port
from stowatt_runtime.observability.preflight import warn_of_unsafe_servers
from stowatt_runtime.runtime import Runtime, connect
from stowatt_runtime.settings import Settings, read_settings

log = logging.getLogger("stowatt")

FIRST_OPERATIONS_PORT = 8100
"""That of `up`. The services follow it, in their order."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("service", choices=SERVICES)
    add_address_arguments(parser)


def add_address_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", help="the gateway's address (STOWATT_HOST, or 127.0.0.1)")
    parser.add_argument("--port", type=int, help="the gateway's port (STOWATT_PORT, or 8000)")


def run(args: argparse.Namespace) -> None:
    serve([args.service], args)


def serve(names: Sequence[str], args: argparse.Namespace) -> None:
    given = {name: getattr(args, name) for name in ("host", "port")}
    settings = read_settings(**{name: value for name, value in given.items() if value is not None})
    try:
        serve_until_signalled(_serve(settings, names), settings.log_level, settings.log_format)
    except Exception as error:  # The last line is a log line too, for whatever collects them.
        log.critical("%s", error, exc_info=not isinstance(error, StowattError))
        raise SystemExit(1) from None
    log.info("stopped")


async def _serve(settings: Settings, names: Sequence[str]) -> None:
    usual_port = FIRST_OPERATIONS_PORT + (1 + SERVICES.index(names[0]) if len(names) == 1 else 0)
    async with connect(settings, one_will_do="gateway" in names) as runtime:
        await warn_of_unsafe_servers(runtime)
        health = Health(runtime)
        with operations_port(settings, usual_port, health) as url:
            log.info("health and metrics are at %s", url, extra={"operations_url": url})
            await _run(runtime, names, health)


async def _run(runtime: Runtime, names: Sequence[str], health: Health) -> None:
    settings, listener = runtime.settings, None
    if "gateway" in names:
        listener = import_module("stowatt_gateway.app").listen(settings.host, settings.port)
        log.info("the API is at http://%s:%d/docs", *listener.getsockname()[:2])
    services = build_services(runtime, (name for name in names if name in ALL_WORKERS))
    async with running(runtime, services, listener, health, restart=len(names) > 1):
        log.info("running %s on Kafka at %s", ", ".join(names), settings.kafka)
        if "simulator" in names:
            await import_module("stowatt_simulator.app").run(runtime)
        await asyncio.Event().wait()
