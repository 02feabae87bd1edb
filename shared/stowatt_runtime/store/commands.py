"""Read operators' commands, and clear those of what is deleted."""

from collections.abc import Iterator
from datetime import datetime
from typing import get_args

from stowatt_runtime.events.commands import Command, Kind, Scope, command_name
from stowatt_runtime.store import Store
from stowatt_runtime.store.codec import unpack_document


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
    names = [command_name(kind, scope, one) for one in subjects for kind in get_args(Kind)]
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
