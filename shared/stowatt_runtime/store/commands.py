"""Read operators' commands, and find those that apply to a site."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import get_args

from stowatt.site import Site
from stowatt_runtime.events.commands import Command, Kind, Scope, command_name
from stowatt_runtime.store import Store
from stowatt_runtime.store.codec import unpack_document

_BY_PRECEDENCE: tuple[Kind, ...] = get_args(Kind)


async def read_commands(store: Store, tenant: str) -> dict[str, Command]:
    """By name, with those that have expired or been cleared."""
    stored = await store.redis.hgetall(f"{store.prefix}:commands:{tenant}")
    return {
        name.decode(): unpack_document(Command, document)
        for name, document in stored.items()
        if not name.startswith(b"+")
    }


async def clearings(
    store: Store, tenant: str, scope: Scope, subjects: list[str], now: datetime
) -> Iterator[Command]:
    """What clears every command that is set on these deleted sites or groups."""
    names = [command_name(kind, scope, one) for one in subjects for kind in _BY_PRECEDENCE]
    return (
        Command(
            tenant=tenant,
            kind=command.kind,
            scope=scope,
            subject=command.subject,
            time=command.time_of_next(now),
            active=False,
            reason=f"The {scope} was deleted.",
        )
        for command in await store.documents.get(Command, f"commands:{tenant}", names)
        if command and command.active
    )


def commands_for(site: Site, commands: Mapping[str, Command], now: float) -> Iterator[Command]:
    """Those in force at a site. The first is the one that dispatch obeys."""
    scopes: list[tuple[Scope, str | None]] = [("tenant", None), ("site", site.id)]
    if site.group:
        scopes.insert(1, ("group", site.group))
    for kind in _BY_PRECEDENCE:
        for scope, subject in scopes:
            command = commands.get(command_name(kind, scope, subject))
            if command and command.is_in_force(now):
                yield command
