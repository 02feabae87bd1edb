"""What a site's ledger comes to over the battery's life."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from itertools import takewhile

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
from stowatt_runtime.history.ledger import read_ledger

router = APIRouter(prefix="/sites/{site_id}", tags=["ledger"])


@router.get("/economics")
async def read_economics(
    caller: Caller, site_id: Name, start: FirstDay = None, end: EndDay = None
) -> Appraisal:
    """Payback, NPV, IRR and life-cycle cost, if every year is like those since it first ran."""
    state = await caller.site(site_id)
    site, entries = state.site, await held_ledger(caller, state, start, end)
    usable = [entry for entry in entries if entry.currency == site.tariff.currency]
    waiting = list(takewhile(_was_idle, usable))
    if waiting and start:
        earlier = await read_ledger(caller.runtime, state, None, start)
        waiting = waiting if all(map(_was_idle, earlier)) else []
    appraisal = appraise(site, _since(waiting, _totals(site, usable[len(waiting) :])))
    notes = [
        f"Left out: {count} of the ledger's days, {why}."
        for count, why in (
            (len(waiting) if site.battery else 0, "on which the battery had not yet run"),
            (len(entries) - len(usable), "which are in another currency"),
        )
        if count
    ]
    return appraisal.model_copy(update={"notes": (*appraisal.notes, *notes)})


def _was_idle(day: Ledger) -> bool:
    return not (day.charged_kwh or day.discharged_kwh or day.saving > 0)


def _since(waiting: Sequence[Ledger], totals: Totals) -> Totals:
    """Hours that passed without wear, before the battery ran, would stretch its expected life."""
    if waiting and not totals.days:  # Its health is known all the same.
        return totals.model_copy(update={"carry": waiting[-1].carry})
    before, ageing = waiting[-1].carry.ageing if waiting else None, totals.carry.ageing
    if not (before and ageing) or before.life_used:
        return totals
    ageing = ageing.model_copy(update={"hours": ageing.hours - before.hours})
    return totals.model_copy(update={"carry": totals.carry.model_copy(update={"ageing": ageing})})


def _totals(site: Site, entries: Sequence[Ledger]) -> Totals:
    """The same sums as `Totals.of` takes from a simulation."""
    if not entries:
        return Totals(days=0, baseline_cost=0, bill_saving=0, wear_cost=0)
    cycle = site.tariff.cycle
    month_seconds: Counter[date] = Counter()
    for entry in entries:
        length = midnight(next_day(entry.day), site.zone) - midnight(entry.day, site.zone)
        month_seconds[cycle.opening(entry.day)] += (
            length * entry.settled_intervals // entry.intervals
        )

    def total(figure: str) -> float:
        return float(sum(getattr(entry, figure) for entry in entries))

    yearly = {
        charge.name: 1 + version.vat_rate
        for version in site.tariff.versions
        for charge in version.demand_charges
        if charge.per == "year"
    }
    demand = [line for entry in entries for line in entry.lines if line.kind == "demand"]
    baseline_yearly = sum(line.baseline_cost * yearly.get(line.name, 0) for line in demand)
    actual_yearly = sum(line.cost * yearly.get(line.name, 0) for line in demand)
    return Totals(
        days=month_seconds.total() / DAY,
        baseline_cost=total("baseline_cost"),
        bill_saving=total("saving") + total("wear_cost"),
        wear_cost=total("wear_cost"),
        carry=entries[-1].carry,
        months=max(1, sum(seconds >= DAY for seconds in month_seconds.values())),
        baseline_demand_cost=total("baseline_demand_cost"),
        demand_saving=total("baseline_demand_cost") - total("demand_cost"),
        years=len(set(map(cycle.year_opening, month_seconds))),
        baseline_yearly_demand_cost=baseline_yearly,
        yearly_demand_saving=baseline_yearly - actual_yearly,
    )
