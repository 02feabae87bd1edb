from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from pydantic import ValidationError

from stowatt import InputError, Timeline
from stowatt.control import Measurement, Target, step
from stowatt.groups import (
    CalledEvent,
    Event,
    Group,
    Standing,
    call_event,
    delivery,
    flexibility,
    plan_group,
    reshare,
)
from stowatt.planning import known_problem, solve
from stowatt.problem.check import check_schedule
from stowatt.problem.forecast import Forecast
from tests.builders import MONDAY, at, make_load, make_prices, make_site
from tests.joint_lp import joint_optimum


def member(name, prices, load, *, minutes=60, **settings):
    site = make_site(id=name, **settings)
    timeline = Timeline(at(MONDAY), minutes, len(load))
    markets = {"spot": make_prices(prices)}
    return known_problem(site, markets, make_load(load, minutes=minutes), timeline)


def group_of(problems, **limits):
    return Group(id="feeder", sites=[problem.site.id for problem in problems], **limits)


def hour(index):
    return datetime.fromisoformat(f"2024-01-08T{index:02}:00:00Z")


def random_fleet(seed, sites, *, mean_kw=2.0, demand_rate=0):
    rng = np.random.default_rng(seed)
    prices, shape = rng.uniform(0.05, 0.4, 24), rng.normal(mean_kw, 1.5, 24)
    return [
        member(
            f"site-{index}",
            prices,
            shape + rng.normal(0, 1, 24),
            battery={
                "capacity_kwh": rng.uniform(4, 16),
                "power_kw": rng.uniform(2, 6),
                "charge_efficiency": 0.95,
                "discharge_efficiency": 0.92,
                "initial_soc": 0.5,
                "wear_cost_per_kwh": rng.uniform(0, 0.03),
            },
            tariff={
                "export_price": {"market": "spot", "adder_per_kwh": -0.04},
                "demand_rate_per_kw": demand_rate,
            },
        )
        for index in range(sites)
    ]


def pair(**settings):
    """Two sites that both want to charge 5 kW in the first hour and use it in the last."""
    return [member(name, [0.1, 0.2, 0.5], [1, 1, 5], **settings) for name in "ab"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "sites", "demand_rate"), [(0, 200, 0), (1, 1, 0), (2, 3, 0), (3, 30, 0.5), (4, 7, 0)]
)
def test_a_group_keeps_99_percent_of_the_joint_optimum(seed, sites, demand_rate):
    problems = random_fleet(seed, sites, demand_rate=demand_rate)
    limit_kw = 0.8 * sum(problem.load_kw for problem in problems).max()
    plan = plan_group(group_of(problems, import_limit_kw=limit_kw, export_limit_kw=0), problems)
    best, _ = joint_optimum(problems, limit_kw, 0)
    assert plan.saving < sum(solve(problem).saving for problem in problems) - 0.01
    assert 0.99 * best <= plan.saving <= best + 1e-3
    assert -1e-5 <= plan.grid_kw.min() <= plan.grid_kw.max() <= limit_kw + 1e-5
    assert sum(plan.import_shares_kw.values()) == pytest.approx([limit_kw] * 24)
    assert sum(plan.export_shares_kw.values()) == pytest.approx([0] * 24, abs=1e-5)
    for problem in problems:
        check_schedule(problem, plan.schedules[problem.site.id].battery_kw)


@pytest.mark.parametrize("seed", range(4))
def test_the_breach_is_the_least_possible_and_none_once_the_limit_allows(seed):
    problems = random_fleet(seed, 6, mean_kw=3)
    least_kw, _ = joint_optimum(problems, 5, least_breach=True)
    plan = plan_group(group_of(problems, import_limit_kw=5), problems)
    assert plan.breach_kw == pytest.approx(least_kw, rel=1e-3)
    just_enough = group_of(problems, import_limit_kw=5 + least_kw + 0.01)
    assert plan_group(just_enough, problems).breach_kw == 0


def test_the_cheapest_hour_is_shared_and_the_rest_is_bought_next():
    plan = plan_group(group_of(pair(), import_limit_kw=8), pair())
    assert plan.grid_kw == pytest.approx([8, 6, 0])
    assert plan.saving == pytest.approx(6 * 0.4 + 4 * 0.3)


def test_a_limit_that_does_not_bind_changes_no_plan_and_is_shared_out():
    plan = plan_group(group_of(pair(), import_limit_kw=20), pair())
    assert plan.schedules["a"].battery_kw == pytest.approx(solve(pair()[0]).battery_kw)
    assert plan.schedules["a"].grid_cap_kw == pytest.approx([10] * 3)


