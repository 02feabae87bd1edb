import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import stowatt
from stowatt.costs import Carry, account
from stowatt.problem import Problem
from stowatt.problem.check import check_schedule
from stowatt.solver import least_cost, nonconvex
from stowatt.solver.batch import cheapest_powers
from stowatt.solver.kernel import Task
from stowatt.tariffs import Usage, rates_on
from tests.builders import at, make_load, make_prices, make_site

MONTH_END = "2024-01-31T12:00:00Z"


def random_problem(seed, *, most=100, lowest_price=0.02, export_adders=(0, -0.02), demand=False):
    """Any ratings, limits, start and end, often with ties, and across the end of a month."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, most))
    site = make_site(
        battery={
            "capacity_kwh": rng.uniform(2, 30),
            "power_kw": rng.uniform(1, 8),
            "charge_efficiency": rng.choice([1, 0.95, 0.7]),
            "discharge_efficiency": rng.choice([1, 0.9]),
            "min_soc": 0.1,
            "max_soc": 0.9,
            "wear_cost_per_kwh": rng.choice([0, 0.02]),
        },
        tariff={
            "export_price": {"market": "spot", "adder_per_kwh": rng.choice(export_adders)},
            "demand_rate_per_kw": rng.choice([0.1, 1, 12]) if demand else 0,
        },
        grid={"export_limit_kw": rng.choice([None, None, 0, 2])},
    )
    prices = make_prices(rng.uniform(lowest_price, 0.4, count).round(rng.choice([2, 4])), MONTH_END)
    timeline = stowatt.Timeline(at(MONTH_END), 60, count)
    rates = rates_on(timeline, site.tariff, site.zone, {"spot": prices})
    if rng.random() < 0.5:
        on_peak = (
            replace(
                c, key=f"{c.key}-peak", rate_per_kw=rng.uniform(0, 3), intervals=c.intervals[::2]
            )
            for c in rates.demand
        )
        rates = replace(rates, demand=(*rates.demand, *on_peak))
    return Problem(
        site,
        rates,
        rng.normal(2, 3, count).round(rng.choice([0, 3])),
        initial_soc=rng.random(),
        final_soc=rng.random(),
        carry=Carry(actual=Usage(peaks_kw={"2024-01/demand": rng.choice([0, 4, 20])})),
        import_limit_kw=rng.uniform(3, 9, count) if rng.random() < 0.5 else None,
    )


def costs_of(problem, battery_kw):
    return account(problem.battery, problem.rates, problem.load_kw, battery_kw, problem.carry)[0]


def beside_highs(problem):
    battery_kw, solver = least_cost(problem)
    assert solver == "kernel"
    check_schedule(problem, battery_kw)
    assert problem.finish(battery_kw) == pytest.approx(battery_kw, abs=1e-6)
    reference_kw, _ = least_cost(problem, force_highs=True)
    return costs_of(problem, battery_kw), costs_of(problem, reference_kw)


@pytest.mark.parametrize("demand", [False, True])
def test_the_kernel_equals_highs_on_convex_problems(demand):
    for seed in range(120):
        ours, highs = beside_highs(random_problem(seed, demand=demand))
        assert ours.total_cost == pytest.approx(highs.total_cost, abs=1e-6), seed


@pytest.mark.parametrize(
    ("export_adders", "demand", "share"),
    [((0, -0.02), False, 0), ((0.05,), False, 0), ((0, -0.02), True, 1e-4), ((0.05,), True, 5e-3)],
)
def test_the_kernel_matches_the_milp_on_non_convex_problems(export_adders, demand, share):
    for seed in range(40):
        problem = random_problem(
            seed, most=30, lowest_price=-0.2, export_adders=export_adders, demand=demand
        )
        ours, milp = beside_highs(problem)
        assert ours.total_cost <= milp.total_cost + share * abs(milp.saving) + 1e-6, seed


def test_a_batch_gives_each_task_the_very_plan_that_it_gets_alone(monkeypatch):
    kinds = [{}, {}, {"lowest_price": -0.3}, {"demand": True}]
    tasks = [Task.of(random_problem(seed, most=12, **kinds[seed % 4])) for seed in range(200)]
    alone = [task.cheapest_power() for task in tasks]
    left_over = []
    solve_alone = Task.cheapest_power
    monkeypatch.setattr(Task, "cheapest_power", lambda t: left_over.append(t) or solve_alone(t))

    assert all(map(np.array_equal, cheapest_powers(tasks), alone))
    assert {(task.demand is None, task.curves()[2]) for task in left_over} == {
        (True, False),
        (False, True),
    }


def test_months_that_share_one_charge_of_energy_split_it_exactly():
    site = make_site(
        battery={"capacity_kwh": 4, "initial_soc": 1}, tariff={"demand_rate_per_kw": 10}
    )
    start = "2024-01-31T22:00:00Z"
    timeline = stowatt.Timeline(at(start), 60, 3)
    rates = rates_on(timeline, site.tariff, site.zone, {"spot": make_prices([0.1] * 3, start)})
    problem = Problem(site, rates, np.array([9.0, 9, 3]), initial_soc=1, final_soc=0)
    assert least_cost(problem).battery_kw == pytest.approx([-0.5, -0.5, -3])


def test_a_function_that_must_be_thinned_stays_near_the_optimum():
    site = make_site(
        battery={"capacity_kwh": 100, "initial_soc": 0.5, "charge_efficiency": 0.9},
        tariff={"export_price": {"market": "spot"}},
    )
    rng = np.random.default_rng(1)
    count = 3 * nonconvex.MOST_ROWS
    timeline = stowatt.Timeline(at(MONTH_END), 5, count)
    prices = make_prices(rng.uniform(0.1, 0.4, count), MONTH_END, minutes=5)
    rates = rates_on(timeline, site.tariff, site.zone, {"spot": prices})
    problem = Problem(site, rates, rng.normal(0, 2, count), 0.5, 0.5)
    task = Task.of(problem)
    bounds = task.min_kwh, task.max_kwh, task.initial_kwh, task.final_kwh
    thinned_kw = task.power_kw(nonconvex.nonconvex_path(*task.curves()[:2], *bounds))
    assert problem.finish(thinned_kw) == pytest.approx(thinned_kw, abs=1e-6)
    exact = costs_of(problem, least_cost(problem).battery_kw)
    assert costs_of(problem, thinned_kw).saving == pytest.approx(exact.saving, rel=1e-4)


@pytest.mark.parametrize("demand_rate", [0, 5])
def test_no_cycle_is_run_for_nothing(demand_rate):
    site = make_site(
        battery={"initial_soc": 0.5},
        tariff={"export_price": {"market": "spot"}, "demand_rate_per_kw": demand_rate},
    )
    schedule = stowatt.plan(site, make_prices([0.2] * 12), make_load([2] * 12))
    assert schedule.battery_kw.tolist() == [0] * 12


def test_among_equal_prices_the_battery_acts_early():
    schedule = stowatt.plan(
        make_site(battery={"capacity_kwh": 5}), make_prices([1, 1, 2, 2]), make_load([9] * 4)
    )
    assert schedule.battery_kw.tolist() == [5, 0, -5, 0]


def test_the_schedule_names_its_solver():
    def solver(**settings):
        return stowatt.plan(make_site(**settings), make_prices([1, 2]), make_load([1, 1])).solver

    assert solver() == "kernel"
    assert solver(strategy={"name": "optimal", "force_highs": True}) == "highs"
    assert solver(tariff={"minimum_charge": {"amount": 10}}) == "highs"


def python(code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_importing_the_library_loads_no_solver():
    code = "import sys, stowatt, stowatt.groups; print({'numba', 'highspy'} & set(sys.modules))"
    assert python(code) == "set()"


def test_the_kernel_runs_where_no_cache_can_be_written(tmp_path):
    copy = tmp_path / "stowatt"
    shutil.copytree(
        Path(stowatt.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file in a folder's place stops even root, whom permissions do not.
    blocked = copy / "solver" / "__pycache__"
    blocked.touch()
    code = (
        "import numpy; from stowatt.solver.curves import to_power;"
        "print(to_power(numpy.ones(1), 0.5, 1.0), to_power.stats.cache_path)"
    )
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert python(code, PYTHONPATH=str(tmp_path), **folders) == "[2.] None"


def test_after_warming_up_nothing_is_left_to_compile():
    code = """
from numba.extending import is_jitted
from stowatt.problem import reach
from stowatt.solver import batch, convex, curves, nonconvex, peaks, warm
warm.warm_up()
modules = (batch, convex, curves, nonconvex, peaks, reach)
found = (f for module in modules for f in vars(module).values())
cached = [f for f in found if is_jitted(f) and not f.targetoptions.get("no_cpython_wrapper")]
print(len(cached) > 10, [f.__name__ for f in cached if len(f.signatures) != 1])
"""
    assert python(code) == "True []"
