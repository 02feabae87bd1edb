"""`stowatt dead-letters`: the records that a service could not handle."""

import argparse
from typing import Any

from stowatt.base.errors import InputError
from stowatt.base.timeline import to_text
from stowatt_cli.output import print_json
from stowatt_cli.signals import run_until_signalled
from stowatt_runtime.access.audit import record_command
from stowatt_runtime.kafka.dead_letters import Letter, LetterBox
from stowatt_runtime.runtime import Runtime, connect
from stowatt_runtime.settings import read_settings


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)

    def add(name: str, summary: str, **defaults: Any) -> argparse.ArgumentParser:
        command = actions.add_parser(name, help=summary, description=summary)
        command.add_argument("--tenant", help="only this tenant's")
        command.add_argument("--service", help="only this service's")
        command.set_defaults(verb=name, **defaults)
        return command

    listing = add("list", "show the open letters, oldest first", action=_list)
    listing.add_argument("--json", action="store_true", help="print one JSON document")
    for command in (
        add("replay", "publish their records again", action=_close, how="replayed"),
        add("discard", "take letters off the list", action=_close, how="discarded"),
    ):
        command.add_argument("ids", nargs="*", metavar="ID", help="as the list shows them")
        command.add_argument("--all", action="store_true", help="all that the list shows")


def run(args: argparse.Namespace) -> None:
    if args.verb != "list" and bool(args.ids) == args.all:
        raise InputError("give either the ids of letters, or --all")

    async def act() -> None:
        async with connect(read_settings()) as runtime:
            letters = await LetterBox(runtime, args.tenant).open_letters()
            await args.action(
                runtime, args, [one for one in letters if args.service in (None, one.service)]
            )

    run_until_signalled(act(), "WARNING")


async def _list(_: Runtime, args: argparse.Namespace, letters: list[Letter]) -> None:
    if args.json:
        print_json({"letters": [letter.model_dump(mode="json") for letter in letters]})
        return
    for one in letters:
        time = to_text(int(one.time.timestamp()))
        print(_printable(f"{one.id}  {time}  {one.tenant}  {one.service}  {one.topic}"))
        print(f"  {_printable(one.reason)}\n  {_printable(one.body[:200])}")
    print(f"Open letters: {len(letters):,}.")


async def _close(runtime: Runtime, args: argparse.Namespace, letters: list[Letter]) -> None:
    tenants = {letter.id: letter.tenant for letter in letters}
    if unknown := [one for one in args.ids if one not in tenants]:
        raise InputError(f"there is no open letter {unknown[0]}")
    outcome = await LetterBox(runtime, args.tenant).close(args.ids or tenants, args.how)
    for tenant in {tenants[one] for one in outcome.closed}:
        ids = [one for one in outcome.closed if tenants[one] == tenant]
        path = f"/v1/dead-letters/{args.verb}"
        await record_command(runtime, tenant, "POST", path, 200, body={"ids": ids[:1000]})
    print(f"Letters {args.how}: {len(outcome.closed):,}.")
    if outcome.refused:
        causes = "".join(f"\n  {one}: {_printable(why)}" for one, why in outcome.refused.items())
        raise InputError(f"these cannot be replayed, and stay on the list:{causes}")


def _printable(text: str) -> str:
    """A letter is somebody else's text, and must not drive the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
