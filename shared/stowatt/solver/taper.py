"""A charge taper in the mixed-integer program, without a binary for every interval.

The stored energy is split into the taper's layers, and an interval's time is shared between them.
Left alone, the program would fill an upper layer before a lower one. So its answer is made
feasible, each interval is held to the layer that it then ends in, and the program is solved again.
Intervals that end between two layers try the other one, for as long as that pays.
"""

import numpy as np

from stowatt.base.errors import PlanError
from stowatt.base.timeline import Floats, Ints
from stowatt.battery.taper import Taper
from stowatt.problem.envelope import Envelope, fit
from stowatt.solver.program import Program

_MOST_ROUNDS = 12
_GAIN_WORTH_A_ROUND = 1e-4
"""As a share of the objective, which is the saving."""


class TaperLayers:
    def __init__(
        self, program: Program, envelope: Envelope, taper: Taper, stored: Ints, charge: Ints
    ) -> None:
        """`stored` holds the columns of the initial charge, and of each interval's last."""
        self._program, self._envelope, self._stored = program, envelope, stored
        battery, hours, count = envelope.battery, envelope.hours, len(charge)
        self._bottoms = np.array(taper.bottoms_kwh)[:, None]
        self._sizes = np.diff(self._bottoms, axis=0, append=battery.capacity_kwh)
        self._layers = np.array([program.variables(count + 1, 0.0, kwh) for kwh in self._sizes])
        initial_kwh = np.clip(envelope.initial_kwh - self._bottoms, 0, self._sizes)
        self._set_bounds(self._layers[:, :1], initial_kwh, initial_kwh)

        filled = [program.variables(count, 0.0, rate * hours) for rate in taper.kwh_per_hour]
        for layer, added in zip(self._layers, filled, strict=True):
            program.constrain([(1.0, layer[1:]), (-1.0, layer[:-1]), (-1.0, added)], upper=0.0)
        in_layers = [(1.0, layer[1:]) for layer in self._layers]
        program.constrain([*in_layers, (-1.0, stored[1:])], lower=0.0, upper=0.0)
        from_charging = (-hours * battery.charge_efficiency, charge)
        program.constrain([*((1.0, added) for added in filled), from_charging], upper=0.0)
        hours_taken = zip((1 / rate for rate in taper.kwh_per_hour), filled, strict=True)
        program.constrain(list(hours_taken), upper=hours)

    def solve(self, charge: Ints, discharge: Ints) -> Floats:
        """The program's solution, with the layers filled from the bottom up."""
        program, envelope, battery = self._program, self._envelope, self._envelope.battery
        self._set_bounds(self._layers[:, 1:], 0.0, self._sizes)
        solution = program.solve()
        slack_kwh = 1e-7 * battery.capacity_kwh
        wanted_kw = solution[charge] - solution[discharge]
        battery_kw = fit(envelope, wanted_kw)
        if np.abs(battery_kw - wanted_kw).max() * envelope.hours <= slack_kwh:
            return solution

        initial_soc = envelope.initial_kwh / battery.capacity_kwh
        path_kwh = battery.soc_path(initial_soc, battery_kw, envelope.hours) * battery.capacity_kwh
        is_reached = path_kwh > self._bottoms[1:] + slack_kwh
        costs = [np.inf, np.inf]
        for _ in range(_MOST_ROUNDS):
            is_full = np.vstack([is_reached, np.zeros_like(is_reached[:1])])
            is_open = np.vstack([np.ones_like(is_reached[:1]), is_reached])
            self._set_bounds(self._layers[:, 1:], self._sizes * is_full, self._sizes * is_open)
            try:
                solution = program.solve()
            except PlanError:  # Rounding left no room. The caller makes the last answer feasible.
                break
            costs.append(program.highs.getObjectiveValue())
            on_edge = np.abs(solution[self._stored[1:]] - self._bottoms[1:]) <= slack_kwh
            if not on_edge.any() or costs[-1] > costs[-3] - _GAIN_WORTH_A_ROUND * abs(costs[-1]):
                break
            is_reached ^= on_edge
        return solution

    def _set_bounds(self, columns: Ints, lower: Floats | float, upper: Floats) -> None:
        bounds = (np.broadcast_to(bound, columns.shape).ravel() for bound in (lower, upper))
        self._program.highs.changeColsBounds(
            columns.size, columns.ravel().astype(np.int32), *bounds
        )
