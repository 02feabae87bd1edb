"""The one check that every strategy's output passes before anyone acts on it."""

import numpy as np

from stowatt.base.errors import PlanError
from stowatt.base.timeline import Floats, to_text
from stowatt.problem.envelope import gains
from stowatt.problem.model import Problem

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
    battery_kw, capacity = battery_kw.astype(np.float64), battery.capacity_kwh
    index, of_power = reach.first_fault(
        battery_kw,
        limits.min_kw,
        limits.max_kw,
        float(problem.initial_soc * capacity),
        (battery.floor_soc * capacity, battery.max_soc * capacity),
        (*gains(battery, timeline.hours), battery.retention(timeline.hours)),
        TOLERANCE * battery.power_kw,
        TOLERANCE * capacity,
    )
    if index >= 0:
        power_kw = battery_kw.item(index)
        cause = _of_power(problem, index, power_kw) if of_power else _of_charge(problem, power_kw)
    elif overrun := first_overrun(problem, battery_kw):
        index, cause = overrun[0], f"exceeds the battery's {overrun[1]}"
    else:
        return
    raise PlanError(f"{battery_kw[index]:.6g} kW at {to_text(timeline.time_at(index))} {cause}")


def first_overrun(problem: Problem, battery_kw: Floats) -> tuple[int, str] | None:
    """The first interval that outruns the taper or the day's cycles, and the field that says so."""
    if (coupled := problem.coupled) is None:
        return None
    battery, hours = problem.battery, problem.timeline.hours
    soc = np.append(problem.initial_soc, battery.soc_path(problem.initial_soc, battery_kw, hours))
    capacity = battery.capacity_kwh
    steps_kwh = battery.stored_kwh(battery_kw, hours)
    return coupled.first_overrun(steps_kwh, soc * capacity, TOLERANCE * capacity)


def _of_charge(problem: Problem, power_kw: float) -> str:
    battery = problem.battery
    if power_kw > 0:
        return f"takes the charge above max_soc {battery.max_soc:g}"
    name = "reserve_soc" if battery.reserve_soc else "min_soc"
    return f"takes the charge below {name} {battery.floor_soc:g}"


def _of_power(problem: Problem, index: int, power_kw: float) -> str:
    battery, pv = problem.battery, problem.site.pv
    rated_kw = battery.charge_kw if power_kw > 0 else battery.discharge_kw
    if not np.isfinite(power_kw):
        return "is not a number"
    if abs(power_kw) > rated_kw * (1 + TOLERANCE):
        return f"exceeds the battery's {rated_kw:g} kW"
    if problem.missing is not None and problem.missing[index]:
        return "runs while the load is unknown"
    grid_kw = problem.load_kw[index] + power_kw + battery.running_loss_kw
    if not battery.grid_charging and min(power_kw, grid_kw) > 0:
        return "charges from the grid, which grid_charging forbids"
    shared_kw = pv.shared_inverter_kw if pv else None
    if shared_kw and abs(power_kw - problem.solar_kw[index]) > shared_kw:
        return f"exceeds the {shared_kw:g} kW of the inverter that it shares with solar"
    return f"breaches the {'import' if power_kw > 0 else 'export'} limit"
