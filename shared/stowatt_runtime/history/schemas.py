"""The columns of each table. A column may be added, but never removed or changed."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import polars as pl

from stowatt.costs import COST_NAMES
from stowatt_runtime.events import LedgerDay, SiteRecord

TIME = pl.Datetime("us", "UTC")
LINES = pl.List(
    pl.Struct(
        {"name": pl.String, "kind": pl.String, "baseline_cost": pl.Float64, "cost": pl.Float64}
    )
)


@dataclass(frozen=True, eq=False)
class Layout:
    """Every table also has the columns `tenant` and `month`, by which its files are partitioned."""

    name: str
    subject: str
    """The column that says what a row is about. Compacted files are sorted by it."""
    time: str
    """The column from which a row's `month` follows."""
    columns: dict[str, Any]

    def frame(self, data: Any = None) -> pl.DataFrame:
        return pl.DataFrame(data, schema=self.columns)


def generation_of(record: SiteRecord) -> int:
    """Tells a site from the deleted ones that had its id. It is 0 for the first, and then rises."""
    return record.succession.revision if record.succession else 0


_SITE = {"site": pl.String, "generation": pl.Int64}
_TYPES: dict[Any, Any] = {
    date: pl.Date,
    int: pl.Int64,
    str: pl.String,
    float: pl.Float64,
    float | None: pl.Float64,
}

INTERVALS = Layout(
    "intervals",
    "site",
    "start",
    {
        **_SITE,
        "start": TIME,
        "minutes": pl.Int32,
        "load_kw": pl.Float64,
        "battery_kw": pl.Float64,
        "soc": pl.Float64,
        "estimated": pl.Boolean,
        "planned_kw": pl.Float64,
        "import_per_kwh": pl.Float64,
        "export_per_kwh": pl.Float64,
        "price_estimated": pl.Boolean,
    },
)

LEDGER = Layout(
    "ledger",
    "site",
    "day",
    {
        **_SITE,
        **{name: _TYPES[field.annotation] for name, field in LedgerDay.model_fields.items()},
        "lines": LINES,
        "carry": pl.String,
    },
)

DELIVERIES = Layout(
    "deliveries",
    "group_id",
    "start",
    {
        "group_id": pl.String,
        "event_id": pl.String,
        "start": TIME,
        "minutes": pl.Int32,
        "requested_kw": pl.Float64,
        "baseline_kw": pl.Float64,
        "delivered_kw": pl.Float64,
    },
)

STATEMENTS = Layout(
    "statements",
    "site",
    "first_of_month",
    {
        **_SITE,
        "first_of_month": pl.Date,
        "first_day": pl.Date,
        "end_day": pl.Date,
        "closed": TIME,
        "revisions": pl.Int64,
        "currency": pl.String,
        **dict.fromkeys(COST_NAMES, pl.Float64),
        "document": pl.String,
    },
)

PRICES = Layout(
    "prices",
    "market",
    "start",
    {
        "market": pl.String,
        "start": TIME,
        "minutes": pl.Int32,
        "price_per_kwh": pl.Float64,
        "currency": pl.String,
        "source": pl.String,
    },
)

LAYOUTS = (INTERVALS, LEDGER, DELIVERIES, STATEMENTS, PRICES)
