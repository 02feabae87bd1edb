"""The planner's decisions that need no server, on a synthetic group of three like sites."""

import asyncio
from dataclasses import replace
from math import inf

import numpy as np
import pytest

import stowatt
from stowatt import control
from stowatt.base.timeline import HOUR, to_datetime
from stowatt.groups import Group
from stowatt.planning import solve
from stowatt.site import Grid
from stowatt_planner import background
from stowatt_planner.encoding import EncodedSchedule
from stowatt_planner.groups.members import Members
from stowatt_planner.groups.planning import plan_members
from stowatt_planner.groups.roster import GATHER_SECONDS, REST_SECONDS, Roster
from stowatt_planner.groups.sharing import share_limits
from stowatt_planner.plugins import FIRST_REST_SECONDS, LOSSES_IN_A_ROW, Plugins
from stowatt_planner.sandbox import LostError, Sandbox
from stowatt_planner.situation import Situation, is_on_course
from stowatt_runtime.events import ForecastIssued, ScheduleIssued, SiteRecord, Telemetry
from stowatt_runtime.events.plans import LiveShare, ScheduleOutline
from stowatt_runtime.settings import Settings
from stowatt_runtime.store.codec import pack_document
from stowatt_runtime.store.prices import Market
from stowatt_runtime.store.sites import EVERYTHING, SiteState
from tests.builders import MONDAY, at, make_load, make_prices, make_site

START, NAMES = at(MONDAY), "abc"
FLAT = {"spot": Market(make_prices([0.2] * 48), 1)}


def situation(name, now=START, *, forecast_from=START, schedule=None, seen=None):
    """A site that expects 10 kW, with a half-full battery of 5 kW that has nothing to earn."""
    battery = {"initial_soc": 0.5, "wear_cost_per_kwh": 0.01}
    site = make_site(id=name, battery=battery, device="sunspec", planning={"horizon_hours": 2})
    record = SiteRecord.after(None, "acme", site, to_datetime(START))
    address = {"tenant": "acme", "site": name}
    load = {"start": to_datetime(forecast_from), "minutes": 15, "load_kw": [10] * 8}
    documents = {
        "record": record,
        "forecast-history": ForecastIssued(
            **address, **load, revision=forecast_from, source="history"
        ),
        "schedule": schedule,
        "telemetry": seen and Telemetry(**address, **{"time": to_datetime(now), "soc": 0.5} | seen),
    }
    stored = dict.fromkeys(EVERYTHING) | {
        part: pack_document(1, document) for part, document in documents.items() if document
    }
    state = SiteState(record, site, stored)
    return Situation(state, state.forecast_at(now), FLAT, now)


def roster(situations, plan=None):
    group = Group(id="feeder", sites=tuple(NAMES), import_limit_kw=33, export_limit_kw=0)
    by_name = dict(zip(NAMES, situations, strict=True))
    states = {name: one.state for name, one in by_name.items()}
    return Roster("acme", group, 1, [], plan, states, by_name, frozenset(), situations[0].now)


@pytest.fixture(scope="module")
def planned():
    first = roster([situation(name) for name in NAMES])
    return plan_members(first, Members({name: first.situations[name].problem() for name in NAMES}))


def test_the_opening_of_a_stored_schedule_holds_all_of_its_outline(planned):
    schedule = planned.schedules["a"]
    outline = situation("a", schedule=schedule).state.schedule_outline
    assert outline.group == "feeder"
    assert outline.model_fields_set == set(ScheduleOutline.model_fields)
    assert vars(outline).items() <= vars(schedule).items()


