"""Which agent each edge site has, and which sites have news for theirs.

A connection is not an event, so none of this is on a topic. Gateways write it again after a loss.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from stowatt_runtime.edge_protocol import Status
from stowatt_runtime.events.base import Body
from stowatt_runtime.store import Store
from stowatt_runtime.store.documents import NOTE_EDGE_NEWS

HEARTBEAT_SECONDS = 3
_SILENT_SECONDS = 5 * HEARTBEAT_SECONDS
"""After this, the agents of a gateway count as offline."""
_REMEMBERED_SECONDS = 7 * 86400
"""A heartbeat's key lasts this long, so its time to live tells its age by Redis's own clock."""

# Beside each connection is a line: the site, its gateway unless it has left, and the stops that
# it has confirmed. Without a document, the connection is removed.
_KEEP = """
local function line_of(site, document)
  local held = cjson.decode(document)
  local cells = {site, held.has_left and '' or held.gateway}
  for _, stop in ipairs(held.status.stops) do cells[#cells + 1] = string.format('%.0f', stop) end
  return table.concat(cells, '\\t')
end

local function keep(key, site, stored, document)
  if stored then redis.call('ZREM', key .. '/lines', line_of(site, stored)) end
  if not document then return redis.call('HDEL', key, site) end
  redis.call('HSET', key, site, document)
  redis.call('ZADD', key .. '/lines', 0, line_of(site, document))
end
"""

_CLAIM = (
    NOTE_EDGE_NEWS
    + _KEEP
    + """
local prefix, key, site, mine = ARGV[1], KEYS[1], ARGV[2], cjson.decode(ARGV[4])
local stored = redis.call('HGET', key, site)
local held = stored and cjson.decode(stored)
if held and held.instance ~= mine.instance and not held.has_left then
  local is_served = redis.call('TTL', prefix .. 'gateway:' .. held.gateway) > tonumber(ARGV[5])
  if is_served or ARGV[6] == '1' then
    redis.call('HSET', key, site .. '/rival', mine.since)
    return 0
  end
end
keep(key, site, stored, ARGV[4])
redis.call('ZADD', prefix .. 'edge-news', 'NX', 0, ARGV[3])
note_edge_news(ARGV[3])
return 1
"""
)

_UPDATE = (
    _KEEP
    + """
for at = 2, #ARGV, 4 do
  local tenant, site, session, document = unpack(ARGV, at, at + 3)
  local key = ARGV[1] .. 'agents:' .. tenant
  local stored = redis.call('HGET', key, site)
  local is_forgotten = redis.call('HGET', key, site .. '/forgotten') == session
  if not is_forgotten and (not stored or cjson.decode(stored).session == session) then
    keep(key, site, stored, document)
    redis.call('ZADD', ARGV[1] .. 'edge-news', 'NX', 0, tenant .. '/' .. site)
  end
end
"""
)

# A gateway may still be about to write the end of a deleted site's connection.
_FORGET = (
    _KEEP
    + """
for _, site in ipairs(ARGV) do
  local stored = redis.call('HGET', KEYS[1], site)
  if stored then
    redis.call('HSET', KEYS[1], site .. '/forgotten', cjson.decode(stored).session)
  end
  keep(KEYS[1], site, stored)
  redis.call('HDEL', KEYS[1], site .. '/rival')
end
"""
)


class Connection(Body):
    """A site's latest connection, which may have ended."""

    session: str
    gateway: str
    instance: str
    key_sha256: str
    version: str
    since: float
    """When it began or, with `has_left`, ended."""
    has_left: bool = False
    status: Status


class Presence(NamedTuple):
    connection: Connection
    is_connected: bool
    since: float
    """By the wall clock, when it became so."""
    rival_at: float | None
    """When a second agent was last turned away."""


class RollCall(NamedTuple):
    connected: set[str]
    confirmed: dict[int, set[str]]
    """By a stop's time in microseconds, the sites that have confirmed it."""


class Agents:
    def __init__(self, store: Store) -> None:
        self._documents = store.documents
        self._redis, self._prefix = store.redis, f"{store.prefix}:"
        self._claim = store.redis.register_script(_CLAIM)
        self._update = store.redis.register_script(_UPDATE)
        self._forget = store.redis.register_script(_FORGET)

    async def beat(self, gateway: str, *, is_last: bool = False) -> None:
        seconds = _REMEMBERED_SECONDS - (_SILENT_SECONDS if is_last else 0)
        await self._redis.set(f"{self._prefix}gateway:{gateway}", 1, ex=seconds)

    async def claim(self, key: str, connection: Connection, *, is_reserved: bool) -> bool:
        """False if another agent is connected or, with `is_reserved`, only lost its gateway."""
        tenant, site = key.split("/")
        lively = _REMEMBERED_SECONDS - _SILENT_SECONDS
        arguments = [
            self._prefix,
            site,
            key,
            connection.model_dump_json(),
            lively,
            int(is_reserved),
        ]
        return bool(await self._claim([f"{self._prefix}agents:{tenant}"], arguments))

    async def update(self, connections: Iterable[tuple[str, Connection]]) -> None:
        """By `tenant/site`. One that a later connection has replaced is passed over."""
        arguments = [
            part
            for key, one in connections
            for part in (*key.split("/"), one.session, one.model_dump_json())
        ]
        if arguments:
            await self._update(args=[self._prefix, *arguments])

    async def connections(self, keys: Sequence[str]) -> list[Connection | None]:
        pipe = self._redis.pipeline(transaction=False)
        for tenant, site in (key.split("/") for key in keys):
            pipe.hget(f"{self._prefix}agents:{tenant}", site)
        return [one and Connection.model_validate_json(one) for one in await pipe.execute()]

    async def presences(self, tenant: str, sites: Sequence[str]) -> dict[str, Presence]:
        """By site, for those whose agent has ever connected."""
        fields = [*sites, *(f"{site}/rival" for site in sites)]
        stored = await self._redis.hmget(f"{self._prefix}agents:{tenant}", fields) if sites else []
        found = {
            site: (Connection.model_validate_json(one), rival and float(rival))
            for site, one, rival in zip(sites, stored, stored[len(sites) :], strict=False)
            if one
        }
        silences = await self._silences({one.gateway for one, _ in found.values()})
        return {site: _presence(*pair, silences) for site, pair in found.items()}

    async def roll_call(self, tenant: str) -> RollCall:
        """Of all a tenant's agents, without reading their connections."""
        alike = defaultdict(list)
        for site, line in (await self._documents.lines(f"agents:{tenant}/lines")).items():
            alike[line].append(site)
        silences = await self._silences({line.partition("\t")[0] for line in alike})
        found = RollCall(set(), defaultdict(set))
        for line, sites in alike.items():
            gateway, *stops = line.split("\t")
            if gateway and silences[gateway] < _SILENT_SECONDS:
                found.connected.update(sites)
            for stop in stops:
                found.confirmed[int(stop)].update(sites)
        return found

    async def forget(self, tenant: str, sites: Sequence[str]) -> None:
        await self._forget([f"{self._prefix}agents:{tenant}"], sites)

    async def news(self, after: float) -> tuple[list[str], float]:
        """The sites whose settings, schedule, keys or agent have changed, and the next `after`."""
        key = f"{self._prefix}edge-news"
        found = await self._redis.zrangebyscore(key, f"({after:.0f}", "+inf", withscores=True)
        return [name.decode() for name, _ in found], found[-1][1] if found else after

    async def _silences(self, gateways: set[str]) -> dict[str, float]:
        pipe = self._redis.pipeline(transaction=False)
        for gateway in gateways:
            pipe.ttl(f"{self._prefix}gateway:{gateway}")
        ages = (_REMEMBERED_SECONDS - left for left in await pipe.execute())
        return dict(zip(gateways, ages, strict=True))


def _presence(one: Connection, rival_at: float | None, silences: Mapping[str, float]) -> Presence:
    if one.has_left or silences[one.gateway] < _SILENT_SECONDS:
        return Presence(one, not one.has_left, one.since, rival_at)
    return Presence(one, False, max(time.time() - silences[one.gateway], one.since), rival_at)
