"""Plans under a charge taper or a running loss, for which binaries would take minutes.

A schedule's *pattern* is where the inverter runs, and which layer of the taper each interval ends
in. With the pattern held, the program is exact. A grid of charges proposes the pattern, and the
program then improves on it for as long as small changes pay. The result is a local optimum.
"""

from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stowatt.base.errors import PlanError
from stowatt.base.timeline import Floats
from stowatt.problem import Problem
from stowatt.problem.coupled import Coupled
from stowatt.problem.envelope import Envelope, fit, gains
from stowatt.problem.storage import StepBounds
from stowatt.solver.battery_terms import BatteryTerms
from stowatt.solver.charge_grid import grid_path
from stowatt.solver.curves import CostTerms
from stowatt.solver.kernel import Task
from stowatt.solver.program import Program
from stowatt.solver.site_curves import site_curves

_MOST_ROUNDS = 8
_GAIN_WORTH_A_ROUND = 1e-4
"""As a share of the objective, which is the saving."""
_ROUNDING = 1e-7
"""Of the power rating, and of the capacity."""
_PEAK_SHIFTS = (0.05, -0.5, 0.5, -1.5, 1.5)
"""In running losses, from the best peaks so far. Another peak is shaved by another pattern."""
_CYCLE_PRICE_SHARES = (1.0, 0.8, 0.5)
"""Of what the program, which spreads a running loss thin, finds another cycle to be worth."""


class _Trial(NamedTuple):
    cost: float
    battery_kw: Floats


_cost = attrgetter("cost")


