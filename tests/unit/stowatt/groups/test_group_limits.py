"""A group's plans and offers under its members' battery limits and reserves."""

from dataclasses import replace

import numpy as np
import pytest

from stowatt import Timeline
from stowatt.base.timeline import HOUR, to_datetime
from stowatt.control import Measurement, Target
from stowatt.groups import Event, Group, Standing, call_event, flexibility, plan_group
from stowatt.planning import known_problem
from stowatt.problem.check import check_schedule
from stowatt.problem.forecast import Forecast
from tests.builders import MONDAY, at, make_load, make_prices, make_site
from tests.joint_milp import least_peak_kw
from tests.limited_sites import ALL, LIMITS, limited_site

CASES = [(name,) for name in ALL] + [tuple(LIMITS)]


def member(name, prices, load, **settings):
    site, timeline = make_site(id=name, **settings), Timeline(at(MONDAY), 60, len(load))
    return known_problem(site, {"spot": make_prices(prices)}, make_load(load), timeline)


def group_of(problems, **limits):
    return Group(id="feeder", sites=[problem.site.id for problem in problems], **limits)


def fleet(names, first_seed, **options):
    sites = (limited_site(first_seed + index, names, count=24, **options) for index in range(3))
    return [known_problem(*one[:4]) for one in sites]


def window(first, end):
    return {
        "start": to_datetime(at(MONDAY) + first * HOUR),
        "end": to_datetime(at(MONDAY) + end * HOUR),
    }


def metered_kw(plan, problems):
    """The sum of what the sites' meters would see, each plan having passed its own check."""
    for problem in problems:
        check_schedule(problem, plan.schedules[problem.site.id].battery_kw)
    flow_kw = sum(schedule.grid_kw for schedule in plan.schedules.values())
    assert plan.grid_kw == pytest.approx(flow_kw, abs=1e-6)
    return flow_kw


@pytest.mark.slow
@pytest.mark.parametrize("names", CASES, ids="+".join)
def test_a_limit_that_the_batteries_can_just_hold_is_held(names):
    number = CASES.index(names)
    problems = fleet(names, 10 * number, tariff={"demand_rate_per_kw": number % 2 * 0.3})
    least_kw, alone_kw = least_peak_kw(problems), plan_group(group_of(problems), problems).grid_kw
    limit_kw = least_kw + 0.1 * (alone_kw.max() - least_kw)
    plan = plan_group(group_of(problems, import_limit_kw=limit_kw), problems)
    assert alone_kw.max() > limit_kw
    assert metered_kw(plan, problems).max() <= limit_kw + 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in ALL if name != "uneven power"])
def test_all_that_is_offered_is_delivered(name):
    problems, hours = fleet([name, "uneven power"], 5), window(18, 21)
    group = group_of(problems)
    before, most_kw = plan_group(group, problems), flexibility(group, problems, **hours)[-1][0]
    event = Event(id="all", reduction_kw=most_kw, **hours)
    plan = plan_group(group, problems, [call_event(event, before.timeline, before.grid_kw)])
    delivered_kw = (metered_kw(before, problems) - metered_kw(plan, problems))[18:21]
    assert delivered_kw.min() >= most_kw - 0.01


@pytest.mark.parametrize(
    ("battery", "most_kw"),
    [
        ({}, 5),  # From 4 kWh, it fills up in the first two hours.
        ({"max_discharge_kw": 2}, 2),
        ({"max_charge_kw": 1}, 3),
        ({"grid_charging": False}, 2),
        ({"reserve_soc": 0.3}, 3.5),
        ({"max_cycles_per_day": 0.5}, 2.5),
        ({"charge_taper": [{"above_soc": 0.4, "power_kw": 0.5}]}, 2.5),
        ({"running_loss_kw": 0.2}, 4.8),
        ({"standby_kw": 0.2}, 5),  # It is in the baseline too.
        ({"grid_charging": False, "self_discharge_per_day": 0.2}, None),
    ],
)
def test_an_offer_is_what_the_battery_can_give(battery, most_kw):
    settings = {"battery": {"initial_soc": 0.4, "wear_cost_per_kwh": 0.01} | battery}
    problems = [member("a", [0.1] * 4, [6] * 4, **settings)]
    if most_kw is None:
        kept = 0.8 ** (1 / 24)
        most_kw = 4 * kept**4 / (1 + kept)
    offers = flexibility(group_of(problems), problems, **window(2, 4))
    assert offers[-1].reduction_kw == pytest.approx(most_kw, abs=0.002)


def test_a_days_cycles_are_kept_for_the_limit_and_not_spent_on_a_price():
    battery = {"initial_soc": 1, "max_cycles_per_day": 0.5}
    problems = [member("a", [0.9, 0.1, 0.1, 0.1], [5, 0, 9, 0], battery=battery)]
    plan = plan_group(group_of(problems, import_limit_kw=6), problems)
    assert plan.schedules["a"].battery_kw[[0, 2]] == pytest.approx([-2, -3], abs=1e-3)


def test_solar_that_is_turned_down_leaves_no_room_for_a_neighbour():
    roof = member(
        "roof", [0.1, 0.5], [-9, 5], pv={"curtailable": True}, grid={"export_limit_kw": 0}
    )
    problems = [roof, member("shop", [0.1, 0.5], [1, 5])]
    plan = plan_group(group_of(problems, import_limit_kw=4), problems)
    assert metered_kw(plan, problems)[0] == pytest.approx(4, abs=1e-3)


def test_a_live_range_counts_the_running_loss():
    site = make_site(battery={"running_loss_kw": 0.2, "max_discharge_kw": 3})
    standing = Standing.of(Target(0, 2), Measurement(0.5, 2), site.battery, site.grid, 30)
    assert standing == pytest.approx((2, -0.8, 7.2))


@pytest.mark.parametrize(("reduction_kw", "given_kwh"), [(2.5, [0, 5]), (3.5, [1, 6])])
def test_a_reserve_is_spent_only_once_the_other_batteries_are_empty(reduction_kw, given_kwh):
    """`works` shaves 14 kW to 9, and keeps its last 3 kWh in case its fourth hour takes 12 kW."""
    prices, load_kw = [0.2, 0.205, 0.205, 0.205, 0.2, 0.2], np.array([14.0, 6, 6, 6, 0, 0])
    battery = {"initial_soc": 0.8, "wear_cost_per_kwh": 0.01}
    works = member("works", prices, load_kw, battery=battery, tariff={"demand_rate_per_kw": 10})
    band = Forecast(works.timeline, load_kw, load_kw, load_kw + np.array([0, 0, 0, 6, 0, 0]))
    dearer = {"capacity_kwh": 6, "initial_soc": 1, "wear_cost_per_kwh": 0.05}
    problems = [replace(works, forecast=band), member("store", prices, [4] * 6, battery=dearer)]
    before = plan_group(group := group_of(problems), problems)
    event = Event(id="early", reduction_kw=reduction_kw, **window(1, 3))
    plan = plan_group(group, problems, [call_event(event, before.timeline, before.grid_kw)])
    given = [-schedule.battery_kw[1:3].sum() for schedule in plan.schedules.values()]
    assert given == pytest.approx(given_kwh, abs=0.02)
