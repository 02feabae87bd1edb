"""A tenant's whole fleet at a glance."""

from fastapi import APIRouter

from stowatt_gateway.access import Caller
from stowatt_gateway.params import LONGEST_SPAN_DAYS, EndDay, FirstDay
from stowatt_gateway.summed_ledgers import days_asked, fleet_amounts, totals_by_currency
from stowatt_runtime.answers import Fleet

router = APIRouter(tags=["fleet"])


@router.get("/fleet")
async def read_fleet(caller: Caller, start: FirstDay = None, end: EndDay = None) -> Fleet:
    """Fleet totals, by default for this month. Their cost does not grow with the fleet."""
    documents = caller.runtime.store.documents
    days = await days_asked(caller, start, end, LONGEST_SPAN_DAYS)
    [live] = await documents.totals([caller.key("now")])
    amounts = (amount[1:] for amount in await fleet_amounts(caller, days))
    return Fleet.model_validate(
        {
            **live,
            "sites": await documents.count(f"sites:{caller.name}"),
            "active_alerts": await documents.count(f"active-alerts:{caller.name}"),
            "totals": totals_by_currency(amounts),
        }
    )
