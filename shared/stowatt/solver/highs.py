"""The general solver: the least-cost schedule as a mixed-integer program.

For each interval t of h hours: charge c, discharge d, import i and export x, all ≥ 0 in kW, and
the stored energy e at its end. It minimises the bill for i and x, plus Σ h·wear·d.
"""

from dataclasses import dataclass

import numpy as np

from stowatt.base.timeline import Bools, Floats, Ints
from stowatt.problem import Problem
from stowatt.problem.envelope import fit
from stowatt.solver.program import Program, Sum
from stowatt.solver.tariff_costs import TariffCosts
from stowatt.tariffs import bill

TIE_BREAK = 1e-7
"""A cost on throughput, as a share of the mean price, so that no cycle is run for nothing."""

_TYPICAL_COST = 1000.0  # Scaling costs to this size lifts the tie-break above HiGHS's tolerances.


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
    battery = _add_battery(program, problem)
    grid = _add_grid(program, problem, battery)
    _set_objective(program, problem, battery, grid)

    # Most problems are convex and need no binaries, so these are added only where they must be.
    buy, sell = _lowest_import_price(problem), problem.rates.export_per_kwh
    _exclude(program, grid, sell > buy)
    excluded = np.zeros(problem.timeline.count, dtype=np.bool_)
    while True:
        solution = program.solve()
        charge_kw, discharge_kw = solution[battery.forward], solution[battery.backward]
        both = (np.minimum(charge_kw, discharge_kw) > 1e-7 * problem.battery.power_kw) & ~excluded
        if not both.any():
            return fit(problem.envelope, charge_kw - discharge_kw)
        # Wasting energy pays wherever a price is negative, so it would only move there next.
        both |= (np.minimum(buy, sell) < 0) & ~excluded
        _exclude(program, battery, both)
        excluded |= both


def _add_battery(program: Program, problem: Problem) -> _Opposed:
    """e[t] = e[t−1] + h (η_c·c[t] − d[t]/η_d), with power and energy inside the envelope."""
    envelope, battery = problem.envelope, problem.battery
    count, hours = problem.timeline.count, problem.timeline.hours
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
            (-1.0, stored[:-1]),
            (-hours * battery.charge_efficiency, charge),
            (hours / battery.discharge_efficiency, discharge),
        ],
        lower=0.0,
        upper=0.0,
    )
    return _Opposed(charge, discharge, most_charge, most_discharge)


def _add_grid(program: Program, problem: Problem, battery: _Opposed) -> _Opposed:
    """i[t] − x[t] = load[t] + c[t] − d[t]."""
    load_kw, count = problem.load_kw, problem.timeline.count
    most_import = np.maximum(load_kw + battery.most_forward, 0)
    most_export = np.maximum(battery.most_backward - load_kw, 0)
    imports = program.variables(count, np.maximum(load_kw - battery.most_backward, 0), most_import)
    exports = program.variables(count, 0.0, most_export)
    program.constrain(
        [(1.0, imports), (-1.0, exports), (-1.0, battery.forward), (1.0, battery.backward)],
        lower=load_kw,
        upper=load_kw,
    )
    return _Opposed(imports, exports, most_import, most_export)


def _set_objective(program: Program, problem: Problem, battery: _Opposed, grid: _Opposed) -> None:
    """Minimise the negated saving, which the solver's gap is then a share of."""
    rates, hours = problem.rates, problem.timeline.hours
    mean_price = float(np.abs(rates.import_per_kwh).mean()) or 1.0
    tie_break = TIE_BREAK * mean_price
    resting = bill(rates, problem.load_kw, problem.carry.actual).total_cost
    cost = (
        TariffCosts(program, problem, grid.forward, grid.backward).total()
        + Sum.of(battery.forward, hours * tie_break)
        + Sum.of(battery.backward, hours * (problem.battery.wear_per_kwh + tie_break))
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
