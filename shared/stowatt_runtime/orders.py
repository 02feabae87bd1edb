"""A process's own copy of the operators' commands."""

from collections.abc import Awaitable, Callable, Mapping

from stowatt.site import Site
from stowatt_runtime.events.commands import Command, commands_for, latest_of
from stowatt_runtime.store import Store
from stowatt_runtime.store.commands import read_commands


class Orders:
    def __init__(
        self, store: Store, before_lifting: Callable[[list[Command]], Awaitable[None]]
    ) -> None:
        """`before_lifting` is told of commands in force that are about to be cleared."""
        self._store, self._before_lifting = store, before_lifting
        self._commands: dict[str, dict[str, Command]] = {}
        self._checksums: dict[str, float] = {}
        self.changes = 0

    async def refresh(self) -> None:
        (checksums,) = await self._store.documents.totals(["commands"])
        for tenant, checksum in checksums.items():
            if self._checksums.get(tenant) != checksum:
                stored = await read_commands(self._store, tenant)
                known = self._commands.setdefault(tenant, {})
                await self._before_lifting(
                    [
                        one
                        for name, one in known.items()
                        if one.active and name in stored and not stored[name].active
                    ]
                )
                known |= latest_of(known, stored.values())
                self._checksums[tenant] = checksum
                self.changes += 1

    def of(self, tenant: str) -> Mapping[str, Command]:
        """By name, with those that have expired or been cleared."""
        return self._commands.get(tenant, {})

    def at(self, tenant: str, site: Site, now: float) -> list[Command]:
        """Those in force at a site, the weightiest first."""
        known = self._commands.get(tenant)
        return list(commands_for(site, known, now)) if known else []
