"""Compile the whole kernel ahead of need."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.timeline import Timeline
from stowatt.battery import Battery
from stowatt.problem import Problem
from stowatt.problem.check import check_schedule
from stowatt.site import Site
from stowatt.solver import least_cost
from stowatt.solver.batch import cheapest_powers
from stowatt.solver.coupled_path import coupled_plan
from stowatt.solver.curves import convex_cover, curves_of
from stowatt.solver.kernel import Task
from stowatt.solver.peaks import peak_path
from stowatt.tariffs import rates_on


def warm_up() -> None:
    """For an image's build or a service's start: the first negative price then stalls nothing."""
    site = Site.model_validate(
        {
            "id": "warm-up",
            "timezone": "UTC",
            "battery": {"capacity_kwh": 10, "power_kw": 5},
            "grid": {"import_limit_kw": 4},
            "tariff": {"currency": "EUR", "import_price": -1, "demand_rate_per_kw": 0.1},
        }
    )
    rates = rates_on(Timeline(0, 60, 3), site.tariff, ZoneInfo("UTC"), {})
    problem = Problem(site, rates, np.array([1.0, 5.0, 1.0]), initial_soc=0.5, final_soc=0.5)
    check_schedule(problem, problem.fit(least_cost(problem).battery_kw))

    # The passes that the plan above may have had no need of.
    task = Task.of(problem)
    task.cheapest_steps(search=False)
    plain = task._replace(buy=task.sell, demand=None)
    plain.cheapest_steps()
    cheapest_powers([plain, plain])
    knots, slopes, _ = curves_of(task.terms())
    convex_cover(knots, slopes, np.zeros(3))
    assert task.demand is not None
    gains = task.charge_gain, task.discharge_gain
    peak_path(knots, slopes, *task.ends(), task.load_kw, *gains, *task.demand)

    # Every pass of the coupled limits: a grid of charges, and the search for the cycles' price.
    limits = {"charge_taper": [{"above_soc": 0.5, "power_kw": 1}], "max_cycles_per_day": 0.1}
    battery = Battery.model_validate({"capacity_kwh": 10, "power_kw": 5, **limits})
    site = site.model_copy(update={"battery": battery})
    coupled_plan(replace(problem, site=site, rates=replace(rates, demand=())))
