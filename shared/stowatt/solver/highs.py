"""The general solver: the least-cost schedule as a mixed-integer program.

For each interval t of h hours: charge c, discharge d, import i and export x, all ≥ 0 in kW, and
the stored energy e at its end. It minimises the bill for i and x, plus Σ h·wear·d.
"""

from dataclasses import dataclass

import numpy as np

from stowatt.base.timeline import Bools, Floats, Ints
from stowatt.battery.model import RESTING_SHARE
from stowatt.problem import Problem
from stowatt.problem.envelope import Envelope, fit, under_coupled
from stowatt.solver.program import Program, Sum
from stowatt.solver.taper import TaperLayers
from stowatt.solver.tariff_costs import TariffCosts
from stowatt.tariffs import bill

TIE_BREAK = 1e-7
"""A cost on throughput, as a share of the mean price, so that no cycle is run for nothing."""

_TYPICAL_COST = 1000.0  # Scaling costs to this size lifts the tie-break above HiGHS's tolerances.
_WAKING_SHARE = 1e-3
"""Where the inverter is meant to rest, a running loss is spread over this share of its power."""


@dataclass(frozen=True)
class _Opposed:
    """Two flows of which only one may run in an interval."""

    forward: Ints
    backward: Ints
    most_forward: Floats
    most_backward: Floats


def solve_with_highs(problem: Problem) -> Floats:
    """The optimal battery power for each interval."""
    program = Program()
    # A strategy may have narrowed the envelope with no eye to the coupled limits.
    envelope = under_coupled(problem.envelope, problem.coupled)
    battery, taper = _add_battery(program, envelope)
    is_running = _running_intervals(problem)
    grid = _add_grid(program, problem, battery, is_running)
    _set_objective(program, problem, battery, grid, is_running)

    # Most problems are convex and need no binaries, so these are added only where they must be.
    buy, sell = _lowest_import_price(problem), problem.rates.export_per_kwh
    _exclude(program, grid, sell > buy)
    excluded = np.zeros(problem.timeline.count, dtype=np.bool_)
    while True:
        solution = taper.solve(battery.forward, battery.backward) if taper else program.solve()
        charge_kw, discharge_kw = solution[battery.forward], solution[battery.backward]
        both = (np.minimum(charge_kw, discharge_kw) > 1e-7 * problem.battery.power_kw) & ~excluded
        if not both.any():
            return fit(envelope, charge_kw - discharge_kw)
        # Wasting energy pays wherever a price is negative, so it would only move there next.
        both |= (np.minimum(buy, sell) < 0) & ~excluded
        _exclude(program, battery, both)
        excluded |= both


def _running_intervals(problem: Problem) -> Bools | None:
    """Where an inverter with a running loss is worth running.

    The kernel decides that, on the prices per kWh. A binary for each interval would take minutes.
    """
    if not problem.battery.running_loss_kw:
        return None
    import stowatt.solver.kernel as kernel  # Here, because numba is slow to import.

    task = kernel.Task.of(problem)
    tasks = task, task._replace(retention=1.0), task._replace(retention=1.0, demand=None)
    battery_kw = next(kw for one in tasks if (kw := one.cheapest_power()) is not None)
    running_kw = np.maximum(np.abs(battery_kw), np.abs(fit(problem.envelope, battery_kw)))
    return running_kw > RESTING_SHARE * problem.battery.power_kw


def _add_battery(program: Program, envelope: Envelope) -> tuple[_Opposed, TaperLayers | None]:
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
    for span, left_kwh in coupled.days if coupled and battery.max_cycles_per_day else ():
        program.at_most_zero(
            Sum.of(discharge[span], hours / battery.discharge_efficiency) - left_kwh
        )
    taper = battery.taper and TaperLayers(program, envelope, battery.taper, stored, charge)
    return _Opposed(charge, discharge, most_charge, most_discharge), taper or None


def _add_grid(
    program: Program, problem: Problem, battery: _Opposed, is_running: Bools | None
) -> _Opposed:
    """i[t] − x[t] = load[t] + c[t] − d[t], plus any running loss and curtailed solar."""
    load_kw, count = problem.load_kw, problem.timeline.count
    if is_running is not None:
        load_kw = load_kw + problem.battery.running_loss_kw * is_running
    lowest_kw, highest_kw = load_kw - battery.most_backward, load_kw + battery.most_forward
    flows = [(-1.0, battery.forward), (1.0, battery.backward)]
    if curtailment := problem.curtailment:
        most_kw, least_kw = curtailment.of_flow(lowest_kw), curtailment.of_flow(highest_kw)
        flows.append((-1.0, program.variables(count, least_kw, most_kw)))
        lowest_kw, highest_kw = lowest_kw + most_kw, highest_kw + least_kw
    most_import, most_export = np.maximum(highest_kw, 0), np.maximum(-lowest_kw, 0)
    imports = program.variables(
        count, np.minimum(np.maximum(lowest_kw, 0), most_import), most_import
    )
    exports = program.variables(count, 0.0, most_export)
    program.constrain([(1.0, imports), (-1.0, exports), *flows], lower=load_kw, upper=load_kw)
    return _Opposed(imports, exports, most_import, most_export)


def _set_objective(
    program: Program, problem: Problem, battery: _Opposed, grid: _Opposed, is_running: Bools | None
) -> None:
    """Minimise the negated saving, which the solver's gap is then a share of."""
    rates, hours = problem.rates, problem.timeline.hours
    mean_price = float(np.abs(rates.import_per_kwh).mean()) or 1.0
    per_kwh = np.full(problem.timeline.count, TIE_BREAK * mean_price)
    if is_running is not None:
        waking_kw = _WAKING_SHARE * problem.battery.power_kw
        per_kwh[~is_running] += mean_price * problem.battery.running_loss_kw / waking_kw
    resting = bill(rates, problem.load_kw, problem.carry.actual).total_cost
    cost = (
        TariffCosts(program, problem, grid.forward, grid.backward).total()
        + Sum.of(battery.forward, hours * per_kwh)
        + Sum.of(battery.backward, hours * (problem.battery.wear_per_kwh + per_kwh))
        + sum(month.fixed_cost for month in rates.standing.values())
    )
    program.minimise((cost - resting) * (_TYPICAL_COST / (mean_price * hours)))


def _lowest_import_price(problem: Problem) -> Floats:
    """The least that a further kWh can cost in each interval, whichever tier it falls in."""
    lowest = problem.rates.import_per_kwh.copy()
    for tiers in problem.rates.tiers.values():
        if tiers.is_net:  # An export moves through the tiers just as an import does.
            continue
        changes = ([step.change_per_kwh for step in period.steps] for period in tiers.periods)
        lowest[tiers.span] += min(0.0, *(np.cumsum(steps).min() for steps in changes))
    return lowest


def _exclude(program: Program, flows: _Opposed, where: Bools) -> None:
    """forward ≤ most·z and backward ≤ most·(1 − z), with z binary."""
    where = where & (flows.most_forward > 0) & (flows.most_backward > 0)
    if where.any():
        is_forward = program.binaries(int(where.sum()))
        most_forward, most_backward = flows.most_forward[where], flows.most_backward[where]
        program.constrain([(1.0, flows.forward[where]), (-most_forward, is_forward)], upper=0.0)
        program.constrain(
            [(1.0, flows.backward[where]), (most_backward, is_forward)], upper=most_backward
        )
