"""Keep events as documents. Applying one twice, or after a newer one, changes nothing."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby, repeat
from typing import Protocol

from stowatt_runtime.events import Event, SiteEvent, SiteRecord
from stowatt_runtime.events.base import Place
from stowatt_runtime.events.settings import NEVER_MS
from stowatt_runtime.store.codec import BytesRedis, ModelT, pack_document, unpack_document
from stowatt_runtime.store.layout import SITE_KEYS, TOTALS_SCALE

_NAMES_AT_ONCE = 10_000

# Only a site whose agent has connected is in that set, so any other costs one look-up.
NOTE_EDGE_NEWS = """
local function note_edge_news(site)
  local news = ARGV[1] .. 'edge-news'
  if redis.call('ZSCORE', news, site) then
    local clock = redis.call('TIME')
    redis.call('ZADD', news, clock[1] .. string.format('%06d', clock[2]), site)
  end
end
"""

# A document's effects on indexes and totals are kept beside it, under "+field", so that its
# successor can undo them in the same atomic step.
_AFFECT = (
    NOTE_EDGE_NEWS
    + """
local prefix = ARGV[1]

local function affect(effects, undo)
  if not effects or effects == '' then return end
  for _, effect in ipairs(cjson.decode(effects)) do
    local key, name = prefix .. effect[1], effect[2]
    if effect[1]:sub(1, 7) == 'totals:' then
      for field, amount in name:gmatch('(%S+)=(%S+)') do
        if undo then amount = amount:sub(1, 1) == '-' and amount:sub(2) or '-' .. amount end
        redis.call('HINCRBY', key, field, amount)
      end
    elseif effect[1] == 'edge-news' then note_edge_news(name)
    elseif undo then redis.call('ZREM', key, name)
    else redis.call('ZADD', key, 0, name) end
  end
end
"""
)

_TRIM = (
    _AFFECT
    + """
local key = prefix .. ARGV[2]
for _, field in ipairs(redis.call('ZRANGE', prefix .. ARGV[3], 0, -1 - ARGV[4])) do
  affect(redis.call('HGET', key, '+' .. field), true)
  redis.call('HDEL', key, field, '+' .. field)
end
"""
)

# A site's "opened" changes when it is deleted or made again. That drops its state, and keeps out
# what a consumer that lags still has of it.
_APPLY = (
    _AFFECT
    + """
local function purge(key)
  for _, field in ipairs(redis.call('HKEYS', key)) do
    if field:sub(1, 1) == '+' then affect(redis.call('HGET', key, field), true) end
  end
  redis.call('DEL', key)
end

for at = 3, #ARGV, 6 do
  local key, field, document, effects, site, ms = prefix .. ARGV[at], unpack(ARGV, at + 1, at + 5)
  local old = redis.call('HGET', key, field)
  local opened = site ~= '' and redis.call('HGET', prefix .. 'site:' .. site, 'opened') or '0'
  local is_record = site ~= '' and field == 'record'
  local is_newer = not old
    or (old ~= document and tonumber(old:sub(1, 16)) <= tonumber(document:sub(1, 16)))
  if is_newer and (is_record or tonumber(ms) >= tonumber(opened)) then
    if is_record and ms ~= opened then
      for kind in ARGV[2]:gmatch('%S+') do purge(prefix .. kind .. ':' .. site) end
      redis.call('HSET', key, 'opened', ms)
    end
    affect(redis.call('HGET', key, '+' .. field), true)
    affect(effects, false)
    redis.call('HSET', key, field, document)
    if is_record or field == 'schedule' then note_edge_news(site) end
    if effects == '' then redis.call('HDEL', key, '+' .. field)
    else redis.call('HSET', key, '+' .. field, effects) end
  end
