"""Add up ledger days over sites. Currencies are never added to each other."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from itertools import groupby
from typing import Self

import polars as pl
from pydantic import BaseModel

from stowatt.base.errors import InputError
from stowatt.base.timeline import to_datetime
from stowatt_gateway.access import Tenant
from stowatt_runtime.answers import Totals
from stowatt_runtime.events.accounts import LEDGER_TOTALS
from stowatt_runtime.history.ledger import first_recent_day, read_ledger_rows

_SITES_AT_ONCE = 2000

Amount = tuple[date, str, str, float]
"""A day, a currency, the name of a figure, and what is added to it."""


class SummedDay(Totals):
    day: date
    currency: str


class SummedLedger(BaseModel):
    days: list[SummedDay]
    """An entry for each day and currency of which anything is settled."""
    totals: dict[str, Totals]

    @classmethod
    def of(cls, amounts: Sequence[Amount]) -> Self:
        days = [
            SummedDay(day=day, currency=currency, **dict(totals))
            for day, own in groupby(sorted(amounts), lambda amount: amount[0])
            for currency, totals in totals_by_currency(amount[1:] for amount in own).items()
        ]
        return cls(days=days, totals=totals_by_currency(amount[1:] for amount in amounts))


def totals_by_currency(amounts: Iterable[tuple[str, str, float]]) -> dict[str, Totals]:
    """Add up (currency, figure, amount) triples."""
    sums: dict[str, dict[str, float]] = defaultdict(lambda: dict.fromkeys(LEDGER_TOTALS, 0.0))
    for currency, name, amount in amounts:
        sums[currency][name] = round(sums[currency][name] + amount, 6)
    return {currency: Totals(**figures) for currency, figures in sums.items()}


async def days_asked(caller: Tenant, start: date | None, end: date | None, most: int) -> list[date]:
    """By default, those of this month."""
    today = to_datetime(await caller.runtime.clock.now()).date()
    start = start or today.replace(day=1)
    count = (end - start).days if end else (today - start).days + 2  # Local days may run ahead.
    if not 0 < count <= most:
        raise InputError(f"to: must be after `from`, by at most {most} days")
    return [start + timedelta(offset) for offset in range(count)]


async def fleet_amounts(caller: Tenant, days: Sequence[date]) -> list[Amount]:
    """Redis keeps the sums of recent days. Those of older ones are added up from the history."""
    documents, recent = caller.runtime.store.documents, await first_recent_day(caller.runtime)
    amounts: list[Amount] = []
    if old := [day for day in days if day < recent]:
        sites = await documents.all_names(f"sites:{caller.name}")
        amounts, days = await member_amounts(caller, sites, old), days[len(old) :]
    sums = await documents.totals(caller.key(str(day)) for day in days)
    return amounts + [
        (day, field[:3], LEDGER_TOTALS[int(field[3:])], amount)
        for day, fields in zip(days, sums, strict=True)
        for field, amount in fields.items()
    ]


async def member_amounts(
    caller: Tenant, sites: Sequence[str], days: Sequence[date]
) -> list[Amount]:
    amounts: list[Amount] = []
    for first in range(0, len(sites), _SITES_AT_ONCE):
        keys = map(caller.key, sites[first : first + _SITES_AT_ONCE])
        states = list((await caller.runtime.store.sites.read(keys)).values())
        columns = "currency", *LEDGER_TOTALS
        rows = await read_ledger_rows(caller.runtime, states, days[0], days[-1], columns)
        sums = rows.group_by("day", "currency").agg(pl.col(LEDGER_TOTALS).sum())
        amounts += sums.unpivot(index=["day", "currency"]).rows()
    return amounts
