"""Run a strategy on a problem, check its answer and cost it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from math import isnan

import numpy as np

from stowatt.base.errors import PlanError, StowattError
from stowatt.base.frames import Frame
from stowatt.base.series import Series, pv_on
from stowatt.base.timeline import Floats, Timeline
from stowatt.control import Target
from stowatt.costs import plan_costs
from stowatt.problem import Problem, Proposal
from stowatt.problem.check import TOLERANCE, check_schedule
from stowatt.problem.envelope import fit
from stowatt.problem.inputs import Prices, study_inputs
from stowatt.problem.notes import plan_notes
from stowatt.problem.schedule import Schedule
from stowatt.problem.span import carry_before, history_notes
from stowatt.site import Site
from stowatt.site.flows import Flows, wanted_floor_kw
from stowatt.strategies import Strategy, strategy_for
from stowatt.tariffs import Markets


def plan(
    site: Site,
    prices: Prices,
    load: Series | Frame,
    *,
    strategy: str | None = None,
    start: date | None = None,
    end: date | None = None,
    pv: Series | Frame | None = None,
) -> Schedule:
    """One schedule for the whole span, ending at the battery's initial charge.

    `prices` supplies the site's market; give a mapping if the tariff follows several, and None if
    it follows none. `start` and `end` are local dates, the end excluded, and default to the span
    that the prices and the load share. `pv` is the solar output that the load is net of.
    """
    inputs = study_inputs(site, prices, load, start=start, end=end, pv=pv)
    return plan_span(site if strategy is None else site.with_strategy(strategy), *inputs)


def plan_span(site: Site, markets: Markets, load: Series, timeline: Timeline) -> Schedule:
    """The plan for a known load, with all that its reader should be told."""
    problem = known_problem(site, markets, load, timeline)
    schedule = solve(problem)
    notes = list(history_notes(site, problem.rates, problem.carry.actual))
    if site.pv and (curtailed_kwh := np.nansum(schedule.curtailed_kw) * timeline.hours) >= 0.05:
        notes.append(f"{curtailed_kwh:,.1f} kWh of solar output are given up.")
    return replace(schedule, notes=(*schedule.notes, *notes)) if notes else schedule


def known_problem(site: Site, markets: Markets, load: Series, timeline: Timeline) -> Problem:
    """The problem of perfect foresight: the true load, and back to the initial charge."""
    battery, planning = site.require_battery(), site.planning
    rates, final_soc = site.rates_on(timeline, markets), battery.initial_soc
    if planning.target and planning.target_index(timeline) == timeline.count - 1:
        final_soc = planning.target.soc
    load_kw, carry = load.on(timeline), carry_before(site, markets, load, timeline)
    if battery.standby_kw:
        load_kw = load_kw + battery.standby_kw
    missing = None
    if np.count_nonzero(unknown := np.isnan(load_kw)):
        load_kw, missing = np.where(unknown, 0.0, load_kw), unknown
    socs = battery.initial_soc, final_soc
    return Problem(site, rates, load_kw, *socs, carry, missing, pv_kw=pv_on(load, timeline))


def solve(problem: Problem) -> Schedule:
    """Plan with the site's strategy. Raises `PlanError` if it fails or breaks a limit."""
    return _schedule(problem, _proposal(problem, strategy_for(problem.site)))


def _proposal(problem: Problem, strategy: Strategy) -> Proposal:
    problem.site.require_battery()
    try:
        proposal = strategy.propose(problem)
        _check(problem, proposal)
    except Exception as error:
        cause = str(error) if isinstance(error, StowattError) else repr(error)
        raise PlanError(f"strategy {problem.site.strategy.name!r} failed: {cause}") from error
    return proposal


def solve_all(problems: Sequence[Problem]) -> list[Schedule | StowattError]:
    """What `solve` gives or raises for each. Sites with the same strategy are planned together."""
    alike = defaultdict(list)
    for problem in problems:
        choice = problem.site.strategy
        alike[choice.name, repr(choice.options)].append(problem)
    outcomes: dict[Problem, Schedule | StowattError] = {}
    for batch in alike.values():
        outcomes.update(zip(batch, _solve_alike(batch), strict=True))
    return [outcomes[problem] for problem in problems]


def _solve_alike(problems: list[Problem]) -> Sequence[Schedule | StowattError]:
    """A failure is narrowed down by halves to the site that causes it."""
    if len(problems) == 1:
        try:
            return [solve(problems[0])]
        except StowattError as error:
            return [error]
    try:
        strategies = [strategy_for(problem.site) for problem in problems]
        proposals = strategies[0].propose_all(problems)
        return [adopt(*pair) for pair in zip(problems, proposals, strict=True)]
    except Exception:
        half = len(problems) // 2
        return [*_solve_alike(problems[:half]), *_solve_alike(problems[half:])]


