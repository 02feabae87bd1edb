"""The general solver: the least-cost schedule as a mixed-integer program.

For each interval t of h hours: charge c, discharge d, import i and export x, all ≥ 0 in kW, and
the stored energy e at its end. It minimises the bill for i and x, plus Σ h·wear·d.
"""

import numpy as np

from stowatt.base.timeline import Bools, Floats
from stowatt.problem import Problem
from stowatt.problem.envelope import fit, under_coupled
from stowatt.solver.battery_terms import BatteryTerms, Opposed, add_battery
from stowatt.solver.pattern import PatternSearch
from stowatt.solver.program import Program, Sum
from stowatt.solver.tariff_costs import TariffCosts
from stowatt.tariffs import bill

TIE_BREAK = 1e-7
"""A cost on throughput, as a share of the mean price, so that no cycle is run for nothing."""

_TYPICAL_COST = 1000.0  # Scaling costs to this size lifts the tie-break above HiGHS's tolerances.


def solve_with_highs(problem: Problem) -> Floats:
    """The optimal battery power for each interval."""
    program = Program()
    # A strategy may have narrowed the envelope with no eye to the coupled limits.
    envelope = under_coupled(problem.envelope, problem.coupled)
    battery = add_battery(program, envelope)
    grid = _add_grid(program, problem, battery)
    scale = _set_objective(program, problem, battery, grid)

    # Most problems are convex and need no binaries, so these are added only where they must be.
    buy, sell = _lowest_import_price(problem), problem.rates.export_per_kwh
    _exclude(program, grid, sell > buy)
    if battery.taper or battery.running is not None:
        return PatternSearch(problem, envelope, program, battery, scale).best_power()
    excluded = np.zeros(problem.timeline.count, dtype=np.bool_)
    while True:
        solution = program.solve()
        charge_kw, discharge_kw = solution[battery.forward], solution[battery.backward]
        both = (np.minimum(charge_kw, discharge_kw) > 1e-7 * problem.battery.power_kw) & ~excluded
        if not both.any():
            return fit(envelope, charge_kw - discharge_kw)
        # Wasting energy pays wherever a price is negative, so it would only move there next.
        both |= (np.minimum(buy, sell) < 0) & ~excluded
        _exclude(program, battery, both)
        excluded |= both


def _add_grid(program: Program, problem: Problem, battery: BatteryTerms) -> Opposed:
    """i[t] − x[t] = load[t] + c[t] − d[t], plus any running loss and curtailed solar."""
    load_kw, count = problem.load_kw, problem.timeline.count
    lowest_kw, highest_kw = load_kw - battery.most_backward, load_kw + battery.most_forward
    flows = [(-1.0, battery.forward), (1.0, battery.backward)]
    if battery.running is not None:
        flows.append((-problem.battery.running_loss_kw, battery.running))
        highest_kw = highest_kw + problem.battery.running_loss_kw
    if curtailment := problem.curtailment:
        most_kw, least_kw = curtailment.of_flow(lowest_kw), curtailment.of_flow(highest_kw)
        flows.append((-1.0, program.variables(count, least_kw, most_kw)))
        lowest_kw, highest_kw = lowest_kw + most_kw, highest_kw + least_kw
    most_import, most_export = np.maximum(highest_kw, 0), np.maximum(-lowest_kw, 0)
    least_import = np.clip(lowest_kw, 0, most_import)
    imports = program.variables(count, least_import, most_import)
    exports = program.variables(count, 0.0, most_export)
    program.constrain([(1.0, imports), (-1.0, exports), *flows], lower=load_kw, upper=load_kw)
    return Opposed(imports, exports, most_import, most_export)


def _set_objective(program: Program, problem: Problem, battery: Opposed, grid: Opposed) -> float:
    """Minimise the negated saving, which the solver's gap is then a share of. Returns its scale."""
    rates, hours = problem.rates, problem.timeline.hours
    mean_price = float(np.abs(rates.import_per_kwh).mean()) or 1.0
    tie_break, scale = TIE_BREAK * mean_price, _TYPICAL_COST / (mean_price * hours)
    resting = bill(rates, problem.load_kw, problem.carry.actual).total_cost
    cost = (
        TariffCosts(program, problem, grid.forward, grid.backward).total()
        + Sum.of(battery.forward, hours * tie_break)
        + Sum.of(battery.backward, hours * (problem.battery.wear_per_kwh + tie_break))
        + sum(month.fixed_cost for month in rates.standing.values())
    )
    program.minimise((cost - resting) * scale)
    return scale


def _lowest_import_price(problem: Problem) -> Floats:
    """The least that a further kWh can cost in each interval, whichever tier it falls in."""
    lowest = problem.rates.import_per_kwh.copy()
    for tiers in problem.rates.tiers.values():
        if tiers.is_net:  # An export moves through the tiers just as an import does.
            continue
        changes = ([step.change_per_kwh for step in period.steps] for period in tiers.periods)
        lowest[tiers.span] += min(0.0, *(np.cumsum(steps).min() for steps in changes))
    return lowest


def _exclude(program: Program, flows: Opposed, where: Bools) -> None:
    """forward ≤ most·z and backward ≤ most·(1 − z), with z binary."""
    where = where & (flows.most_forward > 0) & (flows.most_backward > 0)
    if where.any():
        is_forward = program.binaries(int(where.sum()))
        most_forward, most_backward = flows.most_forward[where], flows.most_backward[where]
        program.constrain([(1.0, flows.forward[where]), (-most_forward, is_forward)], upper=0.0)
        program.constrain(
            [(1.0, flows.backward[where]), (most_backward, is_forward)], upper=most_backward
        )
