"""What the commands that call a gateway share."""

import argparse
import os
from collections.abc import Callable

from stowatt.base.errors import InputError
from stowatt_client import Client

USUAL_URL = "http://127.0.0.1:8000"


class Actions:
    """A command's actions, each with the flags that say which gateway to call."""

    def __init__(self, parser: argparse.ArgumentParser) -> None:
        self._actions = parser.add_subparsers(metavar="ACTION", required=True)

    def add(
        self, name: str, action: Callable[..., object], summary: str
    ) -> argparse.ArgumentParser:
        parser = self._actions.add_parser(name, help=summary, description=summary)
        gateway = parser.add_argument_group("the gateway")
        gateway.add_argument("--url", help=f"default: STOWATT_URL, or else {USUAL_URL}")
        gateway.add_argument("--key", help="default: STOWATT_KEY, which other users cannot see")
        parser.set_defaults(action=action)
        return parser


def given_key(args: argparse.Namespace) -> str | None:
    return args.key if args.key is not None else os.environ.get("STOWATT_KEY") or None


def client_for(args: argparse.Namespace) -> Client:
    if (key := given_key(args)) is None:
        raise InputError("set STOWATT_KEY or give --key; `stowatt keys create` makes a key")
    url = args.url if args.url is not None else os.environ.get("STOWATT_URL") or USUAL_URL
    return Client(url, key)


def run_action(args: argparse.Namespace) -> None:
    with client_for(args) as client:
        args.action(client, args)
