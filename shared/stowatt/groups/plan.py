"""Plan a group's sites together, and hand each its share of the limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stowatt.base.errors import InputError, StowattError
from stowatt.base.timeline import Floats, Timeline
from stowatt.groups.model import CalledEvent, Group
from stowatt.groups.placement import Placement, group_timeline
from stowatt.planning import adopt, solve
from stowatt.problem import Problem, Proposal
from stowatt.problem.check import TOLERANCE
from stowatt.problem.schedule import Schedule

_STEEPER = 4.0  # Each duty outbids the one below it by this much, which covers any losses.


@dataclass(frozen=True, eq=False)
class GroupPlan:
    """Every array has a value for each interval of `timeline`. Mappings are by site id."""

    timeline: Timeline
    schedules: dict[str, Schedule]
    """Each with its shares in its grid band."""
    failures: dict[str, StowattError]
    """Sites that could not be planned, or have no battery. Their load still counts."""
    grid_kw: Floats
    import_limit_kw: Floats
    export_limit_kw: Floats
    event_limit_kw: Floats
    """Each infinite where there is none."""
    import_shares_kw: dict[str, Floats]
    export_shares_kw: dict[str, Floats]
    """They add up to the tightest limit, or to the planned flow where that cannot keep to it."""

    @property
    def saving(self) -> float:
        return sum(schedule.saving for schedule in self.schedules.values())

    @property
    def breach_kw(self) -> float:
        """The most by which the group's own limits are still exceeded."""
        beyond_kw = self.grid_kw - self.import_limit_kw, -self.grid_kw - self.export_limit_kw
        return _highest(np.maximum(*beyond_kw))

    @property
    def shortfall_kw(self) -> float:
        """The most by which an event is missed."""
        return _highest(self.grid_kw - self.event_limit_kw)

    @property
    def promised_kw(self) -> Floats:
        """The import limit that holds on to all that this plan gives its events."""
        return np.maximum(self.event_limit_kw, self.grid_kw)

    def shortfall_of(self, event: CalledEvent) -> float:
        return _highest(self.grid_kw - event.limit_on(self.timeline))


def plan_group(
    group: Group,
    problems: Sequence[Problem],
    events: Sequence[CalledEvent] = (),
    *,
    promised_kw: Floats | float = np.inf,
) -> GroupPlan:
    """The sites' plans, changed as cheaply as the group's limits and its events allow.

    The sites' own limits come first, then the group's, then the events in their order, each
    reserve, and each final charge. `promised_kw` is a further import limit that ranks with the
    group's.
    """
    _check_members(group, problems)
    plan = _plan(group, problems, events, promised_kw)
    if plan.shortfall_kw and len(events) > 1:
        earlier = plan_group(group, problems, events[:-1], promised_kw=promised_kw)
        promised_kw = np.minimum(promised_kw, earlier.promised_kw)
        plan = _plan(group, problems, events, promised_kw)
    return plan


def _plan(
    group: Group,
    problems: Sequence[Problem],
    events: Sequence[CalledEvent],
    promised_kw: Floats | float,
) -> GroupPlan:
    timeline = group_timeline(problems)
    own_import_kw, export_kw = group.limits_on(timeline)
    import_kw = np.minimum(own_import_kw, promised_kw)
    event_kw = np.full(timeline.count, np.inf)
    for event in events:
        event_kw = np.minimum(event_kw, event.limit_on(timeline))
    cap_kw = np.minimum(import_kw, event_kw)

    sites = [_Site(problem, timeline) for problem in problems]
    driven = [site for site in sites if site.schedule]
    total_kw = np.sum([site.grid_kw for site in sites], axis=0)
    crowded = bool(driven) and bool(((total_kw > cap_kw) | (total_kw < -export_kw)).any())
    if crowded:
        load_kw = np.sum([site.placement.load_kw for site in sites], axis=0)
        _coordinate(driven, import_kw - load_kw, export_kw + load_kw, event_kw - load_kw)
        _share_out(sites, cap_kw, export_kw)
        for site in driven:
            site.plan_within_share()
    _share_out(sites, cap_kw, export_kw)

    return GroupPlan(
        timeline,
        {site.id: site.banded(site.schedule) for site in sites if site.schedule},
        {site.id: site.failure for site in sites if site.failure},
        np.sum([site.grid_kw for site in sites], axis=0),
        own_import_kw,
        export_kw,
        event_kw,
        {site.id: site.import_share_kw for site in sites},
        {site.id: site.export_share_kw for site in sites},
    )