def adopt(problem: Problem, proposal: Proposal) -> Schedule:
    """Like `solve`, for a proposal that does not come from the site's strategy."""
    _check(problem, proposal)
    return _schedule(problem, proposal)


def _check(problem: Problem, proposal: Proposal) -> None:
    battery_kw = np.asarray(proposal.battery_kw, dtype=np.float64)
    check_schedule(problem, battery_kw)
    for edge_kw in (proposal.grid_floor_kw, proposal.grid_cap_kw):
        if not _is_edge(edge_kw, battery_kw.shape):
            raise PlanError("its grid band needs one number, or one for each interval")


def _is_edge(edge_kw: Floats | float, shape: tuple[int, ...]) -> bool:
    if isinstance(edge_kw, float):
        return not isnan(edge_kw)
    unknown = np.isnan(edge_kw)
    return unknown.shape in ((), shape) and not np.count_nonzero(unknown)


def first_target(problem: Problem, strategy: Strategy) -> Target:
    """`solve(problem).target(0)` without the costs and notes, which take a third of its time."""
    battery_kw, floor_kw, cap_kw = _within_duties(problem, _proposal(problem, strategy))
    return Target(battery_kw.item(0), problem.load_kw.item(0), floor_kw.item(0), cap_kw.item(0))


def _within_duties(problem: Problem, proposal: Proposal) -> tuple[Floats, Floats, Floats]:
    """The power, the floor and the cap, once the envelope's duties have had their say."""
    count, slack_kw = problem.timeline.count, TOLERANCE * problem.battery.power_kw
    wanted_kw = np.asarray(proposal.battery_kw, dtype=np.float64)
    floor_kw, cap_kw = np.empty(count), np.empty(count)
    floor_kw[:], cap_kw[:] = proposal.grid_floor_kw, proposal.grid_cap_kw

    reach_final = not (proposal.ends_freely and problem.is_open_ended)
    battery_kw = fit(problem.envelope, wanted_kw, reach_final=reach_final)
    if np.count_nonzero(np.abs(battery_kw - wanted_kw) > slack_kw):
        battery_kw = problem.finish(wanted_kw) if reach_final else battery_kw
        # Where a duty overrode the strategy, its band must not pull dispatch back.
        overridden = np.abs(battery_kw - wanted_kw) > slack_kw
        floor_kw[overridden], cap_kw[overridden] = -np.inf, np.inf
    return battery_kw, floor_kw, cap_kw


def _schedule(problem: Problem, proposal: Proposal) -> Schedule:
    battery, timeline = problem.battery, problem.timeline
    battery_kw, floor_kw, cap_kw = _within_duties(problem, proposal)
    slack_kw = TOLERANCE * battery.power_kw
    breach_kw, excess_kw = 0.0, problem.limits.excess_kw
    if np.count_nonzero(excess_kw):
        highest_kw = float((excess_kw + np.minimum(battery_kw, 0)).max())
        breach_kw = highest_kw if highest_kw > slack_kw else 0.0

    soc = battery.soc_path(problem.initial_soc, battery_kw, timeline.hours)
    load_kw = problem.load_kw
    if problem.missing is not None:
        load_kw = np.where(problem.missing, np.nan, load_kw)
    site, rates = problem.site, problem.rates
    own_kw = load_kw - battery.standby_kw if battery.standby_kw else load_kw
    flows = Flows.of(site, rates, own_kw, battery_kw, problem.pv_kw)
    costs = plan_costs(battery, rates, flows, battery_kw, problem.carry)
    export_cap_kw = None
    if site.pv and site.pv.curtailable:
        export_cap_kw = -wanted_floor_kw(site, rates, problem.load_kw + problem.solar_kw)
    return Schedule(
        **vars(costs),
        timeline=timeline,
        strategy=problem.site.strategy.name,
        solver=proposal.solver,
        load_kw=load_kw,
        battery_kw=battery_kw,
        initial_soc=problem.initial_soc,
        soc=soc,
        grid_floor_kw=floor_kw,
        grid_cap_kw=cap_kw,
        import_per_kwh=(problem.rates.billed or problem.rates).import_per_kwh,
        estimated_prices=problem.rates.estimated,
        breach_kw=breach_kw,
        notes=(*proposal.notes, *plan_notes(problem, own_kw, soc, breach_kw)),
        running_loss_kw=battery.running_kw(battery_kw),
        curtailed_kw=flows.curtailed_kw,
        export_cap_kw=export_cap_kw,
    )
