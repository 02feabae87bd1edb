"""Save and delete sites. Every route that does either comes through here."""

from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from datetime import datetime

from fastapi import HTTPException

from stowatt.base.errors import InputError
from stowatt.base.timeline import to_datetime
from stowatt.drivers import driver_for
from stowatt.site import Site
from stowatt.strategies import strategy_for
from stowatt_gateway.access import Tenant
from stowatt_gateway.edge.hand_over import check_hand_over
from stowatt_runtime.access.allow_list import check_address
from stowatt_runtime.access.keys import revoke_site_keys
from stowatt_runtime.access.ownership import UNCLAIMED, Ownership, claim_of, endpoints_of
from stowatt_runtime.access.passwords import keep_password
from stowatt_runtime.events import SiteRecord
from stowatt_runtime.events.feeds import FeedRecord
from stowatt_runtime.store.agents import Agents
from stowatt_runtime.store.alerts import site_alert_endings
from stowatt_runtime.store.commands import clearings
from stowatt_runtime.store.locks import locked

Change = tuple[SiteRecord | None, Site]
"""The latest record with a site's id, and its new settings."""


def editing(caller: Tenant, *site_ids: str) -> AbstractAsyncContextManager[None]:
    """Hold this from reading a site to saving or deleting it, so that no other change is lost."""
    return locked(caller.runtime.store, (f"site:{caller.key(one)}" for one in site_ids))


def check(caller: Tenant, site: Site) -> None:
    """Call this before `save`, which looks up the device's name."""
    strategy_for(site)
    site.tariff.check_exchange_rates()
    if site.battery:
        site.battery.check_currency(site.tariff.currency)
    if site.device:
        driver = driver_for(site)
        if site.control == "edge":  # The agent holds its addresses against its own allow-list.
            if site.device.name == "topic":
                raise InputError("control: the topic driver needs Kafka, so it cannot be `edge`")
            return
        allowed = caller.runtime.settings.allowed_devices
        occupied = [(one.host, one.port) for one in endpoints_of(site)]
        for host, port in (*driver.all_addresses(), *occupied):
            check_address(host, port, allowed, "STOWATT_ALLOWED_DEVICES", caller.name)


async def save(caller: Tenant, changes: Sequence[Change], *, since: datetime | None = None) -> None:
    """All or none. With `since`, the new terms are those of the past too, from then on."""
    runtime, ownership = caller.runtime, Ownership(caller.runtime.store)
    now = to_datetime(await runtime.clock.now())
    records = [
        SiteRecord.after(old, caller.name, keep_password(site, old.settings if old else None), now)
        for old, site in changes
    ]
    await check_hand_over(caller, changes)
    before = await ownership.holdings([previous for previous, _ in changes if previous])
    held_since = {
        (key, one.endpoint): one.since
        for key, held in before.items()
        for one in held
        if one.since != UNCLAIMED
    }
    holdings = {
        key: [replace(one, since=held_since.get((key, one.endpoint), now)) for one in held]
        for key, held in (await ownership.holdings(records)).items()
    }
    addresses = (f"device:{one.address}" for held in holdings.values() for one in held)
    async with locked(runtime.store, addresses):
        for one, rival in reversed(await ownership.clashes(holdings)):
            if (one.key, one.endpoint) not in held_since:  # A stored duplicate can be edited.
                raise HTTPException(409, f"device of site {one.site}: {one.describe_loss(rival)}")
        # A deletion may have been cut short, or have crossed with a command.
        await _forget(caller, [old.site for old, _ in changes if old and not old.settings])
        records = [one.backdated(since) for one in records] if since else records
        await runtime.emit(
            one.model_copy(update={"claims": tuple(map(claim_of, holdings[one.key]))})
            for one in records
        )


async def delete(caller: Tenant, record: SiteRecord) -> None:
    deletion = SiteRecord(
        tenant=caller.name,
        site=record.site,
        revision=record.revision + 1,
        time=to_datetime(await caller.runtime.clock.now()),
        settings=None,
    )
    await caller.runtime.emit([deletion])
    await _forget(caller, [record.site])  # Only now, or a stopped battery would run once more.


async def warnings_about(caller: Tenant, sites: Sequence[Site]) -> dict[str, tuple[str, ...]]:
    """By site, for those that have any. A group or a market may well be made after its sites."""
    documents = caller.runtime.store.documents
    groups = set(await documents.names(f"groups:{caller.name}"))
    markets = {name for site in sites for name in site.tariff.markets}
    markets.difference_update(await documents.names(f"markets:{caller.name}"))
    feeds = await documents.get(FeedRecord, "feeds", [caller.key(name) for name in markets])
    unknown = markets - {one.market for one in feeds if one and one.feed}
    found = {}
    for site in sites:
        warnings = [
            f"market {name} has no prices and no feed, so the site cannot be planned or billed yet"
            for name in site.tariff.markets
            if name in unknown
        ]
        if site.group and site.group not in groups:
            warnings.append(f"there is no group {site.group}, so no shared limit holds yet")
        warnings += site.tariff.never_applying(site.meter.interval_minutes)
        if warnings := [*warnings, *site.tariff.warnings]:
            found[site.id] = tuple(warnings)
    return found


async def _forget(caller: Tenant, site_ids: list[str]) -> None:
    """End what is kept under deleted sites' ids but outside their own state."""
    if site_ids:
        store, now = caller.runtime.store, to_datetime(await caller.runtime.clock.now())
        commands = await clearings(store, caller.name, "site", site_ids, now)
        alerts = await site_alert_endings(store, caller.name, site_ids, now)
        await caller.runtime.emit([*commands, *alerts])
        await Agents(store).forget(caller.name, site_ids)
        for site_id in site_ids:
            await revoke_site_keys(caller.runtime, caller.name, site_id)
