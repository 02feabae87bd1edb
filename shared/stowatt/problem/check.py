"""The one check that every strategy's output passes before anyone acts on it."""

import numpy as np

from stowatt.base.errors import PlanError
from stowatt.base.timeline import Floats, to_text
from stowatt.problem.envelope import gains
from stowatt.problem.model import Problem
from stowatt.problem.storage import Storage

TOLERANCE = 1e-6
"""Of the power rating, and of the capacity: room for a solver's rounding."""


def check_schedule(problem: Problem, battery_kw: Floats) -> None:
    """Raise `PlanError`, naming the first interval that the battery or the grid cannot follow.

    One signed power for each interval rules out charging and discharging at once, and the charge
    is worked out from that power here, so a strategy cannot get the energy balance wrong.
    """
    import stowatt.problem.reach as reach  # Here, because numba is slow to import.

    timeline, battery, limits = problem.timeline, problem.battery, problem.limits
    if battery_kw.shape != (timeline.count,):
        raise PlanError(f"it gave {battery_kw.size} values for {timeline.count} intervals")
    storage = Storage(
        battery.power_kw,
        float(problem.initial_soc - battery.min_soc) * battery.capacity_kwh,
        (battery.max_soc - battery.min_soc) * battery.capacity_kwh,
        *gains(battery, timeline.hours),
    )
    slack = TOLERANCE * battery.power_kw, TOLERANCE * battery.capacity_kwh
    index, of_power = reach.first_fault(
        battery_kw.astype(np.float64), limits.min_kw, limits.max_kw, storage, *slack
    )
    if index < 0:
        return

    power_kw = battery_kw[index]
    if not of_power and power_kw < 0:
        cause = f"takes the charge below min_soc {battery.min_soc:g}"
    elif not of_power:
        cause = f"takes the charge above max_soc {battery.max_soc:g}"
    elif not np.isfinite(power_kw):
        cause = "is not a number"
    elif abs(power_kw) > battery.power_kw * (1 + TOLERANCE):
        cause = f"exceeds the battery's {battery.power_kw:g} kW"
    elif problem.missing is not None and problem.missing[index]:
        cause = "runs while the load is unknown"
    else:
        cause = f"breaches the {'import' if power_kw > 0 else 'export'} limit"
    raise PlanError(f"{power_kw:.6g} kW at {to_text(timeline.time_at(index))} {cause}")