class _Site:
    """One site's plan while the group's takes shape."""

    import_share_kw: Floats
    export_share_kw: Floats
    peak_target_kw: Floats | float = -np.inf

    def __init__(self, problem: Problem, timeline: Timeline) -> None:
        self.id, self.problem = problem.site.id, problem
        self.placement = Placement(problem, timeline)
        self.schedule: Schedule | None = None
        self.failure: StowattError | None = None
        try:
            self.schedule = solve(problem)
            self.battery_kw, self._curtailment = self.schedule.battery_kw, problem.curtailment
        except StowattError as error:
            self.failure, self.battery_kw = error, np.zeros(problem.timeline.count)

    @property
    def grid_kw(self) -> Floats:
        if self.schedule is None:
            return self.placement.load_kw
        return self.placement.load_kw + self.placement.to_group(self._added_kw(self.battery_kw))

    def plan_within_share(self) -> None:
        """Give the site's strategy the last word, if its answer keeps to the site's share."""
        problem, placement = self.problem, self.placement
        slack_kw = TOLERANCE * problem.battery.power_kw
        most_kw = placement.least_of(self.import_share_kw - placement.load_kw)
        least_kw = -placement.least_of(self.export_share_kw + placement.load_kw)
        own_import, own_export = (
            np.inf if limit_kw is None else limit_kw
            for limit_kw in (problem.import_limit_kw, problem.export_limit_kw)
        )
        try:
            schedule: Schedule | None = solve(
                replace(
                    problem,
                    import_limit_kw=np.minimum(own_import, problem.load_kw + most_kw),
                    export_limit_kw=np.minimum(own_export, -problem.load_kw - least_kw),
                )
            )
        except StowattError:  # A plugin that ignores such limits; the coordinator's plan holds.
            schedule = None
        if schedule:
            added_kw = self._added_kw(schedule.battery_kw)
            if ((added_kw > most_kw + slack_kw) | (added_kw < least_kw - slack_kw)).any():
                schedule = None
        schedule = schedule or self._adopt()
        self.schedule, self.battery_kw = schedule, schedule.battery_kw

    def banded(self, schedule: Schedule) -> Schedule:
        low_kw = -self.placement.least_of(self.export_share_kw)
        high_kw = self.placement.least_of(self.import_share_kw)
        return replace(
            schedule,
            grid_floor_kw=np.clip(schedule.grid_floor_kw, low_kw, high_kw),
            grid_cap_kw=np.clip(schedule.grid_cap_kw, low_kw, high_kw),
        )

    def _added_kw(self, battery_kw: Floats) -> Floats:
        """What the meter sees beyond the load: the battery, its running loss and lost solar."""
        added_kw = battery_kw + self.problem.battery.running_kw(battery_kw)
        if self._curtailment:
            added_kw += self._curtailment.of_flow(self.problem.load_kw + added_kw)
        return added_kw

    def _adopt(self) -> Schedule:
        problem, battery_kw = self.problem, self.battery_kw
        peak_kw = problem.free_import_kw(problem.load_kw + self._added_kw(battery_kw))
        soc = problem.battery.soc_path(problem.initial_soc, battery_kw, problem.timeline.hours)
        proposal = Proposal(
            battery_kw,
            grid_cap_kw=np.maximum(peak_kw, self.peak_target_kw),
            solver="group",
            notes=("The group's limits set this plan.",),
        )
        return adopt(replace(problem, final_soc=float(soc[-1])), proposal)


def _coordinate(
    sites: Sequence[_Site], import_room_kw: Floats, export_room_kw: Floats, event_room_kw: Floats
) -> None:
    # Here, because numba and HiGHS are slow to import and most users of a group need neither.
    from stowatt.groups.coordinate import coordinate
    from stowatt.groups.master import Bounds
    from stowatt.groups.member import Member, Penalties, highest_price

    ending_price = _STEEPER * (max(highest_price(site.problem) for site in sites) or 1.0)
    penalties = Penalties(ending_price, reserve=_STEEPER * ending_price)
    members = [Member(s.problem, s.placement, s.battery_kw, penalties) for s in sites]
    dearest = penalties.reserve if any(member.reserve for member in members) else penalties.ending
    event_penalty = _STEEPER * dearest * max(site.problem.timeline.hours for site in sites)
    limit_penalty = _STEEPER * event_penalty * (1 + np.count_nonzero(np.isfinite(event_room_kw)))
    # Which inverters will run is not known yet, so there is room for the loss of each.
    loss_kw = sum(site.problem.battery.running_loss_kw for site in sites)
    bounds = Bounds(
        signs=np.array([1.0, -1.0, 1.0]),
        room_kw=np.array([import_room_kw - loss_kw, export_room_kw, event_room_kw - loss_kw]),
        penalties=np.array([limit_penalty, limit_penalty, event_penalty]),
    )
    for site, member, steps in zip(sites, members, coordinate(members, bounds), strict=True):
        site.battery_kw = member.battery_kw(steps)
        if member.reserve:
            site.peak_target_kw = member.reserve.target_kw


def _share_out(sites: Sequence[_Site], import_kw: Floats, export_kw: Floats) -> None:
    """Each site gets its planned flow, and spare room in proportion to its load and battery."""
    flows_kw = [site.grid_kw for site in sites]
    total_kw = np.sum(flows_kw, axis=0)
    import_spare, export_spare = (
        np.maximum(import_kw - total_kw, 0),
        np.maximum(export_kw + total_kw, 0),
    )
    sizes = [
        float(np.abs(site.placement.load_kw).mean())
        + (site.problem.battery.power_kw if site.schedule else 1e-9)
        for site in sites
    ]
    whole = sum(sizes)
    for site, flow_kw, size in zip(sites, flows_kw, sizes, strict=True):
        site.import_share_kw = flow_kw + import_spare * size / whole
        site.export_share_kw = export_spare * size / whole - flow_kw


def _check_members(group: Group, problems: Sequence[Problem]) -> None:
    """A site that is left out would be counted as drawing nothing."""
    given = [problem.site.id for problem in problems]
    for faulty, cause in (
        (set(group.sites) - set(given), "needs the load of"),
        (set(given) - set(group.sites), "does not list"),
    ):
        if faulty:
            raise InputError(f"group {group.id!r} {cause} {', '.join(sorted(faulty))}")
    if not given or len(given) > len(group.sites):
        raise InputError(f"group {group.id!r} needs at least one site, and one problem for each")


def _highest(beyond_kw: Floats) -> float:
    """To the watt: anything less is rounding."""
    return round(float(beyond_kw.max(initial=0.0)), 3)
