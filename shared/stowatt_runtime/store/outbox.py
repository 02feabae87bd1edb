"""What has yet to be sent to each destination of alerts, and how sending has gone.

Alerts wait until the notifier takes all of them into one message. A destination has one such
message at a time, so its messages arrive in order, and at most one test message beside it.
Each step is atomic, and may be repeated.

Keys, after `outbox:`:

    due                  sorted set of destinations, by when to look at them next
    seen:TENANT          hash   the time of the last alert queued, for each subject and code
    state:TENANT/ID      hash   the fields of `Queue`
    waiting:TENANT/ID    hash   alerts that are in no message yet
    taken:TENANT/ID      hash   the alerts of the message that is under way
    log:TENANT/ID        list   the latest finished deliveries
"""

import secrets
from collections.abc import Sequence
from datetime import datetime
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Json

from stowatt.base.timeline import to_datetime
from stowatt_runtime.events import Alert
from stowatt_runtime.events.base import microseconds
from stowatt_runtime.events.destinations import DestinationRecord
from stowatt_runtime.store import Store
from stowatt_runtime.store.layout import OUTBOX

MOST_LOGGED = 100

_WAKE = """
local prefix, now = ARGV[1], ARGV[2]
local function wake(key)
  redis.call('HINCRBY', prefix .. 'state:' .. key, 'news', 1)
  redis.call('ZADD', prefix .. 'due', 'LT', now, key)
end
"""

# A record that Kafka delivers again is no newer than the last one seen, and is passed over.
_QUEUE = (
    _WAKE
    + """
local seen, touched = prefix .. 'seen:' .. ARGV[3], {}
for at = 4, #ARGV, 4 do
  local name, rank, alert, keys = unpack(ARGV, at, at + 3)
  if tonumber(rank) > tonumber(redis.call('HGET', seen, name) or 0) then
    redis.call('HSET', seen, name, rank)
    for key in keys:gmatch('%S+') do
      redis.call('HSET', prefix .. 'waiting:' .. key, name .. '/' .. tonumber(rank) % 2, alert)
      touched[key] = true
    end
  end
end
for key in pairs(touched) do
  redis.call('HSETNX', prefix .. 'state:' .. key, 'first_queued', now)
  redis.call('HSET', prefix .. 'state:' .. key, 'last_queued', now)
  wake(key)
end
"""
)

_ASK_FOR_TEST = (
    _WAKE
    + """
redis.call('HSETNX', prefix .. 'state:' .. ARGV[3], 'test', ARGV[4])
wake(ARGV[3])
return redis.call('HGET', prefix .. 'state:' .. ARGV[3], 'test')
"""
)

_TAKE = """
local state, waiting, taken = unpack(KEYS)
if redis.call('EXISTS', waiting) == 1 and redis.call('HSETNX', state, 'message', ARGV[1]) == 1 then
  redis.call('RENAME', waiting, taken)
  redis.call('HDEL', state, 'first_queued')
  redis.call('HSET', state, 'paced_until', ARGV[2])
end
"""

_RECORD = """
local state, taken, log = unpack(KEYS)
local slot, delivery = ARGV[1], cjson.decode(ARGV[2])
local standing = redis.call('HGET', state, slot)
if not standing or cjson.decode(standing).id ~= delivery.id then return end
if delivery.state == 'pending' then return redis.call('HSET', state, slot, ARGV[2]) end
redis.call('HDEL', state, slot)
if slot == 'message' then redis.call('DEL', taken) end
redis.call('LPUSH', log, ARGV[2])
redis.call('LTRIM', log, 0, ARGV[3] - 1)
"""

_REST = """
if (redis.call('HGET', KEYS[1], 'news') or '0') ~= ARGV[2] then return end
if ARGV[3] == '' then redis.call('ZREM', KEYS[2], ARGV[1])
else redis.call('ZADD', KEYS[2], ARGV[3], ARGV[1]) end
"""


class Delivery(BaseModel):
    """One message to one destination."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    id: str
    """The header `webhook-id`, or the start of the mail's `Message-ID`."""
    created: datetime
    is_test: bool = False
    summary: str = ""
    state: Literal["pending", "delivered", "failed"] = "pending"
    attempts: int = 0
    last_attempt: datetime | None = None
    next_attempt: datetime | None = None
    error: str | None = None
    """Why the last attempt failed."""

    @classmethod
    def new(cls, now: float, *, is_test: bool = False) -> Self:
        time, name = to_datetime(now), f"msg_{secrets.token_hex(12)}"
        return cls(id=name, created=time, next_attempt=time, is_test=is_test)


