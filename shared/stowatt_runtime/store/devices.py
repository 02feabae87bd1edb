"""Find the sites that may have a device at an address, without reading every site."""

from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager

from stowatt_runtime.store import Store


class DeviceIndex:
    """It may name a site that has moved away since, so the site's record has the last word."""

    def __init__(self, store: Store) -> None:
        self._store, self._redis, self._prefix = store, store.redis, store.prefix

    async def sites_at(self, addresses: Iterable[str]) -> set[str]:
        found = await self._redis.sunion([self._key(address) for address in addresses])
        return {key.decode() for key in found}

    async def add(self, entries: Iterable[tuple[str, str]]) -> None:
        """Each is an address and a `tenant/site`."""
        pipe = self._redis.pipeline(transaction=False)
        for address, key in entries:
            pipe.sadd(self._key(address), key)
        await pipe.execute()

    @asynccontextmanager
    async def backlog(self) -> AsyncIterator[set[str]]:
        """The sites whose latest record is yet to be added. They count as added on leaving."""
        documents, marker = self._store.documents, f"{self._prefix}:devices-indexed"
        news = await documents.names("device-news")
        keys = {entry.partition(" ")[0] for entry in news}
        is_begun = await self._redis.exists(marker)
        if not is_begun:  # Release 0.1.0 stored its sites without leaving news.
            keys.update(await documents.names("devices"))
        yield keys
        if news:
            await self._redis.zrem(f"{self._prefix}:device-news", *news)
        if not is_begun:
            await self._redis.set(marker, 1)

    def _key(self, address: str) -> str:
        return f"{self._prefix}:devices-at:{address}"
