"""The named lines of a bill."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

Kind = Literal["energy", "demand", "fixed", "vat"]
_ORDER = {"energy": 0, "demand": 1, "fixed": 2, "vat": 3}


class Line(NamedTuple):
    """An amount without VAT, or the VAT itself. A bill's lines add up to its total."""

    name: str
    kind: Kind
    amount: float


def add_lines(lines: Iterable[Line]) -> tuple[Line, ...]:
    """One line for each name and kind: energy first, then demand, fixed charges and VAT."""
    sums: dict[tuple[str, Kind], float] = {}
    for name, kind, amount in lines:
        sums[name, kind] = sums.get((name, kind), 0.0) + amount
    added = (Line(name, kind, amount) for (name, kind), amount in sums.items())
    return tuple(sorted(added, key=lambda line: _ORDER[line.kind]))


class Sheet:
    """Collects one month's lines, and its costs of each kind with their VAT."""

    __slots__ = ("_entries", "_vat_rate", "carried_credit", "costs")

    def __init__(self, vat_rate: float) -> None:
        self.costs: dict[Kind, float] = {"energy": 0.0, "demand": 0.0, "fixed": 0.0}
        self._vat_rate, self.carried_credit = vat_rate, 0.0
        self._entries: list[tuple[str, Kind, float, float | None]] = []

    def add(self, name: str, kind: Kind, cost: float, vat: float | None = None) -> None:
        """`cost` includes its `vat`, which is at the month's rate unless it is given."""
        if cost:
            self.costs[kind] += cost
            self._entries.append((name, kind, cost, vat))

    def lines(self) -> tuple[Line, ...]:
        lines, total_vat = [], 0.0
        for name, kind, cost, stated in self._entries:
            vat = vat_in(cost, self._vat_rate) if stated is None else stated
            lines.append(Line(name, kind, cost - vat))
            total_vat += vat
        return (*lines, Line("VAT", "vat", total_vat)) if total_vat else tuple(lines)


def vat_in(cost: float, vat_rate: float) -> float:
    return cost * vat_rate / (1 + vat_rate)
