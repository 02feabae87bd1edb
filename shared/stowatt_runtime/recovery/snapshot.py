"""Copy a partition's hashes from Redis into checkpoint records, and put such records back."""

from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from typing import Any

from stowatt_runtime.events.checkpoints import Checkpoint
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.layout import SITE_KEYS

_SITES_AT_ONCE = 50
_RECORD_BYTES = 500_000
"""Base64 adds a third, and a record may have 1 MB."""
_OF_DOCUMENTS = ("site:", "ledger:", "group:", "events:", "alerts:", "alert-history:", "audit:")
_SETTINGS = (b"record", b"opened")
"""These fields of a site or a group come back from their compacted topics."""

Hash = Mapping[bytes, bytes]


class Snapshot:
    """Each site is copied as it is at one moment, though not all at the same one."""

    def __init__(self, runtime: Runtime, partition: int, run: str) -> None:
        self._runtime, self._store = runtime, runtime.store
        self._partition, self._run = partition, run
        self.sites: list[str] = []

    async def for_control(self) -> AsyncIterator[list[Checkpoint]]:
        """Schedules, forecasts, telemetry, the groups' plans, and alerts."""
        for tenant in await self._named("sites"):
            names = await self._store.documents.all_names(f"sites:{tenant}")
            self.sites += filter(self._is_own, (f"{tenant}/{name}" for name in names))
        async for records in self._of_sites(["site"]):
            yield records
        for key in filter(self._is_own, await self._named("group")):
            yield await self._whole(key, f"group:{key}")
        async for records in self._of_tenants("alerts", subject_at=0):
            yield records

    async def bulk(self) -> AsyncIterator[list[Checkpoint]]:
        """Each site's days, prices, group events, the history of alerts, and the audit trail."""
        async for records in self._of_sites([kind for kind in SITE_KEYS if kind != "site"]):
            yield records
        for kind in ("prices", "events"):
            for key in filter(self._is_own, await self._named(kind)):
                yield await self._whole(key, f"{kind}:{key}")
        async for records in self._of_tenants("alert-history", subject_at=1):
            yield records
        for tenant in await self._named("audit"):
            if self._is_own(key := f"{tenant}/audit"):
                yield await self._whole(key, f"audit:{tenant}")

    async def _of_tenants(self, kind: str, subject_at: int) -> AsyncIterator[list[Checkpoint]]:
        """From hashes that all partitions share, whose fields name a subject between slashes."""
        for tenant in await self._named(kind):
            own, key = {}, None
            for field, value in (await self._read(f"{kind}:{tenant}")).items():
                subject = f"{tenant}/{field.decode().lstrip('+').split('/')[subject_at]}"
                if self._is_own(subject):
                    own[field], key = value, subject
            if key:
                yield [*self._records(key, f"{kind}:{tenant}", own)]

    async def _whole(self, key: str, name: str) -> list[Checkpoint]:
        return [*self._records(key, name, await self._read(name))]

    async def _of_sites(self, kinds: Sequence[str]) -> AsyncIterator[list[Checkpoint]]:
        prefix = self._store.prefix
        for first in range(0, len(self.sites), _SITES_AT_ONCE):
            keys = self.sites[first : first + _SITES_AT_ONCE]
            # Read first: a request that is finished meanwhile has its result in the ledger.
            waiting = await Backlog(self._runtime, "restatements").waiting(keys)
            pipe = self._store.redis.pipeline(transaction=True)
            for key in keys:
                pipe.hget(f"{prefix}:site:{key}", "opened")
                for kind in kinds:
                    pipe.hgetall(f"{prefix}:{kind}:{key}")
            replies, records = iter(await pipe.execute()), list[Checkpoint]()
            for key in keys:
                about: dict[str, Any] = {"opened_ms": int(next(replies) or 0)}
                for kind in kinds:
                    records += self._records(key, f"{kind}:{key}", next(replies), **about)
                if key in waiting and "ledger" in kinds:
                    records.append(self.record(key, restate_since=waiting[key], **about))
            yield records

    def record(self, key: str, **content: Any) -> Checkpoint:
        tenant, subject = key.split("/")
        return Checkpoint(tenant=tenant, subject=subject, run=self._run, **content)

    def _records(self, key: str, name: str, stored: Hash, **about: Any) -> Iterator[Checkpoint]:
        parts: list[dict[str, bytes]] = []
        size = _RECORD_BYTES
        for field, value in stored.items():
            if field[:1] != b"+" and not (
                name.startswith(("site:", "group:")) and field in _SETTINGS
            ):
                added = len(field) + len(value) + len(stored.get(b"+" + field, b""))
                if size + added > _RECORD_BYTES:
                    parts.append({})
                    size = 0
                parts[-1][field.decode()], size = value, size + added
        effects = {field[1:].decode(): one for field, one in stored.items() if field[:1] == b"+"}
        for part in parts:
            own = {field: effects[field] for field in effects.keys() & part}
            yield self.record(key, name=name, fields=part, effects=own, **about)

    async def _read(self, name: str) -> Hash:
        stored: Hash = await self._store.redis.hgetall(f"{self._store.prefix}:{name}")
        return stored

    async def _named(self, kind: str) -> list[str]:
        """What follows `kind:` in the keys of that kind."""
        keys = self._store.redis.scan_iter(f"{self._store.prefix}:{kind}:*", 5000)
        return sorted({key.decode().rpartition(":")[2] async for key in keys})

    def _is_own(self, key: str) -> bool:
        return self._runtime.partition(key) == self._partition


async def put_back(runtime: Runtime, records: Sequence[Checkpoint]) -> None:
    """A document replaces only an older one, and brings its indexes and totals with it."""
    store, documents, waiting = runtime.store, [], {}
    pipe = store.redis.pipeline(transaction=False)
    for one in records:
        if one.restate_since is not None:
            waiting[one.key] = one.restate_since
        if one.name.startswith(_OF_DOCUMENTS):
            site = "" if one.opened_ms is None else one.key
            documents += [
                (one.name, field, value, one.effects.get(field, ""), site)
                for field, value in one.fields.items()
            ]
        elif one.fields:
            pipe.hset(f"{store.prefix}:{one.name}", mapping=one.fields)
        if one.name.startswith("prices:"):
            pipe.zadd(f"{store.prefix}:markets:{one.tenant}", {one.subject: 0})
    await pipe.execute()
    await store.documents.put_back(documents)
    await Backlog(runtime, "restatements").add(waiting)
