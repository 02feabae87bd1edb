"""What has changed in Redis and has yet to reach the history: a key, and the time since when.

A backlog has one entry for a site however long it waits, so an outage does not make it grow.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Literal

from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.layout import HISTORY_SWEPT

Work = Literal["intervals", "ledger", "deliveries", "restatements"]


class Backlog:
    """Each partition has two sorted sets: what is due, and what a writer has taken in hand.

    A key leaves the second only once it is written, so a killed writer's successor finds it there.
    """

    def __init__(self, runtime: Runtime, work: Work) -> None:
        self._runtime, self._redis = runtime, runtime.store.redis
        self._due = f"{runtime.store.prefix}:history-due:{work}:"
        self._taken = f"{runtime.store.prefix}:history-taken:{work}:"

    async def add(self, since: Mapping[str, float]) -> None:
        pipe = self._redis.pipeline(transaction=False)
        for partition, keys in self._by_partition(since):
            pipe.zadd(f"{self._due}{partition}", {key: since[key] for key in keys}, lt=True)
        await pipe.execute()

    async def take(self, partitions: Iterable[int]) -> dict[str, float]:
        pipe, partitions = self._redis.pipeline(transaction=True), list(partitions)
        for partition in partitions:
            due, taken = f"{self._due}{partition}", f"{self._taken}{partition}"
            pipe.zunionstore(taken, [taken, due], "MIN")
            pipe.unlink(due)
            pipe.zrange(taken, 0, -1, withscores=True)
        found: dict[str, float] = {}
        for partition, rows in zip(partitions, (await pipe.execute())[2::3], strict=True):
            found |= await self._pass_on(partition, {key.decode(): since for key, since in rows})
        return found

    async def _pass_on(self, partition: int, taken: dict[str, float]) -> dict[str, float]:
        """Hand over the keys that have moved since they were added, and return the others."""
        if moved := [key for key in taken if self._runtime.partition(key) != partition]:
            await self.add({key: taken.pop(key) for key in moved})
            await self._redis.zrem(f"{self._taken}{partition}", *moved)
        return taken

    async def finish(self, keys: Iterable[str]) -> None:
        pipe = self._redis.pipeline(transaction=False)
        for partition, own in self._by_partition(keys):
            pipe.zrem(f"{self._taken}{partition}", *own)
        await pipe.execute()

    async def waiting(self, keys: Iterable[str]) -> dict[str, float]:
        """Those of `keys` that are due or in hand."""
        pipe, asked = self._redis.pipeline(transaction=False), []
        for partition, own in self._by_partition(keys):
            for name in (self._due, self._taken):  # The way in which a key moves.
                pipe.zmscore(f"{name}{partition}", own)
                asked.append(own)
        found: dict[str, float] = {}
        for own, scores in zip(asked, await pipe.execute(), strict=True):
            for key, since in zip(own, scores, strict=True):
                if since is not None:
                    found[key] = min(since, found.get(key, since))
        return found

    def _by_partition(self, keys: Iterable[str]) -> Iterable[tuple[int, list[str]]]:
        by_partition = defaultdict(list)
        for key in keys:
            by_partition[self._runtime.partition(key)].append(key)
        return by_partition.items()


async def is_swept(runtime: Runtime) -> bool:
    """Whether all that Redis has is either in the history or in a backlog."""
    swept = await runtime.store.redis.hlen(f"{runtime.store.prefix}:{HISTORY_SWEPT}")
    return bool(swept >= runtime.partitions)
