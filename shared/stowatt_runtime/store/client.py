"""A Redis client that follows a failover, and takes a store without its data for one that is away.

Every round trip ends by looking for a marker, which is set only while the store is whole. So no
reply from an emptied or half-rebuilt store reaches a handler, at whatever moment the data goes.
"""

import re
from collections.abc import Awaitable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.client import Pipeline
from redis.asyncio.connection import AbstractConnection

from stowatt_runtime.errors import IncompleteStoreError, UnavailableError
from stowatt_runtime.observability import metrics
from stowatt_runtime.store.deadlines import running_timeout
from stowatt_runtime.store.layout import CONTROL, PAUSED

ROUND_TRIP_SECONDS = 15
"""In place of redis-py's time-outs. Those count this process's own pauses against Redis, and on
Python 3.11 can swallow a task's cancellation."""

# The server's own troubles, such as a full disk, which come as if the command were at fault.
_TROUBLE = re.compile(
    r"(?:^|caused error: |discarded because of: )"
    r"((MISCONF|BUSY|NOREPLICAS|MASTERDOWN|UNBLOCKED|READONLY|OOM) .*)"
)

# A series that first appears at 1 shows no increase, so each begins at 0.
_READ_ONLY = metrics.REDIS_REFUSALS.labels("read_only")
_OUT_OF_MEMORY = metrics.REDIS_REFUSALS.labels("out_of_memory")

_is_control = ContextVar("is_control", default=False)


@contextmanager
def for_control(applies: bool = True) -> Iterator[None]:
    """For work that needs only sites, keys, commands, schedules, telemetry and alerts.

    It goes on as soon as a rebuild has brought those back, and so do the tasks that it starts.
    """
    token = _is_control.set(applies)
    try:
        yield
    finally:
        _is_control.reset(token)


class Pool(BlockingConnectionPool):
    def reconnect(self) -> None:
        """Have each connection look up the address afresh, before its next use."""
        for connection in (*self._available_connections, *self._in_use_connections):
            connection.mark_for_reconnect()  # type: ignore[no-untyped-call]

    async def ensure_connection(self, connection: AbstractConnection) -> None:
        if connection.should_reconnect():  # type: ignore[no-untyped-call]
            await connection.disconnect(nowait=True)
        await super().ensure_connection(connection)


class Client(Redis):
    _marker: str | None = None

    def requiring(self, marker: str | None) -> "Client":
        """A client on the same connections that needs this key to exist, or none."""
        client = Client(connection_pool=self.connection_pool)
        client._marker = marker
        return client

    async def execute_command(self, *args: Any, **options: Any) -> Any:
        if self._marker is None:
            return await _round_trip(self, super().execute_command(*args, **options))  # type: ignore[no-untyped-call]
        pipe = self.pipeline(transaction=False)
        pipe.execute_command(*args, **options)
        [reply] = await pipe.execute()
        return reply

    def pipeline(self, transaction: bool = True, shard_hint: str | None = None) -> Pipeline:
        pipe = _Pipeline(self.connection_pool, self.response_callbacks, transaction, shard_hint)
        pipe.marker = self._marker
        return pipe

    async def memory_ratio(self) -> float:
        """The share of `maxmemory` in use. It is 0 without a limit, or if the user may not ask."""
        with suppress(exceptions.ResponseError):
            memory = await self.info("memory")
            if limit := memory.get("maxmemory"):
                counted = memory["used_memory"] - memory.get("mem_not_counted_for_evict", 0)
                return float(counted / limit)
        return 0.0


class _Pipeline(Pipeline):
    marker: str | None

    async def immediate_execute_command(self, *args: Any, **options: Any) -> Any:
        return await _round_trip(self, super().immediate_execute_command(*args, **options))  # type: ignore[no-untyped-call]

    async def execute(self, raise_on_error: bool = True) -> list[Any]:
        if marker := self.marker if len(self) else None:
            self.mget(marker, marker + PAUSED, marker + CONTROL)
        replies: list[Any] = await _round_trip(self, super().execute(raise_on_error))
        if marker:
            is_whole, is_paused, has_control = replies.pop()
            if has_control and _is_control.get():
                return replies
            if is_paused:
                raise IncompleteStoreError("Redis is being filled by `stowatt rebuild`")
            if not is_whole:
                raise IncompleteStoreError("Redis has lost its data; `stowatt rebuild` restores it")
        return replies


async def _round_trip(client: Redis, exchange: Awaitable[Any]) -> Any:
    pool: Any = client.connection_pool
    try:
        async with running_timeout(ROUND_TRIP_SECONDS):
            return await exchange
    except TimeoutError:
        pool.reconnect()  # If the primary has vanished, each connection would wait as long.
        raise exceptions.TimeoutError(f"no answer in {ROUND_TRIP_SECONDS} s") from None
    except exceptions.ResponseError as error:
        trouble = _TROUBLE.search(str(error))
        code = trouble and trouble[2]
        if isinstance(error, exceptions.OutOfMemoryError) or code == "OOM":
            _OUT_OF_MEMORY.inc()
            raise exceptions.OutOfMemoryError(
                "it is at its memory limit and refuses writes; raise `maxmemory`"
            ) from error
        if isinstance(error, exceptions.ReadOnlyError) or code in ("READONLY", "MASTERDOWN"):
            _READ_ONLY.inc()
            pool.reconnect()  # A primary that has been demoted keeps its connections open.
            raise exceptions.ReadOnlyError(
                "it is a read-only replica; STOWATT_REDIS must lead to the primary"
            ) from error
        if trouble:
            raise UnavailableError(f"Redis is unavailable ({trouble[1]})") from error
        raise