def shared(planned, loads_kw, weak="", **first):
    """The new sharing and the battery powers that dispatch then sets. `first` is a's telemetry."""
    seen = [{"grid_kw": load_kw, "battery_kw": 0} for load_kw in loads_kw]
    seen[0] |= first
    now = START + 200
    situations = [
        situation(name, now, schedule=planned.schedules[name], seen=report)
        for name, report in zip(NAMES, seen, strict=True)
    ]
    members = replace(roster(situations), weak=frozenset(weak))
    result = share_limits(members, planned.plan, {}, Settings())
    powers_kw = []
    for name, load_kw in zip(NAMES, loads_kw, strict=True):
        site, schedule = members.states[name].site, (planned.schedules | result.schedules)[name]
        limits, measured = schedule.limits_at(now, site.grid), control.Measurement(0.5, load_kw)
        powers_kw.append(control.step(schedule.target_at(now), measured, site.battery, limits, 5))
    return result, powers_kw


def test_shares_that_still_serve_are_not_issued_again(planned):
    result, powers_kw = shared(planned, [10.5, 9, 11])
    assert (result.schedules, powers_kw, result.load.grid_kw) == ({}, [0, 0, 0], 30.5)


def test_no_battery_works_for_its_share_while_the_group_has_room(planned):
    assert shared(planned, [15, 5, 10])[1] == [0, 0, 0]


def test_the_others_cover_what_one_battery_cannot(planned):
    result, powers_kw = shared(planned, [25, 10, 10])
    assert powers_kw == pytest.approx([-4, -4, -4])
    assert {schedule.revision for schedule in result.schedules.values()} == {2}


def test_neighbours_charge_to_hold_an_export_limit(planned):
    result, powers_kw = shared(planned, [-32, 10, 10])
    assert sum(powers_kw) == pytest.approx(12, abs=1e-3)
    assert not any(finding.trouble for finding in result.findings)
    assert "export limit, by 5 kW" in shared(planned, [-40, 10, 10])[0].findings[0].trouble


@pytest.mark.parametrize(
    "fault",
    [{"mode": "stopped"}, {"mode": "shadow"}, {"soc": None}, {"weak": "a"}],
    ids=["stopped", "shadow", "no-soc", "weak"],
)
def test_a_battery_that_will_not_follow_is_not_counted_on(planned, fault):
    assert shared(planned, [19, 10, 10], **fault)[1][1:] == pytest.approx([-3, -3])


@pytest.mark.parametrize("fault", [{"online": False}, {"time": to_datetime(START)}])
def test_a_silent_site_counts_with_its_forecast(planned, fault):
    result, powers_kw = shared(planned, [0, 15, 14], **fault)
    assert powers_kw[1:] == pytest.approx([-3, -3])
    assert result.load.measured_sites == 2


def test_a_share_never_loosens_or_breaks_the_sites_own_limits(planned):
    def limits(import_kw, export_kw, now=START):
        live = LiveShare(until=to_datetime(START + 900), import_kw=import_kw, export_kw=export_kw)
        schedule = planned.schedules["a"].model_copy(update={"live_share": live})
        held = schedule.limits_at(now, Grid(import_limit_kw=20, export_limit_kw=2))
        return held.import_limit_kw, held.export_limit_kw

    assert limits(50, None) == (20, 2)
    assert limits(-9, None) == (-2, 2)
    assert limits(None, -30) == (20, -20)
    assert limits(50, None, now=START + 900) == (11, 0)
    assert limits(50, None, now=START + 3 * HOUR) == (20, 2)


def test_a_group_is_planned_once_for_all_of_an_intervals_forecasts(planned):
    def wait(seconds, renewed, made=START):
        situations = [
            situation(
                name,
                START + seconds,
                forecast_from=START + 900 * (name in renewed),
                schedule=planned.schedules[name],
            )
            for name in NAMES
        ]
        plan = planned.plan.model_copy(update={"time": to_datetime(made)})
        return roster(situations, plan).seconds_until_plan()

    assert wait(905, "") == inf
    assert wait(905, "ab") == GATHER_SECONDS - 5
    assert wait(905, "abc") == wait(900 + GATHER_SECONDS, "ab") == 0
    assert wait(905, "abc", made=START + 901) == REST_SECONDS - 4


def test_a_change_of_the_group_is_planned_at_once(planned):
    same = roster([situation(n, START + 1, schedule=planned.schedules[n]) for n in NAMES])
    assert replace(same, plan=planned.plan).seconds_until_plan() == inf
    assert replace(same, plan=planned.plan, revision=2).seconds_until_plan() == 0


