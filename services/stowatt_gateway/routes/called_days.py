"""Call a day on which other prices or charges apply, such as a critical-peak day."""

from datetime import date

from fastapi import APIRouter, HTTPException

from stowatt.base.model import Model, Name
from stowatt.base.timeline import midnight, to_datetime
from stowatt.tariffs import Tariff
from stowatt_gateway import site_changes
from stowatt_gateway.access import Caller, Tenant
from stowatt_runtime.events import Restate
from stowatt_runtime.store.sites import SiteState

router = APIRouter(tags=["sites"])

_BATCH = 500


class DayCalled(Model):
    sites: int
    """Those whose tariff has days of this name."""


@router.put("/called-days/{name}/{day}")
async def call_day(caller: Caller, name: Name, day: date) -> DayCalled:
    """At every site whose tariff has a `when` with `called: NAME`. The date is local."""
    return await _set(caller, await _all_sites(caller), name, day, is_called=True)


@router.delete("/called-days/{name}/{day}")
async def withdraw_day(caller: Caller, name: Name, day: date) -> DayCalled:
    return await _set(caller, await _all_sites(caller), name, day, is_called=False)


@router.put("/sites/{site_id}/called-days/{name}/{day}")
async def call_day_at_site(caller: Caller, site_id: Name, name: Name, day: date) -> DayCalled:
    """The site is planned again. If the day has begun, its ledger is restated."""
    await caller.site(site_id)
    return await _set(caller, [site_id], name, day, is_called=True)


@router.delete("/sites/{site_id}/called-days/{name}/{day}")
async def withdraw_day_at_site(caller: Caller, site_id: Name, name: Name, day: date) -> DayCalled:
    await caller.site(site_id)
    return await _set(caller, [site_id], name, day, is_called=False)


async def _all_sites(caller: Tenant) -> list[str]:
    return list(await caller.runtime.store.documents.names(f"sites:{caller.name}"))


async def _set(
    caller: Tenant, site_ids: list[str], name: str, day: date, *, is_called: bool
) -> DayCalled:
    runtime, count = caller.runtime, 0
    for first in range(0, len(site_ids), _BATCH):
        batch = site_ids[first : first + _BATCH]
        async with site_changes.editing(caller, *batch):
            found = (await runtime.store.sites.read(map(caller.key, batch))).values()
            states = [state for state in found if name in state.site.tariff.callable_days]
            if changes := [one for s in states if (one := _change(s, name, day, is_called))]:
                await site_changes.save(caller, changes)
        now, count = await runtime.clock.now(), count + len(states)
        if begun := {s.site.id: at for s in states if (at := midnight(day, s.site.zone)) < now}:
            since = to_datetime(min(begun.values()))
            await runtime.fan_out(Restate, caller.name, list(begun), since=since)
    if not count:
        raise HTTPException(404, f"no tariff here has a when with called: {name}")
    return DayCalled(sites=count)


def _change(state: SiteState, name: str, day: date, is_called: bool) -> site_changes.Change | None:
    """A call holds for the whole day, so it goes into the site's earlier terms too."""

    def changed(tariff: Tariff) -> dict[str, Tariff]:
        return {"tariff": tariff.with_called_day(name, day, is_called=is_called)}

    record, site = state.record, state.site.model_copy(update=changed(state.site.tariff))
    earlier = tuple(one.model_copy(update=changed(one.tariff)) for one in record.earlier_terms)
    if (site, earlier) == (state.site, record.earlier_terms):
        return None
    return record.model_copy(update={"settings": site, "earlier_terms": earlier}), site
