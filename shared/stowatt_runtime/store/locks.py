"""Let one process at a time check some things and then change them."""

import asyncio
import secrets
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress

from stowatt_runtime.errors import OUTAGES, UnavailableError
from stowatt_runtime.store import Store

HOLD_SECONDS = 30
"""After this, a holder is taken to have died."""
_RETRY_SECONDS = 0.02

# redis-py's own lock takes one name in a round trip, and a call may save a thousand sites.
_TAKE = """
for _, key in ipairs(KEYS) do
  if redis.call('EXISTS', key) == 1 then return 0 end
end
for _, key in ipairs(KEYS) do redis.call('SET', key, ARGV[1], 'EX', ARGV[2]) end
return 1
"""
_GIVE_BACK = """
for _, key in ipairs(KEYS) do
  if redis.call('GET', key) == ARGV[1] then redis.call('DEL', key) end
end
"""


@asynccontextmanager
async def locked(store: Store, names: Iterable[str]) -> AsyncIterator[None]:
    """Wait until all of the names are free, and hold them."""
    keys, token = [f"{store.prefix}:lock:{name}" for name in set(names)], secrets.token_hex(8)
    deadline = time.monotonic() + HOLD_SECONDS
    try:
        while keys and not await store.redis.eval(_TAKE, len(keys), *keys, token, HOLD_SECONDS):
            if time.monotonic() > deadline:
                raise UnavailableError("another change to the same thing has not finished")
            await asyncio.sleep(_RETRY_SECONDS)
        yield
    finally:
        if keys:
            with suppress(*OUTAGES):  # They expire.
                await store.redis.eval(_GIVE_BACK, len(keys), *keys, token)
