"""A thin, array-wise way to build a mixed-integer program for HiGHS."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product

import highspy
import numpy as np

from stowatt.base.errors import PlanError
from stowatt.base.timeline import Floats, Ints

Term = tuple[Floats | float, Ints]
"""Coefficients and the columns that they multiply, one of each for every row."""

MIP_GAP = 1e-5
"""Of the objective. Callers offset the objective so that this is a share of the saving."""

MOST_SWITCHES_TRIED_IN_FULL = 6
MOST_COLUMNS_TO_BRANCH_ON = 16_000
"""About a month of quarter-hours. Branching on the switches of a year takes minutes."""


@dataclass(frozen=True, eq=False)
class Sum:
    """Σ factor × column + constant. A column may appear more than once."""

    columns: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    factors: Floats = field(default_factory=lambda: np.empty(0))
    constant: float = 0.0

    @classmethod
    def of(cls, columns: Ints, factors: Floats | float = 1.0) -> "Sum":
        return cls(columns, np.full(len(columns), factors, float))

    def __add__(self, other: "Sum | float") -> "Sum":
        if not isinstance(other, Sum):
            return Sum(self.columns, self.factors, self.constant + other)
        return Sum(
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.factors, other.factors]),
            self.constant + other.constant,
        )

    def __sub__(self, constant: float) -> "Sum":
        return self + -constant

    def __mul__(self, factor: float) -> "Sum":
        return Sum(self.columns, self.factors * factor, self.constant * factor)

    def merged(self) -> "Sum":
        """The same sum with each column once, as HiGHS needs it."""
        columns, position = np.unique(self.columns, return_inverse=True)
        factors = np.bincount(position, self.factors, len(columns)).astype(np.float64)
        return Sum(columns, factors, self.constant)


class Program:
    def __init__(self) -> None:
        self.highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("threads", 1)
        self.highs.setOptionValue("mip_rel_gap", MIP_GAP)
        self._bounds = np.empty((2, 0))
        self._switches: list[int] = []

    def variables(self, count: int, lower: Floats | float, upper: Floats | float) -> Ints:
        first = self.highs.getNumCol()
        bounds = np.array([np.full(count, lower, float), np.full(count, upper, float)])
        self.highs.addVars(count, bounds[0], bounds[1])
        self._bounds = np.hstack([self._bounds, bounds])
        return np.arange(first, first + count)

    def bounds(self, columns: Ints) -> tuple[Floats, Floats]:
        return self._bounds[0, columns], self._bounds[1, columns]

    def narrow(self, columns: Ints, lower: Floats | float, upper: Floats | float) -> None:
        """Other bounds for the next solves. `bounds` still gives the first ones."""
        bounds = (np.broadcast_to(bound, columns.shape).ravel() for bound in (lower, upper))
        self.highs.changeColsBounds(columns.size, columns.ravel().astype(np.int32), *bounds)

    def binaries(self, count: int) -> Ints:
        columns = self.variables(count, 0.0, 1.0)
        self._make_integer(columns)
        return columns

    def constrain(
        self,
        terms: Sequence[Term],
        lower: Floats | float = -np.inf,
        upper: Floats | float = np.inf,
    ) -> None:
        """Add one row for each position: lower ≤ Σ coefficient × column ≤ upper."""
        count = len(terms[0][1])
        columns = np.column_stack([columns for _, columns in terms]).astype(np.int32)
        values = np.column_stack([np.full(count, factor, float) for factor, _ in terms])
        self.highs.addRows(
            count,
            np.full(count, lower, float),
            np.full(count, upper, float),
            values.size,
            np.arange(0, values.size, len(terms), dtype=np.int32),
            columns.ravel(),
            values.ravel(),
        )

    def maximum(self, sums: Sequence[Sum], at_least: float) -> Sum:
        """y ≥ each sum. It equals the largest as long as a higher y never costs less."""
        least, most = np.max([self.range_of(one) for one in sums], axis=0)
        largest = Sum.of(self.variables(1, max(least, at_least), max(most, at_least)))
        for one in sums:
            self.at_most_zero(one + largest * -1.0)
        return largest

    def hinge(self, excess: Sum, price: float) -> Sum:
        """price × max(excess, 0), for use in a cost.

        A negative price makes it concave. Then a switch z of 0 or 1 makes it 0 or price × excess,
        through y ≤ most·z and y ≤ excess − least·(1 − z), and `solve` finds the cheaper.
        """
        least, most = self.range_of(excess)
        if most <= 0 or not price:
            return Sum()
        if least >= 0:
            return excess * price
        if price > 0:
            return self.maximum([excess], at_least=0.0) * price
        above, is_above = Sum.of(self.variables(1, least, most)), self.switch()
        self.at_most_zero(above + is_above * -most)
        self.at_most_zero(above + excess * -1.0 + is_above * -least + least)
        return above * price

    def switch(self) -> Sum:
        """A choice of 0 or 1 that holds for a whole month or year. `solve` makes it."""
        column = self.variables(1, 0.0, 1.0)
        self._switches += column.tolist()
        return Sum.of(column)

    def only_if(self, is_on: Sum, total: Sum) -> None:
        """total ≤ 0 where the switch is 1."""
        most = max(self.range_of(total)[1], 0.0)
        self.at_most_zero(total + is_on * most - most)

    def if_on(self, is_on: Sum, cost: Sum) -> Sum:
        """The cost where the switch is 1, and else 0."""
        least, most = self.range_of(cost)
        paid = Sum.of(self.variables(1, min(least, 0.0), max(most, 0.0)))
        self.only_if(is_on, cost + paid * -1.0)
        self.only_if(is_on * -1.0 + 1.0, paid * -1.0)
        return paid

    def minimise(self, cost: Sum) -> None:
        cost = cost.merged()
        self.highs.changeColsCost(len(cost.columns), cost.columns.astype(np.int32), cost.factors)
        self.highs.changeObjectiveOffset(cost.constant)

    def solve(self) -> Floats:
        """The optimum, unless a large program has many switches: then no one flip improves it."""
        count = len(self._switches)
        if count <= MOST_SWITCHES_TRIED_IN_FULL:
            # Warm restarts make this several times faster than branching.
            tried = map(self._solve_with, product((False, True), repeat=count))
            return _feasible(*min(tried, key=lambda found: found[0]))
        if self.highs.getNumCol() <= MOST_COLUMNS_TO_BRANCH_ON:
            self._make_integer(np.array(self._switches))
            self._switches = []
            return self.solve()
        return self._flip_switches()

    def _flip_switches(self) -> Floats:
        count = len(self._switches)
        setting = [False] * count
        least, solution = self._solve_with(setting)
        index = settled = 0
        while settled < count:
            setting[index] = not setting[index]
            cost, candidate = self._solve_with(setting)
            if cost + 1e-9 * abs(cost) < least:
                least, solution, settled = cost, candidate, 1
            else:
                setting[index], settled = not setting[index], settled + 1
            index = (index + 1) % count
        return _feasible(least, solution)

    def _solve_with(self, setting: Sequence[bool]) -> tuple[float, Floats]:
        for switch, is_on in zip(self._switches, setting, strict=True):
            self.highs.changeColBounds(switch, float(is_on), float(is_on))
        self.highs.run()
        status = self.highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            return np.inf, np.empty(0)
        if status != highspy.HighsModelStatus.kOptimal:
            raise PlanError(f"HiGHS stopped with {self.highs.modelStatusToString(status)!r}")
        solution = np.asarray(self.highs.getSolution().col_value, dtype=np.float64)
        return self.highs.getObjectiveValue(), solution

    def _make_integer(self, columns: Ints) -> None:
        kinds = np.full(len(columns), highspy.HighsVarType.kInteger, dtype=np.uint8)
        self.highs.changeColsIntegrality(len(columns), columns.astype(np.int32), kinds)

    def range_of(self, total: Sum) -> tuple[float, float]:
        total = total.merged()
        ends = self._bounds[:, total.columns] * total.factors
        return total.constant + ends.min(axis=0).sum(), total.constant + ends.max(axis=0).sum()

    def at_most_zero(self, total: Sum) -> None:
        total = total.merged()
        columns = total.columns.astype(np.int32)
        self.highs.addRow(-np.inf, -total.constant, len(columns), columns, total.factors)


def _feasible(cost: float, solution: Floats) -> Floats:
    """Some settings of the switches may leave no schedule, but one of them must."""
    if cost == np.inf:
        raise PlanError("HiGHS stopped with 'Infeasible'")
    return solution
