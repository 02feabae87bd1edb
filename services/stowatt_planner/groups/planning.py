"""Plan a group, and put the result as events. Nothing here waits for anything."""

import time
from dataclasses import dataclass, replace

import numpy as np

from stowatt.base.timeline import to_datetime
from stowatt.groups import GroupPlan, flexibility, plan_group
from stowatt.groups.placement import Placement
from stowatt.problem import Problem
from stowatt.problem.schedule import Schedule
from stowatt_planner.alerts import Finding, site_findings
from stowatt_planner.groups.members import Members
from stowatt_planner.groups.roster import Roster
from stowatt_planner.situation import Outcome
from stowatt_runtime.events import ScheduleIssued
from stowatt_runtime.events.base import to_values
from stowatt_runtime.events.groups import GroupPlanned, OfferRecord, OfferStep
from stowatt_runtime.events.plans import KW_DIGITS, to_bound
from stowatt_runtime.observability.metrics import SOLVE_SECONDS

_MOST_NAMED = 5


@dataclass(frozen=True)
class Planned:
    plan: GroupPlanned
    schedules: dict[str, ScheduleIssued]
    findings: list[Finding]

    def for_those_in(self, latest: Roster) -> "Planned":
        """Sites may have left while the group was planned, and live shares may have gone out."""
        schedules = {
            name: schedule.model_copy(update={"revision": state.revision("schedule") + 1})
            for name, schedule in self.schedules.items()
            if (state := latest.states.get(name))
        }
        return replace(self, schedules=schedules)


def plan_members(roster: Roster, members: Members) -> Planned:
    started = time.perf_counter()
    problems, plan = _plan(roster, members)
    seconds = time.perf_counter() - started
    for _ in plan.schedules:
        SOLVE_SECONDS.observe(seconds / len(plan.schedules))

    known: dict[str, Outcome] = {**plan.failures, **members.settled}
    for name, schedule in plan.schedules.items():
        known[name] = _without_shares(schedule, problems[name], plan)
    schedules = {}
    for name, situation in roster.situations.items():
        if isinstance(outcome := known[name], Schedule):
            least_of = Placement(problems[name], plan.timeline).least_of
            schedules[name] = situation.issue(
                outcome,
                group=roster.group.id,
                import_share_kw=to_bound(least_of(plan.import_shares_kw[name])),
                export_share_kw=to_bound(least_of(plan.export_shares_kw[name])),
            )
    outcomes = [(situation, known[name]) for name, situation in roster.situations.items()]
    findings = [*site_findings(outcomes, roster.now), *_group_findings(roster, plan)]
    return Planned(_summary(roster, plan, problems), schedules, findings)


def answer(roster: Roster, members: Members, question: OfferRecord) -> dict[str, object]:
    """The fields that answer the question."""
    problems = members.problems
    if members.takeovers:
        problems, _ = _plan(roster, members)
    group, asked = members.within(roster.group), list(problems.values())
    offers = flexibility(group, asked, question.start, question.end, roster.events)
    steps = [OfferStep(reduction_kw=round(kw, 3), cost=round(cost, 4)) for kw, cost in offers]
    return {"status": "ready", "steps": steps, "currency": asked[0].site.tariff.currency}


def blindness(roster: Roster, members: Members) -> Finding:
    unknown = [name for name in roster.states if name not in members.problems]
    named = ", ".join(unknown[:_MOST_NAMED]) + (" and more" if len(unknown) > _MOST_NAMED else "")
    trouble = f"Plans leave no room for {named}, of whose load nothing is known."
    return Finding(roster.tenant, roster.group.id, "group-blind", trouble if unknown else None)


def _plan(roster: Roster, members: Members) -> tuple[dict[str, Problem], GroupPlan]:
    """The plugins' plans stand, unless the other batteries cannot keep the limits around them."""
    group, problems = members.within(roster.group), members.problems
    plan = plan_group(group, list(problems.values()), roster.events)
    if members.takeovers and (plan.breach_kw or plan.shortfall_kw):
        problems = problems | members.takeovers
        plan = plan_group(group, list(problems.values()), roster.events)
    return problems, plan


def _without_shares(schedule: Schedule, problem: Problem, plan: GroupPlan) -> Schedule:
    """Take the shares out of the band, where no live share could widen them. A peak stays in it."""
    name, least_of = problem.site.id, Placement(problem, plan.timeline).least_of
    floor_kw, cap_kw = schedule.grid_floor_kw, schedule.grid_cap_kw
    peak_kw = problem.free_import_kw(problem.load_kw + schedule.battery_kw)
    is_floor_share = floor_kw <= -least_of(plan.export_shares_kw[name])
    is_cap_share = cap_kw >= least_of(plan.import_shares_kw[name])
    return replace(
        schedule,
        grid_floor_kw=np.where(is_floor_share, -np.inf, floor_kw),
        grid_cap_kw=np.where(is_cap_share, np.maximum(peak_kw, cap_kw), cap_kw),
    )


def _summary(roster: Roster, plan: GroupPlan, problems: dict[str, Problem]) -> GroupPlanned:
    passive_kw = np.zeros(plan.timeline.count)
    for name, problem in problems.items():
        if roster.states[name].site.battery is None:
            passive_kw += Placement(problem, plan.timeline).load_kw
    return GroupPlanned(
        tenant=roster.tenant,
        group=roster.group.id,
        revision=roster.plan.revision + 1 if roster.plan else 1,
        time=to_datetime(roster.now),
        start=to_datetime(plan.timeline.start),
        minutes=plan.timeline.minutes,
        sites=list(problems),
        grid_kw=to_values(plan.grid_kw, KW_DIGITS),
        passive_kw=to_values(passive_kw, KW_DIGITS),
        import_limit_kw=to_values(plan.import_limit_kw, KW_DIGITS),
        export_limit_kw=to_values(plan.export_limit_kw, KW_DIGITS),
        event_limit_kw=to_values(plan.event_limit_kw, KW_DIGITS),
        events={event.id: event.end for event in roster.events},
        basis=roster.basis,
    )


def _group_findings(roster: Roster, plan: GroupPlan) -> list[Finding]:
    about = roster.tenant, roster.group.id
    breach = f"The forecast load will pass the group's limit by up to {plan.breach_kw:.4g} kW."
    missed = [f"{e.id} by up to {kw:.4g} kW" for e in roster.events if (kw := plan.shortfall_of(e))]
    shortfall = f"The batteries will fall short of event {' and of '.join(missed[:10])}."
    return [
        Finding(*about, "group-limit", breach if plan.breach_kw else None),
        Finding(*about, "event-short", shortfall if plan.shortfall_kw else None),
    ]
