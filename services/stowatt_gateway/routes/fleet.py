"""A tenant's whole fleet at a glance."""

from datetime import timedelta

from fastapi import APIRouter

from stowatt.base.errors import InputError
from stowatt.base.timeline import to_datetime
from stowatt_gateway.access import Caller
from stowatt_gateway.params import LONGEST_SPAN_DAYS, After, EndDay, FirstDay, PageSize
from stowatt_gateway.routes.ledger import totals_by_currency
from stowatt_runtime.answers import AlertPage, Fleet
from stowatt_runtime.events import Alert
from stowatt_runtime.events.accounts import LEDGER_TOTALS

router = APIRouter(tags=["fleet"])


@router.get("/fleet")
async def read_fleet(caller: Caller, start: FirstDay = None, end: EndDay = None) -> Fleet:
    """Fleet totals, by default for this month. Their cost does not grow with the fleet."""
    today = to_datetime(await caller.runtime.clock.now()).date()
    start = start or today.replace(day=1)
    count = (end - start).days if end else (today - start).days + 2  # Local days may run ahead.
    if not 0 < count <= LONGEST_SPAN_DAYS:
        raise InputError(f"to: must be after `from`, by at most {LONGEST_SPAN_DAYS} days")
    documents = caller.runtime.store.documents
    names = ["now", *(str(start + timedelta(offset)) for offset in range(count))]
    live, *days = await documents.totals(map(caller.key, names))
    amounts = (
        (field[:3], LEDGER_TOTALS[int(field[3:])], amount)
        for day in days
        for field, amount in day.items()
    )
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
