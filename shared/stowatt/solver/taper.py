"""A charge taper in the mixed-integer program, without a binary for every interval.

The stored energy is split into the taper's layers, and an interval's time is shared between them.
Left alone, the program would fill an upper layer before a lower one, so `hold` sets their order.
"""

import numpy as np

from stowatt.base.timeline import Bools, Ints
from stowatt.battery.taper import Taper
from stowatt.problem.envelope import Envelope
from stowatt.solver.program import Program


class TaperLayers:
    def __init__(
        self, program: Program, envelope: Envelope, taper: Taper, stored: Ints, charge: Ints
    ) -> None:
        """`stored` holds the columns of the initial charge, and of each interval's last."""
        battery, hours, count = envelope.battery, envelope.hours, len(charge)
        bottoms_kwh = np.array(taper.bottoms_kwh)[:, None]
        self._program, self.edges_kwh = program, bottoms_kwh[1:]
        self._sizes = np.diff(bottoms_kwh, axis=0, append=battery.capacity_kwh)
        self._layers = np.array([program.variables(count + 1, 0.0, kwh) for kwh in self._sizes])
        initial_kwh = np.clip(envelope.initial_kwh - bottoms_kwh, 0, self._sizes)
        program.narrow(self._layers[:, :1], initial_kwh, initial_kwh)

        filled = [program.variables(count, 0.0, rate * hours) for rate in taper.kwh_per_hour]
        for layer, added in zip(self._layers, filled, strict=True):
            program.constrain([(1.0, layer[1:]), (-1.0, layer[:-1]), (-1.0, added)], upper=0.0)
        in_layers = [(1.0, layer[1:]) for layer in self._layers]
        program.constrain([*in_layers, (-1.0, stored[1:])], lower=0.0, upper=0.0)
        from_charging = (-hours * battery.charge_efficiency, charge)
        program.constrain([*((1.0, added) for added in filled), from_charging], upper=0.0)
        hours_taken = zip((1 / rate for rate in taper.kwh_per_hour), filled, strict=True)
        program.constrain(list(hours_taken), upper=hours)

    def hold(self, is_above: Bools) -> None:
        """Keep each interval's last charge on this side of each of `edges_kwh`."""
        is_full = np.vstack([is_above, np.zeros_like(is_above[:1])])
        is_open = np.vstack([np.ones_like(is_above[:1]), is_above])
        self._program.narrow(self._layers[:, 1:], self._sizes * is_full, self._sizes * is_open)