def test_an_export_limit_makes_a_battery_take_a_neighbours_surplus():
    flat = {"tariff": {"export_price": 0.1}, "battery": {"wear_cost_per_kwh": 0.01}}
    roof = member("roof", [0.1] * 2, [-8, 0])
    roof = replace(roof, site=roof.site.model_copy(update={"battery": None}))
    problems = [roof, member("store", [0.1] * 2, [0, 0], **flat)]
    plan = plan_group(group_of(problems, export_limit_kw=5), problems)
    assert plan.schedules["store"].battery_kw == pytest.approx([3, -3])
    assert "no battery" in str(plan.failures["roof"])


@pytest.mark.parametrize("strategy", ["idle", "self-consumption"])
def test_other_strategies_move_only_as_far_as_the_limit_needs(strategy):
    problems = pair(strategy=strategy)
    plan = plan_group(group_of(problems, import_limit_kw=7), problems)
    assert plan.grid_kw.max() == pytest.approx(7)
    assert plan.grid_kw[2] == pytest.approx(7)
    assert plan.schedules["a"].strategy == strategy


def test_the_final_charge_gives_way_to_the_limit():
    problems = [member("a", [0.1] * 2, [6, 6], battery={"initial_soc": 0.5})]
    plan = plan_group(group_of(problems, import_limit_kw=4), problems)
    assert (plan.breach_kw, plan.schedules["a"].soc[-1]) == pytest.approx((0, 0.1))


def test_sites_may_differ_in_step_and_horizon():
    problems = [
        member("hourly", [0.1, 0.5], [1, 5]),
        member("fine", [0.1, 0.5, 0.5], [1, 3, 5, 5, 2, None], minutes=30),
    ]
    plan = plan_group(group_of(problems, import_limit_kw=7), problems)
    hourly, fine = plan.schedules.values()
    assert (plan.timeline.minutes, plan.timeline.count) == (30, 6)
    assert (hourly.grid_kw.repeat(2) + fine.grid_kw[:4]).max() == pytest.approx(7)
    # Neither a missing load nor one past its horizon counts as zero.
    assert plan.grid_kw[-1] == pytest.approx(3 + 3.2)


def test_a_plan_is_repeatable():
    problems = random_fleet(5, 8)
    first, second = (plan_group(group_of(problems, import_limit_kw=30), problems) for _ in "12")
    assert first.grid_kw.max() == pytest.approx(30)
    for name, schedule in first.schedules.items():
        assert schedule.battery_kw.tolist() == second.schedules[name].battery_kw.tolist()


def test_a_member_that_is_left_out_is_refused():
    with pytest.raises(InputError, match="needs the load of b"):
        plan_group(group_of(pair()), pair()[:1])


def test_dispatch_holds_the_limit_when_loads_exceed_the_forecast():
    problems = pair()
    plan = plan_group(group_of(problems, import_limit_kw=8), problems)
    site = problems[0].site
    setpoints_kw = [
        step(schedule.target(0), Measurement(0.5, 3), site.battery, site.grid, 10)
        for schedule in plan.schedules.values()
    ]
    assert 6 + sum(setpoints_kw) == pytest.approx(8)


def test_neighbours_cover_a_load_beyond_its_own_battery():
    site = make_site()
    target, loads_kw = Target(2, 2, grid_cap_kw=4), [15, 2, 2]
    steps = [(Measurement(0.5, load_kw), site.battery, site.grid, 10) for load_kw in loads_kw]
    shares = reshare([Standing.of(target, *rest) for rest in steps], import_limit_kw=12)
    setpoints_kw = [step(s.applied_to(target), *r) for s, r in zip(shares, steps, strict=True)]
    assert [share.cap_kw for share in shares] == pytest.approx([10, 1, 1])
    assert sum(loads_kw) + sum(setpoints_kw) == pytest.approx(12)


@pytest.mark.parametrize(
    ("limits", "floors", "caps"),
    [
        ((10, 0), [2, -2], [7, 3]),  # Spare room on both sides.
        ((0, 0), [4, -4], [4, -4]),
        ((-5, 9), [0, -9], [4, -5]),  # Out of reach: all that there is.
    ],
)
def test_live_shares_add_up_to_the_limits(limits, floors, caps):
    shares = reshare([Standing.fixed(4), Standing(0, -5, 5)], *limits)
    assert list(zip(*shares, strict=True)) == [tuple(floors), tuple(caps)]


def test_live_sharing_absorbs_an_export():
    assert reshare([Standing.fixed(-6), Standing(0, -5, 5)], export_limit_kw=2)[1].floor_kw == 4


