"""What a stop must be checked against, read from the topics while Redis cannot be used."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from stowatt_runtime.access.keys import digest_of
from stowatt_runtime.events import Event, SiteRecord
from stowatt_runtime.events.access import ApiKey
from stowatt_runtime.events.base import Body, SiteEvent
from stowatt_runtime.events.commands import Command
from stowatt_runtime.kafka.archive import open_archive
from stowatt_runtime.runtime import Runtime

KEPT_SECONDS = 600
"""A copy that nobody has asked for so long is dropped."""


class Membership(Body):
    id: str
    group: str | None = None


class _SiteOutline(SiteEvent):
    """A site's record without its tariff and battery, which are slow to parse."""

    revision: int
    settings: Membership | None


@dataclass
class _Copy:
    """The highest revision of each key on one compacted topic."""

    kind: type[Event]
    parse: Callable[[bytes], Any]
    revision_of: Callable[[Any], Any]
    name_of: Callable[[Any], str] = lambda event: event.key
    standing: dict[str, Any] = field(default_factory=dict)
    _offsets: dict[int, int] = field(default_factory=dict)
    _as_of: float = 0.0
    _reading: asyncio.Lock = field(default_factory=asyncio.Lock)
    _expiry: asyncio.TimerHandle | None = None

    async def up_to_date(self, runtime: Runtime) -> dict[str, Any]:
        """With all that Kafka had when this was called. Callers that wait share one reading."""
        asked_at = time.monotonic()
        async with self._reading:
            if self._as_of <= asked_at:
                if self._expiry:
                    self._expiry.cancel()
                began = time.monotonic()
                await self._read(runtime)
                self._as_of = began
                self._expiry = asyncio.get_running_loop().call_later(KEPT_SECONDS, self._drop)
            return self.standing

    async def _read(self, runtime: Runtime) -> None:
        async with open_archive(runtime.settings) as archive:
            for (_, partition), end in (
                await archive.ends([self.kind], runtime.partitions)
            ).items():
                if (start := self._offsets.get(partition, 0)) != end:
                    span = slice(start if start < end else 0, end)
                    async for records in archive.read(self.kind, partition, span):
                        for record in records:
                            with suppress(ValidationError):
                                self._take(self.parse(record.value or b""))
                    self._offsets[partition] = end

    def _take(self, event: Any) -> None:
        name = self.name_of(event)
        if self.revision_of(event) >= self.revision_of(self.standing.get(name, event)):
            self.standing[name] = event

    def _drop(self) -> None:
        self.standing, self._offsets, self._as_of = {}, {}, 0.0


class Standby:
    """Each answer reads its topic to the end first, so a revoked key is never taken for good."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._keys = _Copy(
            ApiKey, ApiKey.model_validate_json, lambda key: key.revision, lambda key: key.sha256
        )
        self._sites = _Copy(SiteRecord, _SiteOutline.model_validate_json, lambda one: one.revision)
        self._commands = _Copy(Command, Command.model_validate_json, lambda one: one.time)

    async def find_key(self, secret: str) -> ApiKey | None:
        key: ApiKey | None = (await self._keys.up_to_date(self._runtime)).get(digest_of(secret))
        return key if key and key.works_at(time.time()) else None

    async def site(self, tenant: str, site: str) -> Membership | None:
        record = (await self._sites.up_to_date(self._runtime)).get(f"{tenant}/{site}")
        return record.settings if record else None

    async def has_site(self, tenant: str, site: str) -> bool:
        return await self.site(tenant, site) is not None

    async def has_group(self, tenant: str, group: str) -> bool:
        records = (await self._sites.up_to_date(self._runtime)).values()
        return any(
            one.tenant == tenant and one.settings and one.settings.group == group for one in records
        )

    async def command(self, tenant: str, name: str) -> Command | None:
        return (await self._commands.up_to_date(self._runtime)).get(f"{tenant}/{name}")
