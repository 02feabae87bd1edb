"""Draw up statements, and close them.

A closed statement never changes. What its month's ledger has changed by since is settled by the
first open statement after it, as an adjustment.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import polars as pl
from fastapi import HTTPException

from stowatt.base.timeline import midnight, to_datetime
from stowatt.costs import COST_NAMES
from stowatt.tariffs.cycle import month_name, months_later
from stowatt_gateway.statements.model import Adjustment, Statement, net
from stowatt_gateway.statements.sums import Period, Summed, add_up, blank, revision_sums
from stowatt_runtime.history.schemas import STATEMENTS, generation_of
from stowatt_runtime.history.table import Selection
from stowatt_runtime.history.tables import Tables, in_thread
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.sites import SiteState

States = Mapping[str, SiteState]
"""Some sites of one tenant, by their id."""


class Closing(NamedTuple):
    period: Period
    revisions: int


async def draw_up(runtime: Runtime, states: States, month: str) -> list[Statement]:
    """In order of the sites' ids. A site with nothing to state has none."""
    return [one.statement for one in await _draw_up(runtime, states, month)]


async def close(runtime: Runtime, states: States, month: str) -> list[Statement]:
    """Close those that are still open, and return them all."""
    now, tenant = await runtime.clock.now(), _tenant(states)
    table = await Tables(runtime).open(STATEMENTS)  # First, so that a rival's closing fails this.
    drawn = await _draw_up(runtime, states, month)
    statements, rows = [], []
    for statement, revisions in drawn:
        state = states[statement.site]
        if statement.closed is None:
            if now < midnight(statement.end_day, state.site.zone):
                raise HTTPException(409, f"{month} has not ended at site {statement.site}")
            statement = statement.model_copy(update={"closed": to_datetime(now)})
            shown = {"site", "first_day", "end_day", "closed", "currency", *COST_NAMES}
            rows.append(
                statement.model_dump(include=shown)
                | {"generation": generation_of(state.record), "first_of_month": _first(month)}
                | {"revisions": revisions, "document": statement.model_dump_json()}
            )
        statements.append(statement)
    if rows:
        old = await in_thread(table.read, Selection(tenant, list(states), month=month))
        new = pl.concat([old, STATEMENTS.frame(rows)])
        new = new.unique(["site", "generation"], keep="first")
        await in_thread(table.replace, tenant, old, new)
    return statements


async def _draw_up(runtime: Runtime, states: States, month: str) -> list[Summed]:
    closings, now = await _closings(runtime, states), await runtime.clock.now()
    periods = {site: _period(state, month, closings[site]) for site, state in states.items()}
    current = await add_up(runtime, states, list(periods.values()))
    closed = [site for site in states if month in closings[site]]
    documents = await _documents(runtime, states, closed, month, month)
    due = await _adjustments(
        runtime,
        states,
        [one for site in states.keys() - closed for one in _run_before(month, closings[site])],
    )

    drawn = []
    for site in sorted(states):
        summed = current.get((site, month))
        if frozen := documents.get((site, month)):
            change = _change(frozen, summed.statement, []) if summed else None
            drawn.append(Summed(frozen.model_copy(update={"corrected_by": change}), 0))
        elif summed or due[site]:
            statement, revisions = summed or blank(states[site].site, periods[site], now)
            statement = statement.model_copy(update={"adjustments": tuple(due[site])})
            drawn.append(Summed(statement, revisions))
    return drawn


async def _adjustments(
    runtime: Runtime, states: States, closings: Sequence[Closing]
) -> dict[str, list[Adjustment]]:
    """By site, the changes to these months that no closed statement has settled."""
    due: dict[str, list[Adjustment]] = defaultdict(list)
    revisions = await revision_sums(runtime, states, [one.period for one in closings])
    touched = [one.period for one in closings if revisions.get(one.period[:2], 0) != one.revisions]
    if not touched:
        return due
    sites, first = list({one.site for one in touched}), min(one.month for one in touched)
    documents = await _documents(runtime, states, sites, first, None)
    settled = defaultdict(list)
    for (site, _), document in documents.items():
        for adjustment in document.adjustments:
            settled[site, adjustment.month].append(adjustment)
    for key, (statement, _) in sorted((await add_up(runtime, states, touched)).items()):
        if change := _change(documents[key], statement, settled[key]):
            due[statement.site].append(change)
    return due


def _change(frozen: Statement, now: Statement, settled: list[Adjustment]) -> Adjustment | None:
    change = net(now.currency, [now], [frozen, *settled])
    return None if change.is_under_a_cent else Adjustment(**dict(change), month=frozen.month)


def _period(state: SiteState, month: str, closings: Mapping[str, Closing]) -> Period:
    """It meets its closed neighbours, so a changed billing day bills no day twice, or never."""
    if month in closings:
        return closings[month].period
    first_day, end_day = state.site.tariff.cycle.days_of(month)
    if before := closings.get(_shifted(month, -1)):
        first_day = before.period.end_day
    if after := closings.get(_shifted(month, 1)):
        end_day = after.period.first_day
    return Period(state.site.id, month, first_day, end_day)


def _run_before(month: str, closings: Mapping[str, Closing]) -> list[Closing]:
    """The closed months that have no open one between themselves and `month`."""
    run = []
    while closing := closings.get(month := _shifted(month, -1)):
        run.append(closing)
    return run


async def _closings(runtime: Runtime, states: States) -> dict[str, dict[str, Closing]]:
    columns = "site", "generation", "first_of_month", "first_day", "end_day", "revisions"
    rows = await Tables(runtime).read(STATEMENTS, Selection(_tenant(states), list(states)), columns)
    closings: dict[str, dict[str, Closing]] = defaultdict(dict)
    for site, generation, first, first_day, end_day, revisions in rows.iter_rows():
        if generation == generation_of(states[site].record):
            period = Period(site, month_name(first), first_day, end_day)
            closings[site][period.month] = Closing(period, revisions)
    return closings


async def _documents(
    runtime: Runtime, states: States, sites: list[str], first: str, last: str | None
) -> dict[tuple[str, str], Statement]:
    """The closed statements of these sites from one month to another, by site and month."""
    if not sites:
        return {}
    selection = Selection(_tenant(states), sites, _first(first), _first(last) if last else None)
    rows = await Tables(runtime).read(STATEMENTS, selection, ("site", "generation", "document"))
    statements = (
        Statement.model_validate_json(document)
        for site, generation, document in rows.iter_rows()
        if generation == generation_of(states[site].record)
    )
    return {(one.site, one.month): one for one in statements}


def _tenant(states: States) -> str:
    return next(iter(states.values())).tenant


def _first(month: str) -> date:
    return date.fromisoformat(f"{month}-01")


def _shifted(month: str, months: int) -> str:
    return month_name(months_later(_first(month), months))