def test_limits_vary_with_local_time_across_a_clock_change():
    group = Group(
        id="feeder",
        timezone="Europe/Berlin",
        import_limit_kw=100,
        daily=[{"start": "23:30", "end": "04:00", "import_limit_kw": 60}],
        dated=[{"start": "2024-03-31T01:00Z", "end": "2024-03-31T02:10Z", "export_limit_kw": 5}],
    )
    import_kw, export_kw = group.limits_on(Timeline(at("2024-03-30T21:00:00Z"), 60, 7))
    assert import_kw.tolist() == [100, 60, 60, 60, 60, 100, 100]
    assert np.flatnonzero(export_kw == 5).tolist() == [4, 5]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"sites": ["a", "a"]}, "listed twice"),
        ({"daily": [{"start": "17:00", "end": "19:00"}]}, "timezone"),
        ({"timezone": "UTC", "daily": [{"start": 1020, "end": "19:00"}]}, "in quotes"),
        ({"timezone": "Mars/Base"}, "IANA"),
        ({"dated": [{"start": hour(2), "end": hour(1)}]}, "must be after"),
    ],
)
def test_bad_settings_are_refused(fields, cause):
    with pytest.raises(ValidationError, match=cause):
        Group(id="feeder", **fields)


def test_flexibility_gives_the_most_and_its_cost():
    problems = pair()
    offers = flexibility(group_of(problems), problems, hour(0), hour(1))
    # Charging moves to the second hour, at 0.1 more; an empty battery can give no more than that.
    assert np.array(offers) == pytest.approx(np.array([[kw, kw / 10] for kw in (2.5, 5, 7.5, 10)]))
    assert flexibility(group_of(problems), problems, hour(2), hour(3)) == []


def test_an_event_is_planned_for_and_then_measured():
    problems = pair()
    group = group_of(problems)
    before = plan_group(group, problems)
    event = Event(id="evening", start=hour(0), end=hour(2), reduction_kw=2)
    called = call_event(event.model_copy(update={"end": hour(1)}), before.timeline, before.grid_kw)
    called = CalledEvent.model_validate_json(called.model_dump_json())
    during = plan_group(group, problems, [called])
    assert (during.grid_kw[0], during.shortfall_kw) == pytest.approx((10, 0))
    assert flexibility(group, problems, hour(0), hour(1), [called])[-1].reduction_kw == 8

    called = call_event(event, before.timeline, before.grid_kw)
    result = delivery(called, [make_load([5, 1]), make_load([5.5, None])])
    assert (result.requested_kwh, result.delivered_kwh, result.measured_intervals) == (2, 1.5, 1)


def test_an_event_never_causes_a_breach_of_the_groups_limit():
    problems = [member(name, [0.1] * 3, [1, 3, 1]) for name in "ab"]
    group = group_of(problems, import_limit_kw=5)
    before = plan_group(group, problems)
    event = Event(id="too-much", start=hour(1), end=hour(2), reduction_kw=50)
    plan = plan_group(group, problems, [call_event(event, before.timeline, before.grid_kw)])
    assert plan.grid_kw[:2] == pytest.approx([5, 3])
    assert plan.shortfall_kw == pytest.approx(48)


def test_an_event_that_cannot_be_met_takes_nothing_from_one_called_before():
    problems = [member(name, [0.1] * 4, [8] * 4, battery={"initial_soc": 0.5}) for name in "ab"]
    group = group_of(problems)
    before = plan_group(group, problems)
    modest, huge = (
        call_event(event, before.timeline, before.grid_kw)
        for event in (
            Event(id="modest", start=hour(0), end=hour(1), reduction_kw=6),
            Event(id="huge", start=hour(1), end=hour(2), reduction_kw=500),
        )
    )
    plan = plan_group(group, problems, [modest, huge])
    assert (plan.shortfall_of(modest), plan.shortfall_of(huge), plan.breach_kw) == (0, 496, 0)
    assert np.isinf(plan.import_limit_kw).all()
    assert plan_group(group, problems, [huge, modest]).shortfall_of(modest) == 6


def test_an_event_beyond_the_plan_is_refused():
    with pytest.raises(InputError, match="not within the group's plan"):
        flexibility(group_of(pair()), pair(), hour(2), hour(4))


def test_an_export_limit_beyond_reach_is_missed_by_no_more_than_it_must():
    problems = random_fleet(3, 4, mean_kw=-1)
    least_kw, _ = joint_optimum(problems, np.inf, 0, least_breach=True)
    plan = plan_group(group_of(problems, export_limit_kw=0), problems)
    assert plan.breach_kw == pytest.approx(least_kw, rel=1e-3)


def test_an_offer_costs_more_the_more_it_gives_even_where_sites_hedge():
    known = random_fleet(5, 3, mean_kw=6, demand_rate=2)
    banded = [
        replace(one, forecast=Forecast(one.timeline, one.load_kw, one.load_kw - 2, one.load_kw + 2))
        for one in known
    ]
    costs = [offer.cost for offer in flexibility(group_of(banded), banded, hour(17), hour(19))]
    assert len(costs) == 4
    assert costs[0] >= 0
    assert costs == sorted(costs)
