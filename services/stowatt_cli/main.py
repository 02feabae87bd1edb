"""Parse the command line and run one command."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from stowatt.base.errors import StowattError
from stowatt.base.version import installed_version

COMMANDS = {
    "demo": "run the whole platform with a simulated fleet, until Ctrl-C",
    "plan": "plan one schedule for a span of prices and load",
    "replay": "stream files through every service and a simulated inverter",
    "backtest": "compare strategies in a closed-loop simulation",
    "size": "find the best battery size and its economics",
    "bill": "show the bill, month by month",
    "read": "show how a price or meter file is understood",
    "up": "run all services on your Kafka and Redis",
    "serve": "run one service on your Kafka and Redis",
    "edge": "run the agent that drives one site's device from the site",
    "simulate": "run a simulated inverter and meter alone, in real time",
    "device": "commission an inverter and its meter",
    "keys": "create, list, rotate and revoke API keys",
    "sites": "list, add, import and delete sites",
    "override": "set a battery's power by hand, or end an override",
    "ledger": "show or export a ledger",
    "dead-letters": "list or replay the records that could not be handled",
    "rebuild": "rebuild Redis from the topics",
    "partitions": "show or raise the number of partitions",
    "tail": "print a topic's records as they arrive",
}


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    parser = argparse.ArgumentParser(
        prog="stowatt", description="Run fleets of customer-side batteries."
    )
    parser.add_argument("--version", action="version", version=f"stowatt {installed_version()}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        # Only the chosen command is imported, so that `plan` does not wait for Kafka's client.
        if argv and argv[0] == name:
            try:
                module = import_module(f"stowatt_cli.commands.{name.replace('-', '_')}")
            except ModuleNotFoundError as error:
                cause = f"`{name}` needs the whole of Stowatt, and {error.name} is not installed"
                print(f"stowatt: {cause}", file=sys.stderr)
                return 1
            module.configure(command)
            command.set_defaults(run=module.run, argv=tuple(argv))
    args = parser.parse_args(argv)
    try:
        args.run(args)
        sys.stdout.flush()
    except StowattError as error:
        print(f"stowatt: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has gone; keep Python's final flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
