"""The coordinator's small linear program: the best mix of the plans offered so far."""

from typing import NamedTuple

import highspy
import numpy as np

from stowatt.base.errors import PlanError
from stowatt.base.timeline import Floats, Ints


class Bounds(NamedTuple):
    """Rows of sign × the batteries' summed power ≤ `room_kw`, wherever that is finite."""

    signs: Floats
    room_kw: Floats
    penalties: Floats
    """Per kW of breach in one interval. A row's highest pays that again for all its intervals."""

    def excess_kw(self, flow_kw: Floats) -> Floats:
        return self.signs[:, None] * flow_kw - self.room_kw

    def capped(self, tolls: Floats) -> Floats:
        """The tolls, cut back to where a breach would not be cheaper than paying them."""
        above = np.maximum(tolls - self.penalties[:, None], 0)
        allowed = self.penalties * np.isfinite(self.room_kw).sum(axis=1)
        kept = allowed / np.maximum(above.sum(axis=1), np.maximum(allowed, 1e-30))
        return np.asarray(tolls - above * (1 - kept[:, None]), np.float64)


class Mix(NamedTuple):
    cost: float
    """Penalties included."""
    weights: Floats
    """Of each plan, in the order of adding."""
    tolls: Floats
    """What one more kW of room would save, for each bound and interval."""


class Master:
    def __init__(self, bounds: Bounds, bundles: int) -> None:
        self._highs = highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("simplex_strategy", 4)  # Primal: new plans leave the basis feasible.

        self._held = np.isfinite(bounds.room_kw)
        kinds, self._intervals = np.nonzero(self._held)
        self._signs, room_kw = bounds.signs[kinds], bounds.room_kw[self._held]
        limits = len(room_kw)
        # A row for each limit, for each bundle's weights, and for each breach under the highest.
        lower = np.concatenate(
            [np.full(limits, -np.inf), np.ones(bundles), np.full(limits, -np.inf)]
        )
        upper = np.concatenate([room_kw, np.ones(bundles), np.zeros(limits)])
        empty = np.empty(0, np.int32)
        highs.addRows(len(upper), lower, upper, 0, empty, empty, np.empty(0))
        for kind, penalty in enumerate(bounds.penalties):
            rows = np.flatnonzero(kinds == kind)
            under_highest = rows + limits + bundles
            for both in np.column_stack([rows, under_highest]):
                self._add_column(penalty, both, np.array([-1.0, 1.0]))
            self._add_column(penalty * len(rows), under_highest, -np.ones(len(rows)))
        self._first_plan = highs.getNumCol()

    def add(self, bundle: int, cost: float, flow_kw: Floats) -> None:
        values = np.append(self._signs * flow_kw[self._intervals], 1.0)
        rows = np.flatnonzero(np.abs(values) > 1e-8)
        entries = values[rows]
        rows[-1] += bundle
        self._add_column(cost, rows, entries)

    def solve(self) -> Mix:
        highs = self._highs
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()  # A warm start can fail where a cold one does not.
            highs.run()
        status = highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise PlanError(f"group planning stopped with {highs.modelStatusToString(status)!r}")
        solution = highs.getSolution()
        tolls = np.zeros(self._held.shape)
        tolls[self._held] = -np.minimum(solution.row_dual[: len(self._intervals)], 0.0)
        weights = np.maximum(solution.col_value[self._first_plan :], 0.0)
        return Mix(highs.getObjectiveValue(), weights, tolls)

    def _add_column(self, cost: float, rows: Ints, values: Floats) -> None:
        self._highs.addCol(cost, 0.0, np.inf, len(rows), rows.astype(np.int32), values)
