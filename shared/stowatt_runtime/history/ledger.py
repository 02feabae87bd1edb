"""Ledger days for any date: those in the table, and the later revisions that Redis has."""

import json
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta

import polars as pl

from stowatt.base.timeline import to_datetime
from stowatt_runtime.errors import HistoryUnavailableError
from stowatt_runtime.events import Ledger
from stowatt_runtime.events.meters import recent_from
from stowatt_runtime.history.backlog import Backlog, is_swept
from stowatt_runtime.history.schemas import LEDGER, generation_of
from stowatt_runtime.history.table import Selection
from stowatt_runtime.history.tables import Tables
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.sites import SiteState

DAY_KEY = ("site", "generation", "day")


def ledger_rows(entries: Iterable[tuple[SiteState, Ledger]]) -> pl.DataFrame:
    return LEDGER.frame(
        [
            entry.model_dump(exclude={"tenant", "carry"})
            | {"generation": generation_of(state.record), "carry": entry.carry.model_dump_json()}
            for state, entry in entries
        ]
    )


def latest_revisions(older: pl.DataFrame, newer: pl.DataFrame) -> pl.DataFrame:
    """Of two equal revisions, that of `newer` stands."""
    rows = pl.concat([older, newer.select(older.columns)]).sort("revision", maintain_order=True)
    return rows.unique(DAY_KEY, keep="last")


def day_before(time: float) -> date:
    """No local day that holds `time` is earlier than this, in any zone."""
    return to_datetime(time).date() - timedelta(days=1)


async def read_ledger(
    runtime: Runtime, state: SiteState, start: date | None = None, end: date | None = None
) -> list[Ledger]:
    """One site's days in [start, end), in order."""
    book = runtime.store.ledger
    in_redis = await book.days(state.key)
    entries = await book.read(
        state.key, [day for day in in_redis if (start or date.min) <= day < (end or date.max)]
    )
    if start and in_redis and in_redis[0] <= start and start >= await first_recent_day(runtime):
        return entries
    selection = Selection(state.tenant, [state.site.id], start, end and end - timedelta(days=1))
    try:
        rows = await Tables(runtime).read(LEDGER, selection)
    except HistoryUnavailableError:
        # Redis has the whole of a ledger that began so lately.
        if in_redis and in_redis[0] > await first_recent_day(runtime):
            return entries
        raise
    by_day = {entry.day: entry for entry in entries}
    for row in rows.filter(generation=generation_of(state.record)).iter_rows(named=True):
        if row["day"] not in by_day or by_day[row["day"]].revision < row["revision"]:
            by_day[row["day"]] = _entry_of(state.tenant, row)
    return [by_day[day] for day in sorted(by_day)]


async def read_ledger_rows(
    runtime: Runtime, states: Sequence[SiteState], first: date, last: date, columns: Sequence[str]
) -> pl.DataFrame:
    """The days of some sites of one tenant. Redis is asked only for those not yet written."""
    columns = list(dict.fromkeys([*DAY_KEY, "revision", *columns]))
    if not states:
        return LEDGER.frame().select(columns)
    tables, keys = Tables(runtime), [state.key for state in states]
    # Redis comes first, so that days which are written meanwhile are found in one or the other.
    waiting = dict.fromkeys(keys, 0.0)
    if await tables.were_made() and await is_swept(runtime):
        waiting = await Backlog(runtime, "ledger").waiting(keys)
    spans = {key: (max(first, day_before(since)), last) for key, since in waiting.items()}
    entries = await runtime.store.ledger.read_many(spans)
    newer = ledger_rows((state, one) for state in states for one in entries.get(state.key, ()))

    names = [state.site.id for state in states]
    selection = Selection(states[0].tenant, names, first, last)
    generations = [generation_of(state.record) for state in states]
    current = pl.DataFrame({"site": names, "generation": generations})
    rows = (await tables.read(LEDGER, selection, columns)).join(
        current, current.columns, how="semi"
    )
    return latest_revisions(rows, newer)


async def first_recent_day(runtime: Runtime) -> date:
    return to_datetime(recent_from(await runtime.clock.now())).date() + timedelta(days=2)


def _entry_of(tenant: str, row: Mapping[str, object]) -> Ledger:
    """A column that was added after the row was written is null, and takes its field's default."""
    fields = {
        name: row[name]
        for name, field in Ledger.model_fields.items()
        if name in row and (row[name] is not None or field.is_required())
    }
    return Ledger.model_validate(
        fields | {"tenant": tenant, "carry": json.loads(str(row["carry"]))}
    )
