"""Create, read, change, delete and list sites."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, HTTPException, Query, Response

from stowatt.base.errors import InputError
from stowatt.base.model import Name
from stowatt.base.timeline import midnight, to_datetime
from stowatt.site import Site
from stowatt_gateway import site_changes
from stowatt_gateway.access import Caller, Tenant
from stowatt_gateway.merge_patch import idle_nulls, patched
from stowatt_gateway.params import Day
from stowatt_gateway.search import Found
from stowatt_runtime.access.passwords import hide_password
from stowatt_runtime.answers import MOST_SITES_AT_ONCE, SitePage, SitesSaved
from stowatt_runtime.events import Restate, SiteRecord
from stowatt_runtime.events.base import EARLIEST

router = APIRouter(tags=["sites"])

_LONGEST_HEADER = 3000  # Proxies commonly allow 4 kB for all of an answer's headers.
_TAKEN: dict[int | str, dict[str, Any]] = {409: {"description": "The id or the device is taken."}}


@dataclass
class _Correction:
    restate: Annotated[
        bool,
        Query(description="Apply the new tariff and battery to the past too, and restate it."),
    ] = False
    restate_from: Annotated[
        Day | None, Query(description="The same, but only from this local day on.")
    ] = None

    def since(self, site: Site) -> datetime | None:
        if self.restate_from:
            return max(to_datetime(midnight(self.restate_from, site.zone)), EARLIEST)
        return EARLIEST if self.restate else None


Correction = Annotated[_Correction, Depends()]


@router.get("/sites")
async def list_sites(caller: Caller, found: Found) -> SitePage:
    """Sites in order of their id."""
    states = await caller.runtime.store.sites.read(map(caller.key, found.ids))
    sites = [hide_password(state.site) for state in states.values()]
    return SitePage(sites=sites, total=found.total, next=found.next)


@router.post("/sites", status_code=201, responses=_TAKEN)
async def create_site(caller: Caller, site: Site, response: Response) -> Site:
    """The header `Stowatt-Warnings` lists what may be amiss, here and on any change."""
    async with site_changes.editing(caller, site.id):
        previous = await caller.runtime.store.sites.record(caller.key(site.id))
        if previous and previous.settings:
            raise HTTPException(409, f"id: site {site.id} exists already")
        response.headers["Location"] = f"/v1/sites/{site.id}"
        return await _save(caller, previous, site, response)


@router.post("/fleet/sites", status_code=201, responses=_TAKEN)
async def create_sites(
    caller: Caller,
    sites: Annotated[list[Site], Body(min_length=1)],
    replace: Annotated[bool, Query(description="Replace those that exist already.")] = False,
) -> SitesSaved:
    """Create up to 1,000 sites. If any is refused, none is saved."""
    if len(sites) > MOST_SITES_AT_ONCE:
        raise HTTPException(413, f"send at most {MOST_SITES_AT_ONCE:,} sites in one call")
    [(commonest, count)] = Counter(site.id for site in sites).most_common(1)
    if count > 1:
        raise InputError(f"id: {commonest} is given {count} times")
    for index, site in enumerate(sites):
        try:
            site_changes.check(caller, site)
        except InputError as error:
            raise InputError(f"{index} (site {site.id}): {error}") from error
    warnings = await site_changes.warnings_about(caller, sites)
    async with site_changes.editing(caller, *(site.id for site in sites)):
        before = [await caller.runtime.store.sites.record(caller.key(site.id)) for site in sites]
        taken = [record.site for record in before if record and record.settings]
        if taken and not replace:
            detail = f"id: {len(taken):,} of the sites exist already, first {taken[0]}"
            raise HTTPException(409, detail)
        await site_changes.save(caller, list(zip(before, sites, strict=True)))
    return SitesSaved(created=len(sites) - len(taken), replaced=len(taken), warnings=warnings)


@router.get("/sites/{site_id}")
async def read_site(caller: Caller, site_id: Name) -> Site:
    return hide_password((await caller.site(site_id)).site)


@router.put("/sites/{site_id}", responses=_TAKEN)
async def replace_site(
    caller: Caller, site_id: Name, site: Site, response: Response, correction: Correction
) -> Site:
    async with site_changes.editing(caller, site_id):
        return await _save(caller, (await caller.site(site_id)).record, site, response, correction)


@router.patch("/sites/{site_id}", responses=_TAKEN)
async def change_site(
    caller: Caller,
    site_id: Name,
    changes: Annotated[dict[str, Any], Body()],
    response: Response,
    correction: Correction,
) -> Site:
    """Change some fields, as a JSON merge patch: null returns a field to its default."""
    async with site_changes.editing(caller, site_id):
        state = await caller.site(site_id)
        site = patched(hide_password(state.site), changes)
        doubts = idle_nulls(state.site, site, changes)
        return await _save(caller, state.record, site, response, correction, doubts)


@router.delete("/sites/{site_id}", status_code=204)
async def delete_site(caller: Caller, site_id: Name) -> None:
    """Release the device. Drop its state, commands and alerts, but not its history."""
    async with site_changes.editing(caller, site_id):
        await site_changes.delete(caller, (await caller.site(site_id)).record)


async def _save(
    caller: Tenant,
    previous: SiteRecord | None,
    site: Site,
    response: Response,
    correction: _Correction | None = None,
    doubts: Sequence[str] = (),
) -> Site:
    if previous and previous.site != site.id:
        raise InputError(f"id: {site.id} differs from {previous.site}, and an id cannot change")
    site_changes.check(caller, site)
    about_site = await site_changes.warnings_about(caller, [site])
    if warnings := (*doubts, *about_site.get(site.id, ())):
        response.headers["Stowatt-Warnings"] = _as_header(warnings)
    since = correction.since(site) if correction else None
    await site_changes.save(caller, [(previous, site)], since=since)
    if since:
        await caller.runtime.fan_out(Restate, caller.name, [site.id], since=since)
    return hide_password(site)


def _as_header(warnings: tuple[str, ...]) -> str:
    shown = list(warnings)
    while len(json.dumps(shown)) > _LONGEST_HEADER:
        shown.pop()
    if left_out := len(warnings) - len(shown):
        shown.append(f"{left_out} more are in the tariff's `unmodelled`")
    return json.dumps(shown)
