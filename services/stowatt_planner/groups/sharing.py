"""Share the present interval's limits again, from the members' latest telemetry."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite, isnan
from typing import NamedTuple

from stowatt.base.timeline import Timeline, to_datetime
from stowatt.control import Measurement
from stowatt.groups import Share, Standing, reshare
from stowatt_planner.alerts import Finding
from stowatt_planner.groups.roster import Roster
from stowatt_runtime.events import ScheduleIssued, Telemetry
from stowatt_runtime.events.groups import GroupLoad, GroupPlanned
from stowatt_runtime.events.plans import KW_DIGITS, LiveShare
from stowatt_runtime.settings import Settings
from stowatt_runtime.store.sites import SiteState

MISSED_REPORTS = 3
"""After so many, a site's telemetry no longer says what it does."""

NEEDLESS_SHARE = 0.01
"""Shares that are safe stand until they misplace this much of the batteries' range."""

HANDOVER_STEPS = 3
"""Live shares outlast their interval by so many control steps, while the next ones are on the way.

The planned shares know nothing of a surge that is still going on.
"""

_ROUNDING_KW = 0.001  # For each site.
_PLANLESS_MINUTES = 5


@dataclass(frozen=True)
class Shared:
    load: GroupLoad
    schedules: dict[str, ScheduleIssued]
    """Those to be published."""
    findings: list[Finding]


class _Member(NamedTuple):
    standing: Standing
    schedule: ScheduleIssued | None = None
    measured_kw: float | None = None

    def flow_kw(self, share: Share) -> float:
        wanted_kw = min(max(self.standing.grid_kw, share.floor_kw), share.cap_kw)
        return min(max(wanted_kw, self.standing.least_kw), self.standing.most_kw)


