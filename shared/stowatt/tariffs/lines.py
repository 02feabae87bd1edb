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

    __slots__ = ("_lines", "_vat", "_vat_rate", "costs")

    def __init__(self, vat_rate: float) -> None:
        self.costs: dict[Kind, float] = {"energy": 0.0, "demand": 0.0, "fixed": 0.0}
        self._vat_rate, self._vat = vat_rate, 0.0
        self._lines: list[Line] = []

    def add(self, name: str, kind: Kind, cost: float, vat: float | None = None) -> None:
        """`cost` includes its `vat`, which is at the month's rate unless it is given."""
        if cost:
            vat = vat_in(cost, self._vat_rate) if vat is None else vat
            self.costs[kind] += cost
            self._vat += vat
            self._lines.append(Line(name, kind, cost - vat))

    def lines(self) -> tuple[Line, ...]:
        return (*self._lines, Line("VAT", "vat", self._vat)) if self._vat else tuple(self._lines)


def vat_in(cost: float, vat_rate: float) -> float:
    return cost * vat_rate / (1 + vat_rate)
