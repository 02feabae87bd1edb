"""A statement as CSV, and as a page to print."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import Any

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined

from stowatt.base.export import to_csv
from stowatt_gateway.statements.model import DIGITS, Adjustment, Amounts, FleetStatement, Statement

_COLUMNS = {
    **dict.fromkeys(
        ("site", "month", "status", "currency", "for_month", "kind", "line"), pl.String
    ),
    **dict.fromkeys(("baseline_cost", "cost", "saving"), pl.Float64),
    **dict.fromkeys(("measured", "estimated", "missing", "to_come"), pl.Int64),
}


def as_csv(statements: Sequence[Statement]) -> str:
    """A row for each line. So a site's `cost` adds up to its amount due, and its wear."""
    rows = [row for statement in statements for row in _rows(statement)]
    return to_csv(pl.DataFrame(rows, schema=_COLUMNS, orient="row"))


def _rows(statement: Statement) -> Iterator[tuple[Any, ...]]:
    status, known = "closed" if statement.closed else "open", statement.coverage
    coverage = known.measured, known.estimated, known.missing, known.to_come
    parts: list[Statement | Adjustment] = [statement, *statement.adjustments]
    for part in parts:
        about = statement.site, statement.month, status, part.currency, part.month
        lines = [(line.kind, line.name, line.baseline_cost, line.cost) for line in part.lines]
        if part.wear_cost or part is statement:
            lines.append(("wear", "Battery wear", 0.0, part.wear_cost))
        for kind, name, without, cost in lines:
            yield *about, kind, name, without, cost, round(without - cost, DIGITS), *coverage


def as_page(statement: Statement | FleetStatement) -> str:
    page = "site.html" if isinstance(statement, Statement) else "fleet.html"
    return _TEMPLATES.get_template(page).render(statement=statement)


def _rounding(amounts: Amounts) -> tuple[float, float]:
    """What the printed lines lack of the printed totals, without the battery and with it."""
    without = round(amounts.baseline_cost, 2)
    without -= sum(round(line.baseline_cost, 2) for line in amounts.lines)
    cost = round(amounts.bill, 2) - sum(round(line.cost, 2) for line in amounts.lines)
    return round(without, 2), round(cost, 2)


_TEMPLATES = Environment(
    loader=PackageLoader(__package__, "pages"), autoescape=True, undefined=StrictUndefined
)
_TEMPLATES.filters |= {
    "money": lambda amount: f"{amount:z,.2f}".replace("-", "−"),
    "figure": lambda value: f"{value:z,.1f}",
    "day": lambda day: f"{day.day} {day:%B %Y}",
    "day_before": lambda day: day - timedelta(days=1),
    "month": lambda month: f"{date.fromisoformat(f'{month}-01'):%B %Y}",
    "rounding": _rounding,
}
