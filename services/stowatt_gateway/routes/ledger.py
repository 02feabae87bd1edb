"""What a site's battery has saved."""

from collections import defaultdict
from collections.abc import Iterable

from fastapi import APIRouter

from stowatt.base.model import Name
from stowatt_gateway.access import Caller
from stowatt_gateway.long_spans import held_ledger
from stowatt_gateway.params import EndDay, FirstDay
from stowatt_runtime.answers import SiteLedger, Totals
from stowatt_runtime.events.accounts import LEDGER_TOTALS

router = APIRouter(prefix="/sites/{site_id}", tags=["ledger"])


def totals_by_currency(amounts: Iterable[tuple[str, str, float]]) -> dict[str, Totals]:
    """Add up (currency, figure, amount) triples."""
    sums: dict[str, dict[str, float]] = defaultdict(lambda: dict.fromkeys(LEDGER_TOTALS, 0.0))
    for currency, name, amount in amounts:
        sums[currency][name] = round(sums[currency][name] + amount, 6)
    return {currency: Totals(**figures) for currency, figures in sums.items()}


@router.get("/ledger")
async def read_ledger(
    caller: Caller, site_id: Name, start: FirstDay = None, end: EndDay = None
) -> SiteLedger:
    """The latest revision of each local day, and their sum."""
    entries = await held_ledger(caller, await caller.site(site_id), start, end)
    amounts = (
        (one.currency, name, getattr(one, name)) for one in entries for name in LEDGER_TOTALS
    )
    return SiteLedger(days=list(entries), totals=totals_by_currency(amounts))
