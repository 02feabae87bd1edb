"""The recent days of each site's ledger."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta

from stowatt_runtime.events import Ledger
from stowatt_runtime.store.codec import BytesRedis, unpack_document

_DAYS_NAMED = 62
"""For a longer span, it is quicker to ask which days there are."""

# The fleet's totals are left as they are: those of such old days are dropped whole.
_DROP = """
local is_all = 1
for at = 1, #ARGV, 2 do
  local day = ARGV[at]
  local stored = redis.call('HGET', KEYS[1], day)
  if stored and tonumber(stored:sub(1, 16)) > tonumber(ARGV[at + 1]) then is_all = 0
  else
    redis.call('HDEL', KEYS[1], day, '+' .. day)
    redis.call('HDEL', KEYS[2], day)
  end
end
return is_all
"""


class LedgerBook:
    def __init__(self, redis: BytesRedis, prefix: str) -> None:
        self._redis, self._prefix = redis, prefix

    async def days(self, key: str) -> list[date]:
        return _days(await self._redis.hkeys(f"{self._prefix}:ledger:{key}"))

    async def days_of_many(self, keys: Sequence[str]) -> dict[str, list[date]]:
        pipe = self._redis.pipeline(transaction=False)
        for key in keys:
            pipe.hkeys(f"{self._prefix}:ledger:{key}")
        return dict(zip(keys, map(_days, await pipe.execute()), strict=True))

    async def drop(self, revisions: Mapping[str, Mapping[date, int]]) -> list[str]:
        """Drop each site's days up to these revisions. Returns the sites that have later ones."""
        pipe = self._redis.pipeline(transaction=False)
        for key, days in revisions.items():
            pairs = (part for day, revision in days.items() for part in (str(day), revision))
            pipe.eval(_DROP, 2, f"{self._prefix}:ledger:{key}", self._copied(key), *pairs)
        return [key for key, done in zip(revisions, await pipe.execute(), strict=True) if not done]

    async def not_copied(self, spans: Mapping[str, tuple[date, date]]) -> list[Ledger]:
        """The entries in these spans whose revision has not been noted as copied."""
        entries, pipe = await self.read_many(spans), self._redis.pipeline(transaction=False)
        for key in entries:
            pipe.hgetall(self._copied(key))
        return [
            one
            for own, copied in zip(entries.values(), await pipe.execute(), strict=True)
            for one in own
            if copied.get(str(one.day).encode()) != b"%d" % one.revision
        ]

    async def note_copied(self, entries: Sequence[Ledger]) -> None:
        pipe = self._redis.pipeline(transaction=False)
        for one in entries:
            pipe.hset(self._copied(one.key), str(one.day), str(one.revision))
        await pipe.execute()

    async def read(self, key: str, days: list[date]) -> list[Ledger]:
        """The entries for those of `days` that have one."""
        if not days:
            return []
        stored = await self._redis.hmget(f"{self._prefix}:ledger:{key}", list(map(str, days)))
        return [unpack_document(Ledger, one) for one in stored if one]

    async def read_many(self, spans: Mapping[str, tuple[date, date]]) -> dict[str, list[Ledger]]:
        """Each site's entries from a first day to a last one, in two round trips for them all."""
        pipe, asked = self._redis.pipeline(transaction=False), {}
        for key, (first, last) in spans.items():
            if (count := (last - first).days + 1) <= _DAYS_NAMED:
                asked[key] = [first + timedelta(days=offset) for offset in range(count)]
            else:
                pipe.hkeys(f"{self._prefix}:ledger:{key}")
        listed = [key for key in spans if key not in asked]
        for key, fields in zip(listed, await pipe.execute(), strict=True):
            asked[key] = [day for day in _days(fields) if spans[key][0] <= day <= spans[key][1]]
        asked = {key: days for key, days in asked.items() if days}
        for key, days in asked.items():
            pipe.hmget(f"{self._prefix}:ledger:{key}", list(map(str, days)))
        return {
            key: [unpack_document(Ledger, one) for one in stored if one]
            for key, stored in zip(asked, await pipe.execute(), strict=True)
        }

    async def before(self, key: str, day: date) -> Ledger | None:
        """The latest entry before `day`."""
        found = await self.read(key, [date.fromordinal(day.toordinal() - 1)])
        if not found:
            found = await self.read(key, [one for one in await self.days(key) if one < day][-1:])
        return found[0] if found else None

    async def before_each(self, days: Mapping[str, date]) -> dict[str, Ledger | None]:
        """`before` for each site. Nearly all have the very day before, and are read together."""
        eves = {key: (day - timedelta(days=1),) * 2 for key, day in days.items()}
        found = await self.read_many(eves)
        return {
            key: found[key][0] if found.get(key) else await self.before(key, day)
            for key, day in days.items()
        }

    def _copied(self, key: str) -> str:
        return f"{self._prefix}:copied:{key}"


def _days(fields: list[bytes]) -> list[date]:
    return sorted(date.fromisoformat(field.decode()) for field in fields if field[:1] != b"+")
