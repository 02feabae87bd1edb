"""Plans under each battery and solar limit, held to a MILP that shares no code with them."""

import numpy as np
import pytest

from stowatt.backtest.loop import simulate
from stowatt.planning import adopt, known_problem, solve
from stowatt.problem import Proposal
from stowatt.solver.coupled_path import coupled_plan
from stowatt.strategies import STRATEGIES
from tests import battery_milp
from tests.limited_sites import ALL, limited_site

NOT_CONVEX = {"taper", "running loss"}
DEMAND = {"demand_rate_per_kw": 0.6}
PERIODS = {
    "demand_rate_per_kw": 0.6,
    "periods": [{"name": "peak", "when": {"hours": "17:00-21:00"}, "import_price": 0.6}],
}


def some_of(seed, names):
    return [
        name
        for name, draw in zip(names, np.random.default_rng(seed).random(20), strict=False)
        if draw < 0.4
    ]


def planned(case):
    return solve(known_problem(*case[:4]))


def least_costs(case):
    """Without the battery, and with it."""
    timeline, rates = case.timeline, known_problem(*case[:4]).rates
    days = [span for _, span in timeline.days(case.site.zone)]
    terms = (case.site, timeline.hours, case.load.on(timeline).tolist(), case.pv_kw.tolist())
    terms += (rates.import_per_kwh.tolist(), rates.export_per_kwh.tolist(), days)
    return battery_milp.least_cost(*terms, with_battery=False), battery_milp.least_cost(*terms)


def assert_optimal(case, names):
    schedule, (baseline, least) = planned(case), least_costs(case)
    saving = baseline - least
    share = 0.01 if NOT_CONVEX & set(names) else 0.001
    assert schedule.baseline_cost == pytest.approx(baseline, abs=1e-6)
    assert schedule.saving == pytest.approx(saving, rel=share), (case.site.id, names)
    return schedule


def assert_within_limits(case, battery_kw, soc):
    """Worked out from the power alone, by the manual's words."""
    battery, pv, hours = case.site.battery, case.site.pv, case.timeline.hours
    slack, stored = 1e-5, [battery.initial_soc]
    for power_kw in battery_kw:
        gain = battery.charge_efficiency if power_kw > 0 else 1 / battery.discharge_efficiency
        kept = stored[-1] * (1 - battery.self_discharge_per_day) ** (hours / 24)
        stored.append(kept + power_kw * gain * hours / battery.capacity_kwh)
    stored = np.array(stored)
    assert soc == pytest.approx(stored[1:], abs=1e-6)
    assert battery_kw.max() <= (battery.max_charge_kw or battery.power_kw) + slack
    assert -battery_kw.min() <= (battery.max_discharge_kw or battery.power_kw) + slack
    assert (soc[battery_kw < -slack] >= (battery.reserve_soc or battery.min_soc) - slack).all()
    assert soc.max() <= battery.max_soc + slack
    if not battery.grid_charging:
        drawn_kw = battery_kw + battery.standby_kw + battery.running_loss_kw
        assert ((case.load.on(case.timeline) + drawn_kw)[battery_kw > slack] <= slack).all()
    if pv and pv.shared_inverter_kw:
        assert (
            (case.pv_kw - battery_kw)[battery_kw < -slack] <= pv.shared_inverter_kw + slack
        ).all()
    for _, day in case.timeline.days(case.site.zone) if battery.max_cycles_per_day else ():
        cycles = -battery_kw[day].clip(max=0).sum() * hours / battery.delivered_per_cycle_kwh
        assert cycles <= battery.max_cycles_per_day + slack
    edges = [0, *(step.above_soc for step in battery.charge_taper), 1]
    powers_kw = [battery.charge_kw, *(step.power_kw for step in battery.charge_taper)]
    spans = np.diff(edges) * battery.capacity_kwh / battery.charge_efficiency / powers_kw
    assert np.diff(np.interp(stored, edges, np.cumsum([0, *spans]))).max() <= hours + 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", ALL)
def test_each_limit_alone(name):
    for seed in range(4):
        schedule = assert_optimal(limited_site(seed, [name], count=30), [name])
        assert schedule.solver == "kernel"


# Under a demand charge solar is never curtailed into an import, so it is tried at positive prices.
@pytest.mark.parametrize("name", [name for name in ALL if name != "curtailment"])
def test_each_limit_under_a_demand_charge(name):
    for seed in range(10, 12):
        assert_optimal(limited_site(seed, [name], count=24, tariff=DEMAND), [name])


@pytest.mark.parametrize("name", ALL)
def test_each_limit_in_highs(name):
    strategy = {"name": "optimal", "force_highs": True}
    schedule = assert_optimal(limited_site(20, [name], count=24, strategy=strategy), [name])
    assert schedule.solver == "highs"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30, 46))
def test_limits_together(seed):
    names = some_of(seed, ALL)
    if "no grid charging" in names and "curtailment" in names:
        names.remove("curtailment")  # It then never curtails into an import; see the manual.
    assert_optimal(limited_site(seed, names, count=26), names)


@pytest.mark.parametrize("seed", range(70, 76))
def test_a_cycle_limit_is_met_exactly_over_several_days(seed):
    case = limited_site(seed, ["cycle limit", "self-discharge", "uneven power"], count=60)
    schedule, (baseline, least) = planned(case), least_costs(case)
    assert (schedule.solver, schedule.saving) == (
        "kernel",
        pytest.approx(baseline - least, rel=1e-5),
    )


def test_the_rolling_planners_search_under_a_taper_and_a_cycle_limit():
    shortfalls = []
    for seed in range(80, 90):
        case = limited_site(seed, ["taper", "cycle limit", "self-discharge"], count=26)
        problem, (baseline, least) = known_problem(*case[:4]), least_costs(case)
        schedule = adopt(problem, Proposal(coupled_plan(problem).battery_kw))
        assert_within_limits(case, schedule.battery_kw, schedule.soc)
        shortfalls.append(1 - schedule.saving / (baseline - least))
    assert max(shortfalls) < 0.01


@pytest.mark.parametrize("strategy", sorted(STRATEGIES.names()))
def test_every_strategy_keeps_to_every_limit(strategy):
    for seed in range(5):
        names = ALL if seed == 0 else some_of(seed, ALL)
        case = limited_site(seed, names, count=48, tariff=PERIODS, strategy=strategy)
        schedule = planned(case)
        assert_within_limits(case, schedule.battery_kw, schedule.soc)


@pytest.mark.parametrize("seed", range(50, 58))
def test_the_control_step_carries_out_a_perfect_plan(seed):
    case = limited_site(seed, ALL if seed == 50 else some_of(seed, ALL), count=96, minutes=30)
    schedule, run = planned(case), simulate(*case[:4], "perfect")
    assert run.battery_kw == pytest.approx(schedule.battery_kw, abs=1e-4)
    assert run.grid_kw == pytest.approx(schedule.grid_kw, abs=1e-4)
    assert run.saving == pytest.approx(schedule.saving, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["optimal", "self-consumption", "price-pairs", "min-bill"])
@pytest.mark.parametrize("seed", range(60, 64))
def test_a_backtest_on_forecasts_keeps_to_every_limit(strategy, seed):
    names, tariff = ALL if seed == 60 else some_of(seed, ALL), DEMAND if seed % 2 else None
    case = limited_site(seed, names, count=30, history_days=8, tariff=tariff, strategy=strategy)
    run = simulate(*case[:4])
    assert_within_limits(case, run.battery_kw, run.soc)
    assert run.battery_kw.min() < -0.1