@dataclass(frozen=True)
class PatternSearch:
    problem: Problem
    envelope: Envelope
    program: Program
    terms: BatteryTerms
    objective_scale: float

    def best_power(self) -> Floats:
        loose_kw = self.terms.power_kw(solution := self.program.solve())
        fitted_kw = fit(self.envelope, loose_kw)
        wasted_kw = np.minimum(solution[self.terms.forward], solution[self.terms.backward])
        error_kw = max(np.abs(fitted_kw - loose_kw).max(), wasted_kw.max())
        if self.terms.running is None and error_kw <= _ROUNDING * self.problem.battery.power_kw:
            return fitted_kw

        problem, cycle_price = self.problem, self._cycle_price()
        loss_kw, peaks_kw = problem.battery.running_loss_kw, self._peaks_kw(loose_kw)
        shares = _CYCLE_PRICE_SHARES if loss_kw and cycle_price.any() else (1.0,)
        trials = [self._improved(self._proposed_kw(peaks_kw, cycle_price * s)) for s in shares]
        if problem.rates.demand or not problem.rates.is_linear:
            trials.append(self._improved(fitted_kw))  # The grid sees only prices per kWh.
        if loss_kw and problem.rates.demand:
            task = Task.of(problem)._replace(retention=1.0)
            if (searched_kw := task.cheapest_power()) is not None:
                trials.append(self._improved(searched_kw))
        for shift in _PEAK_SHIFTS if loss_kw and problem.rates.demand else ():
            peaks_kw = self._peaks_kw(min(trials, key=_cost).battery_kw) + shift * loss_kw
            trials.append(self._improved(self._proposed_kw(peaks_kw, cycle_price)))
        return fit(self.envelope, min(trials, key=_cost).battery_kw)

    def _peaks_kw(self, battery_kw: Floats) -> Floats:
        problem, running_kw = self.problem, self.problem.battery.running_kw(battery_kw)
        return problem.free_import_kw(problem.load_kw + battery_kw + running_kw)

    def _cycle_price(self) -> Floats:
        """What each day's cycle limit adds to the cost of a delivered kWh."""
        found, price = self.program.highs.getSolution(), np.zeros(self.problem.timeline.count)
        duals = np.asarray(found.row_dual)
        for day, row in self.terms.cycle_rows if found.dual_valid else ():
            price[day] = -duals[row] / (self.objective_scale * self.envelope.hours)
        return price

    def _proposed_kw(self, peaks_kw: Floats, cycle_price: Floats) -> Floats:
        problem, envelope, battery = self.problem, self.envelope, self.problem.battery
        room_kw = peaks_kw - problem.load_kw
        room_kw = np.where(
            room_kw >= 0,
            (room_kw - battery.running_loss_kw).clip(0),
            room_kw - battery.running_loss_kw,
        )
        max_kw = np.clip(room_kw, envelope.min_kw, envelope.max_kw)
        buy, sell = problem.rates.import_per_kwh, problem.rates.export_per_kwh
        storage = *gains(battery, envelope.hours), envelope.hours, battery.wear_per_kwh
        terms = CostTerms(problem.load_kw, buy, sell, envelope.min_kw, max_kw, *storage)
        knots, slopes, _ = site_curves(terms, problem.curtailment, battery.running_loss_kw)
        slopes -= (knots[:, :-1] < 0) * cycle_price[:, None] * battery.discharge_efficiency

        ends = envelope.min_kwh, envelope.max_kwh, envelope.initial_kwh, envelope.final_kwh
        bounds = StepBounds.ending(knots, *ends)
        coupled = envelope.coupled or Coupled.of(battery, problem.timeline, problem.rates.zone, 0.0)
        return battery.power_for(grid_path(knots, slopes, bounds, coupled.bounds), envelope.hours)

    def _improved(self, wanted_kw: Floats) -> _Trial:
        """Intervals that end on a layer's edge try its other side, and idle ones stop running."""
        problem, program, terms, battery = (
            self.problem,
            self.program,
            self.terms,
            self.problem.battery,
        )
        slack_kw, slack_kwh = _ROUNDING * battery.power_kw, _ROUNDING * battery.capacity_kwh
        best = _Trial(np.inf, fit(self.envelope, wanted_kw))
        is_running = (best.battery_kw != 0) | (np.abs(wanted_kw) > slack_kw)
        soc = battery.soc_path(problem.initial_soc, best.battery_kw, self.envelope.hours)
        edges_kwh = terms.taper.edges_kwh if terms.taper else np.empty((0, 1))
        is_above = soc * battery.capacity_kwh > edges_kwh + slack_kwh
        self._hold_directions(best.battery_kw)

        costs = [np.inf, np.inf]
        for _ in range(_MOST_ROUNDS):
            if terms.taper:
                terms.taper.hold(is_above)
            if terms.running is not None:
                program.narrow(terms.running, 1.0 * is_running, 1.0 * is_running)
            try:
                solution = program.solve()
            except PlanError:  # Rounding left this pattern no room. The last schedule is feasible.
                break
            best = _Trial(program.highs.getObjectiveValue(), terms.power_kw(solution))
            costs.append(best.cost)
            on_edge = np.abs(solution[terms.stored] - edges_kwh) <= slack_kwh
            is_idle = (
                is_running & (np.abs(best.battery_kw) <= slack_kw) & (terms.running is not None)
            )
            is_paying = on_edge.any() and best.cost < costs[-3] - _GAIN_WORTH_A_ROUND * abs(
                best.cost
            )
            if not (is_paying or is_idle.any()):
                break
            is_above, is_running = is_above ^ on_edge, is_running & ~is_idle
        return best

    def _hold_directions(self, battery_kw: Floats) -> None:
        """Where a price is negative, the program would charge and discharge at once."""
        rates, terms = self.problem.rates, self.terms
        is_free = np.minimum(rates.import_per_kwh, rates.export_per_kwh) >= 0
        for columns, is_used in (
            (terms.forward, battery_kw >= 0),
            (terms.backward, battery_kw < 0),
        ):
            lower, upper = self.program.bounds(columns)
            self.program.narrow(columns, lower, np.where(is_free | is_used, upper, lower))