end
"""
)


class Condition(Protocol):
    """What tells one alert from another."""

    @property
    def tenant(self) -> str: ...
    @property
    def subject(self) -> str: ...
    @property
    def code(self) -> str: ...


class Documents:
    def __init__(self, redis: BytesRedis, prefix: str) -> None:
        self._redis, self._prefix = redis, prefix
        self._apply = redis.register_script(_APPLY)
        self._trim = redis.register_script(_TRIM)

    async def apply(
        self,
        events: Iterable[Event],
        sent_ms: Iterable[int] | None = None,
        bodies: Iterable[bytes | None] | None = None,
    ) -> None:
        """`sent_ms` has the Kafka timestamps of events that were read from their topic.

        `bodies` has the JSON of events that have just been published.
        """
        arguments: list[str | bytes | int] = []
        bounds: set[tuple[str, str, int]] = set()
        extras = sent_ms or repeat(NEVER_MS - 1), bodies or repeat(None)
        for event, ms, body in zip(events, *extras, strict=False):
            site = event.key if isinstance(event, SiteEvent) else ""
            ms = event.opened_ms if isinstance(event, SiteRecord) else ms
            for place in event.places():
                document = pack_document(place.revision, event, body)
                arguments += [place.key, place.field, document, _effects(place), site, ms]
                if place.most:
                    bounds.add((place.key, place.indexes[0][0], place.most))
        if arguments:
            await self._apply(args=[f"{self._prefix}:", " ".join(SITE_KEYS), *arguments])
        for bound in bounds:
            await self._trim(args=[f"{self._prefix}:", *bound])

    async def put_back(self, stored: Iterable[tuple[str, str, bytes, str, str]]) -> None:
        """Documents as they were stored: each one's key, field, bytes, effects and site."""
        if arguments := [part for one in stored for part in (*one, NEVER_MS - 1)]:
            await self._apply(args=[f"{self._prefix}:", " ".join(SITE_KEYS), *arguments])

    async def get(self, kind: type[ModelT], key: str, fields: Sequence[str]) -> list[ModelT | None]:
        stored = await self._redis.hmget(f"{self._prefix}:{key}", fields) if fields else []
        return [unpack_document(kind, one) if one else None for one in stored]

    async def names(self, index: str, after: str | None = None, most: int = -1) -> list[str]:
        """The names in an index, in order, starting after `after`."""
        start = f"({after}" if after else "-"
        found = await self._redis.zrangebylex(f"{self._prefix}:{index}", start, "+", 0, most)
        return [name.decode() for name in found]

    async def all_names(self, index: str) -> list[str]:
        """In several round trips, so that a long index holds up neither Redis nor this process."""
        found = names = await self.names(index, None, _NAMES_AT_ONCE)
        while len(names) == _NAMES_AT_ONCE:
            names = await self.names(index, names[-1], _NAMES_AT_ONCE)
            found += names
        return found

    async def lines(self, index: str) -> dict[str, str]:
        """For an index of lines, what follows each one's first tab, by what precedes it."""
        return dict(line.split("\t", 1) for line in await self.all_names(index))

    async def count(self, index: str) -> int:
        return int(await self._redis.zcard(f"{self._prefix}:{index}"))

    async def are_active(self, alerts: Sequence[Condition]) -> list[bool]:
        """Whether an alert with each one's subject and code is active now."""
        pipe = self._redis.pipeline(transaction=False)
        for tenant, run in groupby(alerts, lambda alert: alert.tenant):
            names = [f"{alert.subject}/{alert.code}" for alert in run]
            pipe.zmscore(f"{self._prefix}:active-alerts:{tenant}", names)
        return [score is not None for scores in await pipe.execute() for score in scores]

    async def totals(self, keys: Iterable[str]) -> list[dict[str, float]]:
        pipe = self._redis.pipeline(transaction=False)
        for key in keys:
            pipe.hgetall(f"{self._prefix}:totals:{key}")
        return [
            {name.decode(): int(amount) / TOTALS_SCALE for name, amount in sums.items()}
            for sums in await pipe.execute()
        ]


def _effects(place: Place) -> str:
    """Pairs of a sorted set and a name, or of a hash and its `field=amount` additions."""
    additions = defaultdict(list)
    for key, field, amount in place.totals:
        if units := round(amount * TOTALS_SCALE):
            additions[key].append(f"{field}={units}")
    effects = [*place.indexes, *((key, " ".join(parts)) for key, parts in additions.items())]
    return json.dumps(effects, separators=(",", ":")) if effects else ""
