"""Take out of Redis what has grown old, so that its size does not depend on a deployment's age."""

from collections.abc import Mapping, Sequence
from datetime import date

import polars as pl

from stowatt.base.timeline import DAY, to_datetime
from stowatt_runtime.events.accounts import LedgerCopy
from stowatt_runtime.events.groups import OfferRecord
from stowatt_runtime.events.meters import recent_from
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.history.ledger import day_before
from stowatt_runtime.history.prices import move_old_prices
from stowatt_runtime.history.schemas import LEDGER, generation_of
from stowatt_runtime.history.table import Selection
from stowatt_runtime.history.tables import Tables
from stowatt_runtime.runtime import Runtime

_SITES_AT_ONCE = 1000
_SITES_COPIED_AT_ONCE, _DAYS_COPIED_AT_ONCE = 20, 1000
"""After an upgrade or a full rebuild, each site has years to copy."""
_OFFER_DAYS = 7
"""After its window has ended."""


async def prune_sites(runtime: Runtime, tenant: str, keys: Sequence[str], now: float) -> None:
    for first in range(0, len(keys), _SITES_AT_ONCE):
        await _prune_ledgers(runtime, tenant, keys[first : first + _SITES_AT_ONCE], now)
        await _prune_plans(runtime, keys[first : first + _SITES_AT_ONCE], now)


async def _prune_ledgers(runtime: Runtime, tenant: str, keys: Sequence[str], now: float) -> None:
    """A day goes only once the table has been seen to hold its revision, and it is copied.

    The last of the old days stays, since the next one starts from its peaks and ageing.
    """
    book, oldest = runtime.store.ledger, day_before(recent_from(now))
    old: dict[str, list[date]] = {}
    for key, days in (await book.days_of_many(keys)).items():
        if own_days := [day for day in days if day < oldest]:
            old[key] = own_days
    if not (states := await runtime.store.sites.read(old)):
        return
    span = min(days[0] for days in old.values()), max(days[-1] for days in old.values())
    selection = Selection(tenant, [state.site.id for state in states.values()], *span)
    rows = await Tables(runtime).read(LEDGER, selection, ("site", "generation", "day", "revision"))
    # After the table was read, so that no revision that goes is later than its copy.
    await copy_days(runtime, {key: (old[key][0], old[key][-1]) for key in states})
    by_site = rows.partition_by("site", "generation", as_dict=True)
    written = {}
    for key, state in states.items():
        own = by_site.get((state.site.id, generation_of(state.record)), rows.clear())
        revisions = dict(own.select(pl.col("day", "revision")).rows())
        written[key] = {day: revisions.get(day, -1) for day in old[key][:-1]}
    await Backlog(runtime, "ledger").add(dict.fromkeys(await book.drop(written), 0))


async def copy_days(runtime: Runtime, spans: Mapping[str, tuple[date, date]]) -> None:
    """Publish on `ledger-days` what it lacks of each site's days, from a first to a last."""
    book, sites = runtime.store.ledger, list(spans.items())
    for site in range(0, len(sites), _SITES_COPIED_AT_ONCE):
        entries = await book.not_copied(dict(sites[site : site + _SITES_COPIED_AT_ONCE]))
        for first in range(0, len(entries), _DAYS_COPIED_AT_ONCE):
            part = entries[first : first + _DAYS_COPIED_AT_ONCE]
            copies = [LedgerCopy.model_construct(**vars(one)) for one in part]
            await runtime.publish(copies, [one.to_json() for one in copies])
            await book.note_copied(copies)


async def _prune_plans(runtime: Runtime, keys: Sequence[str], now: float) -> None:
    """Planning drops old days too, but not those that passed while a site had no plan."""
    names = [f"{runtime.store.prefix}:planned:{key}" for key in keys]
    pipe, oldest = runtime.store.redis.pipeline(transaction=False), recent_from(now) // DAY
    for name in names:
        pipe.hkeys(name)
    for name, days in zip(names, await pipe.execute(), strict=True):
        if old := [day for day in days if day.isdigit() and int(day) < oldest]:
            pipe.hdel(name, *old)
    await pipe.execute()


async def prune_tenants(runtime: Runtime, now: float) -> None:
    """The fleet's totals of old days, which are summed from the history; old offers and prices."""
    redis, prefix = runtime.store.redis, f"{runtime.store.prefix}:"
    oldest = str(day_before(recent_from(now))).encode()
    async for key in redis.scan_iter(f"{prefix}totals:*/????-??-??", 5000):
        if key.rpartition(b"/")[2] < oldest:
            await redis.unlink(key)
    ended = to_datetime(now - _OFFER_DAYS * DAY)
    async for key in redis.scan_iter(f"{prefix}offers:*", 5000):
        ids = [one.decode() for one in await redis.hkeys(key) if one[:1] != b"+"]
        name = key.decode().removeprefix(prefix)
        offers = filter(None, await runtime.store.documents.get(OfferRecord, name, ids))
        if old := [one.id for one in offers if one.end < ended and one.status != "pending"]:
            await redis.hdel(key, *old)
    async for key in redis.scan_iter(f"{prefix}prices:*", 5000):
        tenant, market = key.decode().rpartition(":")[2].split("/")
        await move_old_prices(runtime, tenant, market, now)
