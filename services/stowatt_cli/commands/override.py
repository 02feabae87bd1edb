"""`stowatt override`: set a battery's power by hand, or stop batteries."""

import argparse
from datetime import datetime

from stowatt.base.timeline import to_text
from stowatt_cli.inputs import add_json_argument
from stowatt_cli.output import print_json
from stowatt_cli.remote import Actions, run_action
from stowatt_client import Client
from stowatt_runtime.events.commands import Command, Scope

run = run_action


def configure(parser: argparse.ArgumentParser) -> None:
    actions = Actions(parser)
    setting = actions.add("set", _set, "run a battery at a fixed power, until an expiry")
    clearing = actions.add("clear", _clear, "end a site's override")
    stopping = actions.add("stop", _stop, "hold batteries at 0 kW until they are resumed")
    resuming = actions.add("resume", _resume, "clear a stop")
    add_json_argument(actions.add("list", _list, "show the overrides, stops and shadow modes"))

    for command in (setting, clearing):
        command.add_argument("site", metavar="SITE", help="the site's id")
    setting.add_argument(
        "--kw", type=float, required=True, help="positive charges, and negative discharges"
    )
    expiry = setting.add_mutually_exclusive_group(required=True)
    expiry.add_argument("--minutes", type=float, metavar="M", help="how long it lasts")
    expiry.add_argument("--until", type=_time, metavar="TIME", help="as 2026-03-02T18:00+01:00")
    for command in (stopping, resuming):
        scope = command.add_mutually_exclusive_group(required=True)
        scope.add_argument("--site", metavar="ID")
        scope.add_argument("--group", metavar="ID")
        scope.add_argument("--all", action="store_true", help="the tenant's whole fleet")
    for command in (setting, stopping):
        command.add_argument("--reason", help="for other operators and the audit trail")


def _set(client: Client, args: argparse.Namespace) -> None:
    command = client.set_override(
        args.site, args.kw, minutes=args.minutes, until=args.until, reason=args.reason
    )
    print(_in_words(command))
    group = client.site(args.site).group
    for other in client.commands():
        reaches = {"tenant": None, "group": group, "site": args.site}[other.scope] == other.subject
        if reaches and other.kind != "override":
            print(f"It has no effect during this: {_in_words(other)}")


def _clear(client: Client, args: argparse.Namespace) -> None:
    client.clear_override(args.site)
    print(f"Site {args.site} has no override now.")


def _stop(client: Client, args: argparse.Namespace) -> None:
    stop = client.stop(*_scope(args), reason=args.reason)
    print(_in_words(stop))
    if stop.warning:
        print(stop.warning)


def _resume(client: Client, args: argparse.Namespace) -> None:
    client.resume(*_scope(args))
    print(f"Cleared the stop of {_whom(*_scope(args))}.")
    for command in client.commands():
        if command.kind == "stop":
            print(f"Still in force: {_in_words(command)}")


def _list(client: Client, args: argparse.Namespace) -> None:
    commands = client.commands()
    if args.json:
        print_json({"commands": [command.model_dump(mode="json") for command in commands]})
    else:
        print("\n".join(map(_in_words, commands)) or "No override, stop or shadow mode is set.")


def _scope(args: argparse.Namespace) -> tuple[Scope, str | None]:
    if args.all:
        return "tenant", None
    return ("group", args.group) if args.site is None else ("site", args.site)


def _whom(scope: Scope, subject: str | None) -> str:
    return "the whole fleet" if scope == "tenant" else f"{scope} {subject}"


def _in_words(command: Command) -> str:
    words = f"{command.kind} of {_whom(command.scope, command.subject)}"
    if command.battery_kw is not None and command.until:
        verb = "discharge" if command.battery_kw < 0 else "charge"
        power = f"{verb} at {abs(command.battery_kw):g} kW" if command.battery_kw else "rest"
        words += f": {power} until {to_text(int(command.until.timestamp()))}"
    return f"{words} ({command.reason!r})" if command.reason else words


def _time(text: str) -> datetime:
    try:
        if (time := datetime.fromisoformat(text)).tzinfo:
            return time
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a time with its UTC offset, such as 2026-03-02T18:00+01:00"
    )
