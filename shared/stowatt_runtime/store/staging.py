"""Fill a second copy of the store, and put it in the first one's place in a single step."""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from stowatt.base.errors import StowattError
from stowatt_runtime.errors import OUTAGES, IncompleteStoreError
from stowatt_runtime.store import Store
from stowatt_runtime.store.client import Client
from stowatt_runtime.store.layout import CHECKED, CONTROL, NOT_FROM_TOPICS, PAUSED, STAGING, WHOLE

PAUSE_SECONDS = 60
"""The services go on by themselves this long after a rebuild was killed."""

_RENEW = """
if redis.call('GET', KEYS[1]) ~= KEYS[2] then return 0 end
redis.call('EXPIRE', KEYS[2], ARGV[1])
redis.call('EXPIRE', KEYS[3], ARGV[1])
return redis.call('EXPIRE', KEYS[1], ARGV[1])
"""

_OPEN = """
if redis.call('GET', KEYS[1]) == KEYS[2] then redis.call('SET', KEYS[3], 1, 'EX', ARGV[1]) end
"""
_CLOSE = "if redis.call('GET', KEYS[1]) == KEYS[2] then redis.call('DEL', KEYS[3]) end"
_RESUME = "if redis.call('GET', KEYS[1]) == KEYS[2] then redis.call('DEL', KEYS[1], KEYS[3]) end"

# What expires, such as a job, never came from a topic. The first write is a deletion, after which
# Redis lets a script finish even at its memory limit.
_SWAP = """
local paused, claim, control, whole, checked = unpack(KEYS)
if redis.call('GET', paused) ~= claim then return 0 end
redis.call('DEL', paused, claim, control, checked)

local function each(start, action)
  local cursor = '0'
  repeat
    local page = redis.call('SCAN', cursor, 'MATCH', start .. '*', 'COUNT', 1000)
    cursor = page[1]
    for _, key in ipairs(page[2]) do action(key, key:sub(#start + 1)) end
  until cursor == '0'
end

each(ARGV[1], function(key, name)
  for at = 2, #ARGV do
    if name:sub(1, #ARGV[at]) == ARGV[at] then return end
  end
  if redis.call('TTL', key) < 0 then redis.call('UNLINK', key) end
end)
each(claim .. ':', function(key, name)
  if redis.call('EXISTS', key) == 1 then redis.call('RENAME', key, ARGV[1] .. name) end
end)
redis.call('SET', whole, 1)
return 1
"""


@dataclass(frozen=True)
class Staging:
    store: Store
    """The second copy."""
    _redis: Client
    _keys: list[str]

    async def open_for_control(self) -> None:
        """Let control go on with the first copy."""
        await self._redis.register_script(_OPEN)(self._keys, [PAUSE_SECONDS])

    async def close_for_control(self) -> None:
        await self._redis.register_script(_CLOSE)(self._keys)


@asynccontextmanager
async def replacing(store: Store) -> AsyncIterator[Staging]:
    """Yields an empty store, which replaces `store` only if the block ends well.

    Meanwhile the services wait, since what they wrote would be lost in the exchange.
    """
    redis: Client = store.redis.requiring(None)
    prefix = f"{store.prefix}:"
    whole, claim = prefix + WHOLE, prefix + STAGING + secrets.token_hex(8)
    keys = [whole + PAUSED, claim, whole + CONTROL]
    # This ends any other rebuild, as a further loss of data would: its claim goes.
    await _delete(redis, prefix + STAGING)
    renewal = asyncio.create_task(_keep_paused(redis, keys))
    try:
        begin = redis.pipeline()
        begin.set(claim, 1, ex=PAUSE_SECONDS)
        begin.set(whole + PAUSED, claim, ex=PAUSE_SECONDS)
        begin.delete(whole + CONTROL)
        await begin.execute()
        yield Staging(Store(redis.requiring(claim), claim), redis, keys)
        kept = (STAGING, *NOT_FROM_TOPICS)
        if not await redis.register_script(_SWAP)(
            [*keys, whole, prefix + CHECKED], [prefix, *kept]
        ):
            raise IncompleteStoreError
    except IncompleteStoreError:
        raise StowattError(
            "another rebuild has taken over, Redis has lost its data again, "
            f"or this one stood still for {PAUSE_SECONDS} s"
        ) from None
    finally:
        renewal.cancel()
        with suppress(*OUTAGES):  # The pause then expires, and the next rebuild clears the copy.
            await redis.register_script(_RESUME)(keys)
            await _delete(redis, claim)


async def _keep_paused(redis: Client, keys: list[str]) -> None:
    renew = redis.register_script(_RENEW)
    while True:
        await asyncio.sleep(PAUSE_SECONDS / 20)
        with suppress(*OUTAGES):
            await renew(keys, [PAUSE_SECONDS])


async def _delete(redis: Client, start: str) -> None:
    cursor = None
    while cursor != 0:
        cursor, keys = await redis.scan(cursor or 0, f"{start}*", 1000)
        if keys:
            await redis.unlink(*keys)
