"""From a problem to the compiled passes and back. Each pass is compiled only once it is needed."""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.problem import Problem
from stowatt.problem.envelope import gains
from stowatt.problem.storage import StorageBounds
from stowatt.site.solar import Curtailment
from stowatt.solver.convex import convex_path
from stowatt.solver.curves import CostTerms, cost_curves, to_power
from stowatt.solver.demand import path_under_demand
from stowatt.solver.nonconvex import nonconvex_path
from stowatt.solver.site_curves import site_curves
from stowatt.solver.stretch import Demand, Stretch

_LEAST_RETAINED = 1e-3
"""Where self-discharge leaves less over the horizon, the rescaled energies lose too many digits."""

_terms_of = attrgetter(*CostTerms._fields)

Ends = tuple[Floats, Floats, float, float]
"""The least and the most stored energy at each interval's end, the first, and the last."""


class Task(NamedTuple):
    """A problem as plain arrays. `_replace` makes variants of it cheaply.

    The bounds must leave some schedule open, as an envelope's do.
    """

    load_kw: Floats
    buy: Floats
    sell: Floats
    min_kw: Floats
    max_kw: Floats
    charge_gain: float
    discharge_gain: float
    hours: float
    wear_per_kwh: float
    min_kwh: Floats
    max_kwh: Floats
    initial_kwh: float
    final_kwh: float
    demand: Demand | None
    curtailment: Curtailment | None = None
    running_loss_kw: float = 0.0
    retention: float = 1.0
    """The share of the stored energy that self-discharge leaves after one interval."""

    @classmethod
    def of(cls, problem: Problem) -> "Task":
        rates, envelope = problem.rates, problem.envelope
        # Copies, because a read-only or strided array would have everything compiled once more.
        return cls(
            problem.load_kw.astype(np.float64),
            rates.import_per_kwh.astype(np.float64),
            rates.export_per_kwh.astype(np.float64),
            envelope.min_kw,
            envelope.max_kw,
            *gains(envelope.battery, envelope.hours),
            envelope.hours,
            float(envelope.battery.wear_per_kwh),
            envelope.min_kwh,
            envelope.max_kwh,
            envelope.initial_kwh,
            envelope.final_kwh,
            Demand.of(problem) if rates.demand else None,
            problem.curtailment,
            envelope.battery.running_loss_kw,
            envelope.coupled.retention if envelope.coupled else 1.0,
        )

    def terms(self) -> CostTerms:
        return CostTerms._make(_terms_of(self))

    def ends(self) -> Ends:
        return self.min_kwh, self.max_kwh, self.initial_kwh, self.final_kwh

    def curves(self) -> tuple[Floats, Floats, bool]:
        """Knots, slopes, and whether every curve is convex."""
        if self.curtailment or self.running_loss_kw:
            return site_curves(self.terms(), self.curtailment, self.running_loss_kw)
        return cost_curves(*_terms_of(self))  # Quicker to pass than a named tuple.

    def bounds(self) -> StorageBounds:
        energy = self.min_kwh, self.max_kwh, self.initial_kwh
        return StorageBounds(
            self.min_kw, self.max_kw, *energy, self.charge_gain, self.discharge_gain
        )

    def cheapest_steps(self, *, search: bool = True) -> Floats | None:
        """The energy that each interval stores, or None if the kernel cannot find it.

        That is where the peak search fails to close, or meets self-discharge.
        """
        knots, slopes, convex = self.curves()
        if self.retention < 1:
            return self._steps_with_self_discharge(knots, slopes, convex)
        ends = self.ends()
        if self.demand is not None:
            running_kw = self.load_kw + self.running_loss_kw
            gains_kwh = self.charge_gain, self.discharge_gain
            stretch = Stretch(knots, slopes, *ends, running_kw, *gains_kwh)
            return path_under_demand(stretch, self.demand, convex=convex, search=search)
        if convex:
            return convex_path(knots, slopes, *ends)[0]
        return nonconvex_path(knots, slopes, *ends)

    def retained(self) -> Floats | None:
        """The share of the first charge that self-discharge leaves at each interval's end."""
        retained = (self.retention ** np.arange(1, len(self.load_kw) + 1)).astype(np.float64)
        return None if retained[-1] < _LEAST_RETAINED else retained

    def without_leak(
        self, knots: Floats, slopes: Floats, retained: Floats
    ) -> tuple[Floats, Floats, Ends]:
        """Counted as what it would have been at the start, stored energy does not leak."""
        min_kwh, max_kwh = self.min_kwh / retained, self.max_kwh / retained
        ends = min_kwh, max_kwh, self.initial_kwh, self.final_kwh / retained.item(-1)
        return knots / retained[:, None], slopes * retained[:, None], ends

    def _steps_with_self_discharge(
        self, knots: Floats, slopes: Floats, convex: bool
    ) -> Floats | None:
        if self.demand is not None or (retained := self.retained()) is None:
            return None
        knots, slopes, ends = self.without_leak(knots, slopes, retained)
        if convex:
            return convex_path(knots, slopes, *ends)[0] * retained
        return nonconvex_path(knots, slopes, *ends) * retained

    def power_kw(self, steps_kwh: Floats) -> Floats:
        return to_power(steps_kwh, self.charge_gain, self.discharge_gain)

    def cheapest_power(self) -> Floats | None:
        """The optimal battery power, or None if the kernel cannot find it."""
        steps_kwh = self.cheapest_steps()
        return None if steps_kwh is None else self.power_kw(steps_kwh)
