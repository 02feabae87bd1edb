"""Put each member as a problem: one to be solved, or a flow that the others must allow for."""

from dataclasses import dataclass, field, replace

import numpy as np

from stowatt.base.errors import StowattError
from stowatt.base.series import Series
from stowatt.base.timeline import DAY, Floats, Timeline
from stowatt.forecast.load import HISTORY_DAYS, forecast_load
from stowatt.groups import Group
from stowatt.problem import Problem
from stowatt.problem.forecast import Forecast, values_on
from stowatt.problem.schedule import Schedule
from stowatt.rolling import horizon
from stowatt.site import Site
from stowatt.tariffs import Rates
from stowatt_planner.groups.roster import Roster
from stowatt_planner.plugins import Plugins, is_plugin
from stowatt_planner.situation import Outcome
from stowatt_runtime.events.base import to_array
from stowatt_runtime.store.history import History
from stowatt_runtime.store.sites import SiteState


@dataclass
class Members:
    """By site id. A member of whose load nothing is known is in none of these."""

    problems: dict[str, Problem] = field(default_factory=dict)
    """A plugin's plan is a fixed flow here, since only its sandbox may run it."""
    settled: dict[str, Outcome] = field(default_factory=dict)
    """What is known before the group is planned: the plugins' plans, and failures."""
    takeovers: dict[str, Problem] = field(default_factory=dict)
    """For a site whose plugin answered, the problem that lets the group plan it instead."""

    def within(self, group: Group) -> Group:
        return group.model_copy(update={"sites": tuple(self.problems)})


async def members_of(roster: Roster, history: History, plugins: Plugins) -> Members:
    members, now = Members(), roster.now
    for name, state in roster.states.items():
        situation = roster.situations.get(name)
        if situation is None:
            if forecast := await _forecast(state, history, now):
                members.problems[name] = _as_it_stands(state, forecast, now)
            continue
        try:
            problem = situation.problem()
        except StowattError as error:
            members.settled[name] = error
        else:
            if not is_plugin(state.site):
                members.problems[name] = problem
                continue
            members.settled[name] = outcome = await plugins.plan(situation)
            if isinstance(outcome, Schedule):
                members.problems[name] = _fixed(state.site, outcome.timeline, outcome.grid_kw)
                site = problem.site.with_strategy("optimal")
                members.takeovers[name] = replace(problem, site=site)
                continue
        members.problems[name] = _as_it_stands(state, situation.forecast.forecast(), now)
    return members


async def _forecast(state: SiteState, history: History, now: float) -> Forecast | None:
    """Metering forecasts only the sites with a battery, and the others load the group as well."""
    if issued := state.forecast_at(now):
        return issued.forecast()
    ahead = horizon(state.site, now, state.site.meter.interval_minutes)
    past = await history.read(
        state.key, ahead.start - HISTORY_DAYS * DAY, ahead.start, ahead.minutes
    )
    return forecast_load(state.site, Series.regular(past.timeline, past.load_kw), ahead)


def _as_it_stands(state: SiteState, forecast: Forecast, now: float) -> Problem:
    """The forecast load, and the battery on its last schedule for as long as that lasts."""
    timeline = horizon(state.site, now, state.site.meter.interval_minutes)
    flow_kw = values_on(timeline, forecast.timeline, forecast.load_kw)
    if state.site.battery and (last := state.schedule):
        battery_kw = values_on(timeline, last.timeline, to_array(last.battery_kw))
        flow_kw = flow_kw + np.nan_to_num(battery_kw)
    return _fixed(state.site, timeline, flow_kw)


def _fixed(site: Site, timeline: Timeline, flow_kw: Floats) -> Problem:
    """The group counts the load of a site without a battery, and needs no prices for it."""
    site = site.with_strategy("idle").model_copy(update={"battery": None})
    free = np.zeros(timeline.count)
    rates = Rates(site.tariff, site.zone, timeline, free, free, free > 0, ())
    return Problem(site, rates, np.nan_to_num(flow_kw), 0.0, 0.0, missing=np.isnan(flow_kw))
