"""A tenant's whole fleet at a glance."""

from fastapi import APIRouter

from stowatt_gateway.access import Caller
from stowatt_gateway.params import LONGEST_SPAN_DAYS, After, EndDay, FirstDay, PageSize
from stowatt_gateway.summed_ledgers import days_asked, fleet_amounts, totals_by_currency
from stowatt_runtime.answers import AlertPage, Fleet
from stowatt_runtime.events import Alert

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


@router.get("/alerts")
async def list_alerts(caller: Caller, after: After = None, limit: PageSize = 100) -> AlertPage:
    """The alerts that are active."""
    documents = caller.runtime.store.documents
    names = await documents.names(f"active-alerts:{caller.name}", after, limit + 1)
    alerts = await documents.get(Alert, f"alerts:{caller.name}", names[:limit])
    return AlertPage(
        alerts=list(filter(None, alerts)), next=names[limit - 1] if len(names) > limit else None
    )
