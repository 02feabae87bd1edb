"""What a group can give, the limits that a call turns into, and what it then delivered."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
from pydantic import ValidationError

from stowatt.base.errors import InputError, describe
from stowatt.base.series import Series
from stowatt.base.timeline import Floats, Timeline, to_text
from stowatt.groups.model import CalledEvent, Event, Group
from stowatt.groups.plan import GroupPlan, plan_group
from stowatt.problem import Problem
from stowatt.problem.forecast import Forecast

OFFER_STEPS = (0.25, 0.5, 0.75)
"""The shares of the most that a group can give for which a cost is quoted as well."""


class Offer(NamedTuple):
    reduction_kw: float
    """Held in every interval of the window."""
    cost: float
    """What the sites' bills and wear rise by, over the whole horizon."""


def flexibility(
    group: Group,
    problems: Sequence[Problem],
    start: datetime,
    end: datetime,
    events: Sequence[CalledEvent] = (),
) -> list[Offer]:
    """What the group can give on top of `events`, rising to the most. Empty if it has nothing."""
    currencies = sorted({problem.site.tariff.currency for problem in problems})
    if len(currencies) > 1:
        raise InputError(
            f"group {group.id!r} mixes {' and '.join(currencies)}, so it has no one cost"
        )
    standing = plan_group(group, problems, events)
    driven = [problem for problem in problems if problem.site.id in standing.schedules]
    try:
        whole_swing_kw = 2 * sum(problem.battery.power_kw for problem in driven) or 1.0
        event = Event(id="offer", start=start, end=end, reduction_kw=whole_swing_kw)
    except ValidationError as error:
        raise InputError(describe(error)) from error
    window = event.touches(standing.timeline)
    called = call_event(event, standing.timeline, standing.grid_kw)

    # What earlier events have been promised is not on offer, so it binds like the group's limit.
    promised_kw = standing.promised_kw

    # A reserve costs money on the expected load, so giving it up would look like a gain.
    unhedged = [_without_band(problem) for problem in problems]

    def giving(reduction_kw: float) -> GroupPlan:
        asked = called.model_copy(update={"reduction_kw": reduction_kw})
        return plan_group(group, unhedged, [asked], promised_kw=promised_kw)

    most_kw = round(float((standing.grid_kw - giving(whole_swing_kw).grid_kw)[window].min()), 3)
    if most_kw <= 0:
        return []
    cost = _cost(plan_group(group, unhedged, events), driven)
    reductions_kw = [share * most_kw for share in (*OFFER_STEPS, 1)]
    return [Offer(kw, _cost(giving(kw), driven) - cost) for kw in reductions_kw]


def call_event(event: Event, timeline: Timeline, planned_kw: Floats) -> CalledEvent:
    """Fix the event against the group's planned grid flow, which later plans then leave."""
    if event.start.timestamp() < timeline.start or event.end.timestamp() > timeline.end:
        raise InputError(
            f"the window from {to_text(event.start.timestamp())} to "
            f"{to_text(event.end.timestamp())} is not within the group's plan, which runs from "
            f"{to_text(timeline.start)} to {to_text(timeline.end)}"
        )
    touched = np.flatnonzero(event.touches(timeline))
    return CalledEvent(
        **event.model_dump(include=set(Event.model_fields)),
        baseline_start=timeline.time_at(touched[0]),
        baseline_minutes=timeline.minutes,
        baseline_kw=planned_kw[touched].tolist(),
    )


@dataclass(frozen=True, eq=False)
class Delivery:
    """The totals count the measured intervals alone."""

    timeline: Timeline
    requested_kw: float
    delivered_kw: Floats
    """Baseline less measured flow, for each interval; NaN where any site's flow is unknown."""

    @property
    def measured_intervals(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.delivered_kw)))

    @property
    def requested_kwh(self) -> float:
        return self.requested_kw * self.measured_intervals * self.timeline.hours

    @property
    def delivered_kwh(self) -> float:
        return float(np.nansum(self.delivered_kw)) * self.timeline.hours


def delivery(event: CalledEvent, grid_flows: Sequence[Series]) -> Delivery:
    """Delivered against requested, from the measured grid flow of every site in the group."""
    if not grid_flows:
        raise InputError(f"event {event.id!r} needs the measured grid flow of the group's sites")
    measured_kw = np.sum([flow.on(event.timeline) for flow in grid_flows], axis=0)
    return Delivery(event.timeline, event.reduction_kw, np.array(event.baseline_kw) - measured_kw)


def _without_band(problem: Problem) -> Problem:
    forecast = problem.forecast
    return replace(problem, forecast=forecast and Forecast(forecast.timeline, forecast.load_kw))


def _cost(plan: GroupPlan, problems: Sequence[Problem]) -> float:
    """With any charge that a battery ends short of bought at its mean import price."""
    cost = 0.0
    for problem in problems:
        schedule, battery = plan.schedules[problem.site.id], problem.battery
        short_kwh = (problem.final_soc - schedule.soc[-1]) * battery.capacity_kwh
        refill = short_kwh / battery.charge_efficiency * schedule.import_per_kwh.mean()
        cost += schedule.total_cost + float(refill)
    return cost
