"""`stowatt edge`: the agent that drives one site's device from the site."""

import argparse
import gc
import os
from pathlib import Path

from stowatt.base.errors import InputError
from stowatt_cli.signals import serve_until_signalled
from stowatt_edge.agent import running_agent
from stowatt_edge.clock import Machine
from stowatt_edge.settings import EdgeSettings, read_edge_settings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--state", type=Path, required=True, metavar="FOLDER", help="where it keeps what it knows"
    )
    parser.epilog = (
        "It takes the gateway from STOWATT_URL and its key from STOWATT_KEY, "
        "and reaches only the devices that STOWATT_ALLOWED_DEVICES covers."
    )


def run(args: argparse.Namespace) -> None:
    if not os.environ.get("STOWATT_KEY"):
        raise InputError("set STOWATT_KEY; `stowatt keys create --role edge --site ID` makes one")
    settings = read_edge_settings()
    serve_until_signalled(_run(settings, args.state), settings.log_level, settings.log_format)


async def _run(settings: EdgeSettings, folder: Path) -> None:
    gc.set_threshold(2000)  # A small computer has less memory to spare than CPU.
    async with running_agent(settings, folder, Machine.real()) as agent:
        await agent.control_forever()
