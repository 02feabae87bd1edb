"""What the batteries of a site, a group and the fleet have saved."""

from fastapi import APIRouter

from stowatt.base.model import Name
from stowatt_gateway.access import Caller
from stowatt_gateway.group_access import existing_group
from stowatt_gateway.long_spans import held_ledger
from stowatt_gateway.params import LONGEST_HISTORY_DAYS, EndDay, FirstDay
from stowatt_gateway.summed_ledgers import (
    SummedLedger,
    days_asked,
    fleet_amounts,
    member_amounts,
    totals_by_currency,
)
from stowatt_runtime.answers import SiteLedger
from stowatt_runtime.events.accounts import LEDGER_TOTALS

router = APIRouter(tags=["ledger"])


@router.get("/sites/{site_id}/ledger")
async def read_ledger(
    caller: Caller, site_id: Name, start: FirstDay = None, end: EndDay = None
) -> SiteLedger:
    """The latest revision of each local day, and their sum."""
    entries = await held_ledger(caller, await caller.site(site_id), start, end)
    amounts = (
        (one.currency, name, getattr(one, name)) for one in entries for name in LEDGER_TOTALS
    )
    return SiteLedger(days=list(entries), totals=totals_by_currency(amounts))


@router.get("/groups/{group_id}/ledger")
async def read_group_ledger(
    caller: Caller, group_id: Name, start: FirstDay = None, end: EndDay = None
) -> SummedLedger:
    """The sum over today's members for each local day, by default of this month."""
    group = await existing_group(caller, group_id)
    days = await days_asked(caller, start, end, LONGEST_HISTORY_DAYS)
    return SummedLedger.of(await member_amounts(caller, group.sites, days))


@router.get("/fleet/ledger")
async def read_fleet_ledger(
    caller: Caller, start: FirstDay = None, end: EndDay = None
) -> SummedLedger:
    """The sum over all sites for each local day. Old days are added up from the history."""
    days = await days_asked(caller, start, end, LONGEST_HISTORY_DAYS)
    return SummedLedger.of(await fleet_amounts(caller, days))