def share_limits(
    roster: Roster, plan: GroupPlanned | None, new: dict[str, ScheduleIssued], settings: Settings
) -> Shared:
    """`new` holds the schedules that are about to replace the stored ones."""
    now, about = roster.now, (roster.tenant, roster.group.id)
    interval = Timeline(int(now // 300) * 300, _PLANLESS_MINUTES, 1)
    planned_kw = event_kw = None
    members = [
        _member(roster, name, new.get(name) or state.schedule, settings)
        for name, state in roster.states.items()
    ]
    if plan and members and (index := plan.timeline.index_at(now)) is not None:
        interval = plan.timeline.part(slice(index, index + 1))
        planned_kw, event_kw = plan.grid_kw[index], plan.event_limit_kw[index]
        if plan.passive_kw[index]:
            members.append(_Member(Standing.fixed(plan.passive_kw[index])))
    import_kw, export_kw, cap_kw = _limits_kw(roster, plan, interval)

    shares = reshare([member.standing for member in members], cap_kw, export_kw)
    schedules = dict(new)
    handover_seconds = HANDOVER_STEPS * settings.control_seconds
    after_handover = min(max(now, interval.start + handover_seconds), interval.end - 1)
    if any(_is_worth_issuing(members, shares, time) for time in {now, after_handover}):
        following = Timeline(interval.end, interval.minutes, 1)
        _, next_export_kw, next_cap_kw = _limits_kw(roster, plan, following)
        stay_safe = next_cap_kw >= cap_kw and next_export_kw >= export_kw and not roster.cut_off
        until = interval.end + (handover_seconds if stay_safe else 0)
        for name, member, share in zip(roster.states, members, shares, strict=False):
            if member.schedule:
                revision = roster.states[name].revision("schedule") + 1
                update = {"live_share": _live(share, until), "revision": revision}
                schedules[name] = member.schedule.model_copy(update=update)

    heading_kw = sum(member.flow_kw(share) for member, share in zip(members, shares, strict=True))
    flows_kw = (m.standing.grid_kw if m.measured_kw is None else m.measured_kw for m in members)
    load = GroupLoad(
        tenant=roster.tenant,
        group=roster.group.id,
        time=to_datetime(now),
        grid_kw=round(sum(flows_kw), KW_DIGITS),
        planned_kw=planned_kw,
        import_limit_kw=_finite(import_kw),
        export_limit_kw=_finite(export_kw),
        event_limit_kw=event_kw,
        least_kw=round(sum(member.standing.least_kw for member in members), KW_DIGITS),
        most_kw=round(sum(member.standing.most_kw for member in members), KW_DIGITS),
        sites=len(roster.states),
        measured_sites=sum(member.measured_kw is not None for member in members),
    )

    def beyond(excess_kw: float, what: str) -> str | None:
        is_real = excess_kw > _ROUNDING_KW * len(members)
        return f"The batteries cannot hold {what}, by {excess_kw:.4g} kW." if is_real else None

    overload = beyond(heading_kw - import_kw, "the group's import limit") or beyond(
        -heading_kw - export_kw, "the group's export limit"
    )
    miss = None if event_kw is None else beyond(heading_kw - event_kw, "the event that is running")
    findings = [Finding(*about, "group-overload", overload), Finding(*about, "event-missed", miss)]
    return Shared(load, schedules, findings)


def _limits_kw(
    roster: Roster, plan: GroupPlanned | None, interval: Timeline
) -> tuple[float, float, float]:
    """The group's import and export limits, and the import that its events leave."""
    import_kw, export_kw = (float(limit_kw[0]) for limit_kw in roster.group.limits_on(interval))
    index = plan.timeline.index_at(interval.start) if plan else None
    if plan is None or index is None or (event_kw := plan.event_limit_kw[index]) is None:
        return import_kw, export_kw, import_kw
    # An event gets what the plan could spare for it, and not charge that a later limit needs.
    return import_kw, export_kw, min(import_kw, max(event_kw, plan.grid_kw[index]))


def _member(
    roster: Roster, name: str, schedule: ScheduleIssued | None, settings: Settings
) -> _Member:
    state, now = roster.states[name], roster.now
    site, seen = state.site, _fresh(state, now, settings)
    if site.battery is None:
        return _Member(Standing.fixed(0.0))  # The plan has the load of all such sites together.
    target = schedule.planned_at(now) if schedule else None
    measured_kw = seen.grid_kw if seen else None
    if target is None or isnan(target.load_kw):
        flow_kw = _forecast_kw(state, now) if measured_kw is None else measured_kw
        return _Member(Standing.fixed(flow_kw), None, measured_kw)
    if schedule and name in roster.cut_off:
        # It follows its last schedule within its last share, and would hear of no other.
        share, flow_kw = schedule.share_at(now), target.load_kw + target.battery_kw
        flow_kw = min(max(flow_kw, share.floor_kw), share.cap_kw)
        return _Member(Standing.fixed(flow_kw))
    if seen is None:
        # It may be cut off and at rest, or still be following its schedule.
        flow_kw = target.load_kw + (max(target.battery_kw, 0) if site.device else target.battery_kw)
        return _Member(Standing.fixed(flow_kw), schedule)
    if seen.soc is None or seen.mode not in (None, "schedule") or name in roster.weak:
        flow_kw = target.load_kw if measured_kw is None else measured_kw
        return _Member(Standing.fixed(flow_kw), schedule, measured_kw)
    load_kw = None
    if measured_kw is not None and seen.battery_kw is not None:
        load_kw = measured_kw - seen.battery_kw - site.battery.running_kw(seen.battery_kw)
    measured = Measurement(
        seen.soc, load_kw, pv_kw=seen.pv_kw, delivered_today_kwh=seen.delivered_today_kwh or 0.0
    )
    standing = Standing.of(
        target, measured, site.battery, site.grid, settings.telemetry_seconds, site.pv
    )
    return _Member(standing, schedule, measured_kw)


def _fresh(state: SiteState, now: float, settings: Settings) -> Telemetry | None:
    patience = MISSED_REPORTS * max(settings.telemetry_seconds, settings.control_seconds)
    if state.site.control == "edge":  # An agent that is far from its share reports seldom.
        patience += settings.seconds_between_edge_reports
    seen = state.telemetry
    return seen if seen and seen.online and now - seen.time.timestamp() <= patience else None


def _forecast_kw(state: SiteState, now: float) -> float:
    forecast = state.forecast_at(now)
    index = forecast.timeline.index_at(now) if forecast else None
    return (forecast.load_kw[index] or 0.0) if forecast and index is not None else 0.0


def _is_worth_issuing(members: Sequence[_Member], shares: Sequence[Share], now: float) -> bool:
    """Whether the shares in force allow more than the new ones, or work batteries for nothing."""
    highest_kw = lowest_kw = misplaced_kw = range_kw = 0.0
    for member, share in zip(members, shares, strict=True):
        flow_kw = member.standing.grid_kw
        held = member.schedule.share_at(now) if member.schedule else Share(flow_kw, flow_kw)
        flow_kw = member.flow_kw(held)
        highest_kw += max(held.cap_kw, flow_kw)
        lowest_kw += min(held.floor_kw, flow_kw)
        misplaced_kw += abs(flow_kw - member.flow_kw(share))
        range_kw += member.standing.most_kw - member.standing.least_kw
    slack_kw = _ROUNDING_KW * len(members)
    return (
        highest_kw > sum(share.cap_kw for share in shares) + slack_kw
        or lowest_kw < sum(share.floor_kw for share in shares) - slack_kw
        or misplaced_kw > NEEDLESS_SHARE * range_kw + slack_kw
    )


def _live(share: Share, until: float) -> LiveShare:
    return LiveShare(
        until=to_datetime(until),
        import_kw=_finite(share.cap_kw),
        export_kw=_finite(-share.floor_kw),
    )


def _finite(kw: float) -> float | None:
    return round(kw, KW_DIGITS) + 0.0 if isfinite(kw) else None
