"""What a site's ledger comes to over the battery's life."""

from collections import Counter
from collections.abc import Sequence
from datetime import date

from fastapi import APIRouter

from stowatt.base.model import Name
from stowatt.base.timeline import DAY, midnight, next_day
from stowatt.economics.appraisal import Appraisal, appraise
from stowatt.economics.totals import Totals
from stowatt.site import Site
from stowatt_gateway.access import Caller
from stowatt_gateway.long_spans import held_ledger
from stowatt_gateway.params import EndDay, FirstDay
from stowatt_runtime.events import Ledger

router = APIRouter(prefix="/sites/{site_id}", tags=["ledger"])


@router.get("/economics")
async def read_economics(
    caller: Caller, site_id: Name, start: FirstDay = None, end: EndDay = None
) -> Appraisal:
    """Payback, NPV, IRR and life-cycle cost, if every year is like the ledger's days."""
    state = await caller.site(site_id)
    site, entries = state.site, await held_ledger(caller, state, start, end)
    usable = [entry for entry in entries if entry.currency == site.tariff.currency]
    appraisal = appraise(site, _totals(site, usable))
    if others := len(entries) - len(usable):
        note = f"Left out: {others} of the ledger's days, which are in another currency."
        return appraisal.model_copy(update={"notes": (*appraisal.notes, note)})
    return appraisal


def _totals(site: Site, entries: Sequence[Ledger]) -> Totals:
    """The same sums as `Totals.of` takes from a simulation."""
    if not entries:
        return Totals(days=0, baseline_cost=0, bill_saving=0, wear_cost=0)
    month_seconds: Counter[date] = Counter()
    for entry in entries:
        length = midnight(next_day(entry.day), site.zone) - midnight(entry.day, site.zone)
        month_seconds[entry.day.replace(day=1)] += (
            length * entry.settled_intervals // entry.intervals
        )

    def total(figure: str) -> float:
        return float(sum(getattr(entry, figure) for entry in entries))

    return Totals(
        days=month_seconds.total() / DAY,
        baseline_cost=total("baseline_cost"),
        bill_saving=total("saving") + total("wear_cost"),
        wear_cost=total("wear_cost"),
        carry=entries[-1].carry,
        months=max(1, sum(seconds >= DAY for seconds in month_seconds.values())),
        baseline_demand_cost=total("baseline_demand_cost"),
        demand_saving=total("baseline_demand_cost") - total("demand_cost"),
    )