class Queue(BaseModel):
    """One destination's part of the outbox."""

    news: int = 0
    """Counts the additions to it."""
    waiting: int = 0
    first_queued: float = 0
    last_queued: float = 0
    paced_until: float = 0
    """Each message moves this on, and the further ahead it is, the longer the next one waits."""
    is_disabled: bool = False
    message: Json[Delivery] | None = None
    test: Json[Delivery] | None = None


class Outbox:
    def __init__(self, store: Store) -> None:
        self._redis, self._prefix = store.redis, f"{store.prefix}:{OUTBOX}"
        self._due = f"{self._prefix}due"

    async def add(
        self, alerts: Sequence[Alert], destinations: Sequence[DestinationRecord], now: float
    ) -> None:
        """Queue one tenant's alerts for those of its destinations that want them."""
        arguments: list[str | bytes | int] = []
        for alert in alerts:
            rank = 2 * microseconds(alert.time) + (not alert.active)  # An end may share its time.
            keys = " ".join(one.key for one in destinations if one.wants(alert))
            arguments += [alert.name, rank, alert.to_json(), keys]
        await self._redis.eval(_QUEUE, 0, self._prefix, now, alerts[0].tenant, *arguments)

    async def ask_for_test(self, key: str, now: float) -> Delivery:
        """If a test is pending already, that is the one."""
        test = Delivery.new(now, is_test=True).model_dump_json()
        stored = await self._redis.eval(_ASK_FOR_TEST, 0, self._prefix, now, key, test)
        return Delivery.model_validate_json(stored)

    async def wake(self, key: str, now: float) -> None:
        await self._redis.eval(f"{_WAKE} wake(ARGV[3])", 0, self._prefix, now, key)

    async def due(self, now: float) -> list[str]:
        return [key.decode() for key in await self._redis.zrangebyscore(self._due, "-inf", now)]

    async def rest(self, key: str, queue: Queue, until: float | None) -> None:
        """Leave it alone until then, or for good, unless it has had news since `queue` was read."""
        keys = *self._keys(key, "state"), self._due
        await self._redis.eval(_REST, 2, *keys, key, queue.news, until or "")

    async def read(self, key: str) -> Queue:
        state, waiting = self._keys(key, "state", "waiting")
        fields, count = await self._redis.pipeline().hgetall(state).hlen(waiting).execute()
        return Queue(**{name.decode(): value for name, value in fields.items()}, waiting=count)

    async def take(self, key: str, now: float, paced_until: float) -> None:
        """Make a message of all that waits."""
        keys = self._keys(key, "state", "waiting", "taken")
        await self._redis.eval(_TAKE, 3, *keys, Delivery.new(now).model_dump_json(), paced_until)

    async def taken(self, key: str) -> list[Alert]:
        stored = await self._redis.hvals(*self._keys(key, "taken"))
        return [Alert.model_validate_json(one) for one in stored]

    async def record(self, key: str, delivery: Delivery) -> None:
        keys, slot = (
            self._keys(key, "state", "taken", "log"),
            "test" if delivery.is_test else "message",
        )
        await self._redis.eval(_RECORD, 3, *keys, slot, delivery.model_dump_json(), MOST_LOGGED)

    async def set_disabled(self, key: str, is_disabled: bool) -> None:
        await self._redis.hset(*self._keys(key, "state"), "is_disabled", int(is_disabled))

    async def finished(self, key: str, most: int = MOST_LOGGED) -> list[Delivery]:
        """Newest first."""
        stored = await self._redis.lrange(*self._keys(key, "log"), 0, most - 1)
        return [Delivery.model_validate_json(one) for one in stored]

    async def drop(self, key: str) -> None:
        keys = self._keys(key, "state", "waiting", "taken", "log")
        await self._redis.pipeline().unlink(*keys).zrem(self._due, key).execute()

    def _keys(self, key: str, *parts: str) -> list[str]:
        return [f"{self._prefix}{part}:{key}" for part in parts]
