"""`stowatt partitions`: show or raise the number of partitions."""

import argparse
import asyncio
import time

from stowatt.base.errors import InputError, StowattError
from stowatt_cli.platform import build_services, running
from stowatt_cli.signals import run_until_signalled
from stowatt_runtime.kafka.partitions import Partitions, check_new_count, open_partitions
from stowatt_runtime.runtime import Runtime, connect
from stowatt_runtime.service import Service
from stowatt_runtime.settings import read_settings

_ROUNDS = 12
"""Handling records publishes more. Those that still come after so many rounds are from outside."""
_ROUND_SECONDS = 600


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    actions.add_parser("show", help="print the number").set_defaults(count=None)
    summary = "spread the sites over more partitions, while the services are stopped"
    raising = actions.add_parser("raise", help=summary, description=summary)
    raising.add_argument("count", type=int, metavar="N", help="a multiple of the present number")


def run(args: argparse.Namespace) -> None:
    print(run_until_signalled(_run(args.count), "WARNING"))


async def _run(count: int | None) -> str:
    async with connect(read_settings()) as runtime:
        if count in (None, runtime.partitions):
            return f"Sites are on {runtime.partitions} partitions."
        assert count is not None
        await raise_partitions(runtime, count)
        return f"Sites are on {count} partitions now. Start the services, and then your producers."


async def raise_partitions(runtime: Runtime, count: int) -> None:
    check_new_count(count, runtime.partitions)
    await runtime.check()
    services = [_without_devices(service) for service in build_services(runtime)]
    async with open_partitions(runtime) as partitions:
        await _refuse_workers(partitions, services)
        if await partitions.unhandled(services, await partitions.ends()):
            async with running(runtime, services, None):
                await _drain(partitions, services)
        await _refuse_workers(partitions, services)
        if topics := await partitions.unhandled(services, await partitions.ends()):
            raise InputError(
                f"records keep arriving on {', '.join(sorted(topics))}; stop the gateways and "
                "pause your own producers, then run this again"
            )
        await partitions.raise_to(count)


def _without_devices(service: Service) -> Service:
    """Delivery stores what dispatch is sent, and dispatch reads it from Redis when it starts."""

    async def pass_over(_: list[object]) -> None:
        pass

    if service.name != "dispatch":
        return service
    return Service(service.name, dict.fromkeys(service.handlers, pass_over))


async def _refuse_workers(partitions: Partitions, services: list[Service]) -> None:
    if names := await partitions.running(services):
        raise InputError(
            f"stop all services first; these still have workers: {', '.join(names)}. "
            "One that was killed counts for a few seconds more"
        )


async def _drain(partitions: Partitions, services: list[Service]) -> None:
    """A record that waited on a site's old partition would be overtaken by those on its new one."""
    for _ in range(_ROUNDS):
        ends, deadline = await partitions.ends(), time.monotonic() + _ROUND_SECONDS
        if not await partitions.unhandled(services, ends):
            return
        while topics := await partitions.unhandled(services, ends):
            if time.monotonic() > deadline:
                raise StowattError(
                    f"let the services catch up on {', '.join(sorted(topics))} first"
                )
            await asyncio.sleep(0.2)