async def test_news_that_comes_during_a_background_task_makes_one_more(monkeypatch):
    monkeypatch.setattr(background, "PAUSE_SECONDS", 0)
    started, may_end = asyncio.Queue(), asyncio.Semaphore(0)

    async def work(name):
        started.put_nowait(name)
        await may_end.acquire()
        raise ValueError("a failure must not end the tasks")

    runner = background.BackgroundTasks(Settings(), work)
    await runner.run("feeder")
    await started.get()
    for name in ["feeder"] * 50 + ["other"]:
        await runner.run(name)
    assert await started.get() == "other"
    for _ in range(99):
        may_end.release()
    assert await started.get() == "feeder"
    await asyncio.wait(asyncio.all_tasks() - {asyncio.current_task()})
    assert started.empty()


async def test_a_plugin_that_hangs_for_every_site_costs_a_few_time_limits(monkeypatch):
    asked = []

    async def hang(_, problem):
        asked.append(problem.site.id)
        raise LostError("it hung")

    monkeypatch.setattr(Sandbox, "propose", hang)
    plugins = Plugins(seconds=1)
    outcomes = [await plugins.plan(situation(f"site-{number}")) for number in range(10)]
    assert len(asked) == LOSSES_IN_A_ROW
    assert "it hung for 3 sites in a row, so it rests until" in str(outcomes[-1])
    for rests, calls in ((1, 4), (2, 4), (3, 5)):
        await plugins.plan(situation("site-0", START + rests * FIRST_REST_SECONDS))
        assert len(asked) == calls


def test_a_schedule_is_published_rounded_with_null_for_what_is_missing():
    load = make_load([1.23456, None, 3])
    schedule = stowatt.plan(make_site(), make_prices([0.1234567, 0.2, 0.3]), load)
    schedule = replace(schedule, grid_cap_kw=np.array([np.inf, -1e-9, 7]))
    fields = {"tenant": "acme", "site": "a", "revision": 1, "currency": "EUR", "basis": {}}
    issued = ScheduleIssued.of(schedule, time=to_datetime(START), **fields)
    assert (issued.load_kw, issued.import_per_kwh[0]) == ([1.2346, None, 3], 0.123457)
    assert '"grid_floor_kw":null,"grid_cap_kw":[null,0.0,7.0]' in issued.model_dump_json()

    encoded = EncodedSchedule.of(schedule, time=to_datetime(START), **fields)
    assert encoded.to_json() == issued.to_json()
    assert (encoded.topic, encoded.key, encoded.places()) == (
        issued.topic,
        issued.key,
        issued.places(),
    )


def test_a_long_schedule_with_estimates_is_cut_alike_in_both_encodings():
    schedule = stowatt.plan(make_site(), make_prices([0.1, None, 0.3] * 800), make_load([1] * 2400))
    fields = {"tenant": "acme", "site": "a", "revision": 1, "currency": "EUR", "basis": {"p": 1}}
    fields["time"] = to_datetime(START + 0.25)
    issued = ScheduleIssued.model_validate_json(EncodedSchedule.of(schedule, **fields).to_json())
    assert issued == ScheduleIssued.of(schedule, **fields)
    assert issued.estimated_prices == list(range(1, 2016, 3))


@pytest.mark.parametrize(
    ("minutes", "soc", "is_spared"),
    [(1, 0.5, True), (29, 0.54, True), (1, None, True), (1, 0.56, False), (30, 0.5, False)],
)
def test_telemetry_is_spared_a_full_look_only_on_a_fresh_plans_course(minutes, soc, is_spared):
    first, now = situation("a"), START + 60 * minutes
    schedule = first.issue(solve(first.problem()))
    seen = Telemetry(tenant="acme", site="a", time=to_datetime(now), soc=soc)
    assert is_on_course(schedule, seen, now) == is_spared
    assert not is_on_course(schedule.model_copy(update={"group": "feeder"}), seen, now)
    assert not is_on_course(None, seen, now)
