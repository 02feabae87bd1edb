"""What a statement says."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import Any, Self

from pydantic import ConfigDict, computed_field

from stowatt.costs import COST_NAMES, CostFigures
from stowatt_runtime.events.accounts import BillLine
from stowatt_runtime.events.base import Body

DIGITS = 6
_HALF_A_CENT = 0.005
_KINDS = {"energy": 0, "demand": 1, "fixed": 2}


class Amounts(Body, CostFigures):
    model_config = ConfigDict(extra="ignore")

    currency: str
    lines: tuple[BillLine, ...]
    """They add up to `baseline_cost` without the battery, and to `bill` with it."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def bill(self) -> float:
        """What the utility charges: `total_cost` without the battery's wear."""
        return round(self.total_cost - self.wear_cost, DIGITS) + 0.0

    @property
    def is_under_a_cent(self) -> bool:
        amounts = [getattr(self, name) for name in COST_NAMES]
        amounts += [amount for line in self.lines for amount in (line.baseline_cost, line.cost)]
        return all(abs(amount) < _HALF_A_CENT for amount in amounts)


def net(currency: str, plus: Iterable[Amounts], minus: Iterable[Amounts] = ()) -> Amounts:
    """The sum of some amounts less that of others. Those in another currency are passed over."""
    costs = dict.fromkeys(COST_NAMES, 0.0)
    lines: dict[tuple[str, str], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for sign, parts in ((1, plus), (-1, minus)):
        for part in (one for one in parts if one.currency == currency):
            for name in costs:
                costs[name] += sign * getattr(part, name)
            for line in part.lines:
                sums = lines[line.name, line.kind]
                sums[0] += sign * line.baseline_cost
                sums[1] += sign * line.cost
    rounded = {name: round(cost, DIGITS) + 0.0 for name, cost in costs.items()}
    return Amounts(
        currency=currency, lines=bill_lines((*key, *sums) for key, sums in lines.items()), **rounded
    )


def bill_lines(rows: Iterable[Sequence[Any]]) -> tuple[BillLine, ...]:
    """From names, kinds and both costs, in a bill's order and without the lines that are nil."""
    lines = (
        BillLine(
            name=name, kind=kind, baseline_cost=round(without, DIGITS), cost=round(cost, DIGITS)
        )
        for name, kind, without, cost in rows
    )
    due = (line for line in lines if line.baseline_cost or line.cost)
    return tuple(sorted(due, key=lambda line: (_KINDS.get(line.kind, len(_KINDS)), line.name)))


class Adjustment(Amounts):
    """By how much a closed month's figures have changed."""

    month: str


class Coverage(Body):
    """The month's intervals, by what is known of them. The first four add up to `intervals`."""

    measured: int
    estimated: int
    missing: int
    to_come: int
    intervals: int
    estimated_prices: int
    """Of those that are measured or estimated, how many were costed at an estimated price."""

    @classmethod
    def of_all(cls, parts: Sequence["Coverage"]) -> Self:
        return cls(**{name: sum(getattr(one, name) for one in parts) for name in cls.model_fields})


class Statement(Amounts):
    """One site's billing month."""

    site: str
    month: str
    first_day: date
    end_day: date
    """Local days. The end is excluded."""
    imported_kwh: float = 0
    exported_kwh: float = 0
    charged_kwh: float = 0
    discharged_kwh: float = 0
    peak_kw: float = 0
    baseline_peak_kw: float = 0
    coverage: Coverage
    notes: tuple[str, ...] = ()
    closed: datetime | None = None
    """From then on the statement stays as it is, but for `corrected_by`."""
    adjustments: tuple[Adjustment, ...] = ()
    """Corrections to earlier, closed months that this statement settles."""
    corrected_by: Adjustment | None = None
    """How this month has changed since it was closed. A later statement settles that."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def amount_due(self) -> float:
        """The bill, with its adjustments."""
        settled = (one.bill for one in self.adjustments if one.currency == self.currency)
        return round(self.bill + sum(settled), DIGITS)


class FleetTotals(Amounts):
    sites: int
    amount_due: float


class FleetStatement(Body):
    month: str
    totals: dict[str, FleetTotals]
    """By currency."""
    coverage: Coverage
    statements: list[Statement]
    sites_without_ledger: list[str]
    """They have no statement for this month, and are in none of the sums."""

    @classmethod
    def of(cls, month: str, statements: list[Statement], sites: Iterable[str]) -> Self:
        totals = {}
        for currency in sorted({one.currency for one in statements}):
            own = [one for one in statements if one.currency == currency]
            due = round(sum(one.amount_due for one in own), DIGITS)
            totals[currency] = FleetTotals(
                **dict(net(currency, own)), sites=len(own), amount_due=due
            )
        return cls(
            month=month,
            totals=totals,
            coverage=Coverage.of_all([one.coverage for one in statements]),
            statements=statements,
            sites_without_ledger=sorted(set(sites).difference(one.site for one in statements)),
        )
