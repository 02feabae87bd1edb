"""A battery's columns and rows in the mixed-integer program."""

from dataclasses import dataclass

import numpy as np

from stowatt.base.timeline import Floats, Ints
from stowatt.problem.envelope import Envelope
from stowatt.solver.program import Program, Sum
from stowatt.solver.taper import TaperLayers


@dataclass(frozen=True)
class Opposed:
    """Two flows of which only one may run in an interval."""

    forward: Ints
    backward: Ints
    most_forward: Floats
    most_backward: Floats


@dataclass(frozen=True)
class BatteryTerms(Opposed):
    """Forward is charging."""

    stored: Ints
    """At each interval's end."""
    running: Ints | None
    """From 0 to 1, where running has a loss."""
    taper: TaperLayers | None
    cycle_rows: list[tuple[slice, int]]
    """Each day under a cycle limit, with the row that limits the sum of its discharge."""

    def power_kw(self, solution: Floats) -> Floats:
        return solution[self.forward] - solution[self.backward]


def add_battery(program: Program, envelope: Envelope) -> BatteryTerms:
    """e[t] = k·e[t−1] + h (η_c·c[t] − d[t]/η_d), with power and energy inside the envelope."""
    battery, coupled = envelope.battery, envelope.coupled
    count, hours = len(envelope.min_kw), envelope.hours
    most_charge, most_discharge = np.maximum(envelope.max_kw, 0), -envelope.min_kw
    charge = program.variables(count, 0.0, most_charge)
    discharge = program.variables(count, np.maximum(-envelope.max_kw, 0), most_discharge)
    first, last = [envelope.initial_kwh], [envelope.final_kwh]
    stored = program.variables(
        count + 1,
        np.concatenate([first, envelope.min_kwh[:-1], last]),
        np.concatenate([first, envelope.max_kwh[:-1], last]),
    )
    program.constrain(
        [
            (1.0, stored[1:]),
            (-battery.retention(hours), stored[:-1]),
            (-hours * battery.charge_efficiency, charge),
            (hours / battery.discharge_efficiency, discharge),
        ],
        lower=0.0,
        upper=0.0,
    )

    cycle_rows, running, taper = [], None, None
    if coupled and battery.max_cycles_per_day:
        for day, left_kwh in coupled.days:
            cycle_rows.append((day, program.highs.getNumRow()))
            program.at_most_zero(
                Sum.of(discharge[day]) - left_kwh * battery.discharge_efficiency / hours
            )
    if battery.running_loss_kw:
        running = program.variables(count, 0.0, 1.0)
        for flow, most_kw in ((charge, most_charge), (discharge, most_discharge)):
            program.constrain([(1.0, flow), (-most_kw, running)], upper=0.0)
    if coupled and coupled.taper:
        taper = TaperLayers(program, envelope, coupled.taper, stored, charge)
    return BatteryTerms(
        charge, discharge, most_charge, most_discharge, stored[1:], running, taper, cycle_rows
    )
