"""`stowatt rebuild`: fill Redis again from the topics."""

import argparse
import sys

from stowatt_cli.output import print_json, print_table
from stowatt_cli.signals import run_until_signalled
from stowatt_metering.restore import restore
from stowatt_runtime.errors import OUTAGES, UnavailableError, describe_outage
from stowatt_runtime.observability.preflight import warn_of_unsafe_servers
from stowatt_runtime.rebuild import Rebuild, rebuild
from stowatt_runtime.runtime import connect
from stowatt_runtime.settings import read_settings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--force", action="store_true", help="even if Redis has data, as after restoring a backup"
    )
    parser.add_argument(
        "--full", action="store_true", help="read every topic from its start, and no checkpoint"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def run(args: argparse.Namespace) -> None:
    job = run_until_signalled(_rebuild(args), "WARNING")
    sites = sum(record.settings is not None for record in job.sites.values())
    if args.json:
        print_json(
            {
                "sites": sites,
                "checkpoints": len(job.starts),
                "records": job.read,
                "unreadable": +job.unreadable,
            }
        )
        return
    rows = ((name, f"{job.read[name]:,}", f"{job.unreadable[name]:,}") for name in sorted(job.read))
    print_table(("topic", "records", "unreadable"), rows)
    print(f"Partitions with a checkpoint: {len(job.starts)} of {job.runtime.partitions}.")
    print(f"Redis is whole again. Sites: {sites:,}.")


def _say_control_is_back() -> None:
    print("Stops, keys and dispatch are back. The rest is being restored.", file=sys.stderr)


async def _rebuild(args: argparse.Namespace) -> Rebuild:
    async with connect(read_settings()) as runtime:
        await warn_of_unsafe_servers(runtime)
        try:
            return await rebuild(
                runtime,
                [restore],
                force=args.force,
                full=args.full,
                on_control=_say_control_is_back,
            )
        except OUTAGES as error:
            raise UnavailableError(f"{describe_outage(error)}; run the rebuild again") from error
