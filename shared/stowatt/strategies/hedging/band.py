"""A forecast's band on a plan's timeline, and the band on the grid flow that a plan hands on."""

from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.problem import Problem
from stowatt.problem.check import TOLERANCE
from stowatt.problem.forecast import values_on


class Band(NamedTuple):
    low_kw: Floats
    high_kw: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Band | None":
        """None if the load is known, or its forecast is to be taken at its word."""
        forecast, timeline = problem.forecast, problem.timeline
        if forecast is None or (forecast.low_kw is None and forecast.high_kw is None):
            return None
        low_kw, high_kw = (
            problem.load_kw if edge_kw is None else values_on(timeline, forecast.timeline, edge_kw)
            for edge_kw in (forecast.low_kw, forecast.high_kw)
        )
        return cls(np.fmin(low_kw, problem.load_kw), np.fmax(high_kw, problem.load_kw))


def following(problem: Problem, battery_kw: Floats) -> tuple[Floats, Floats]:
    """The floor and the cap that keep the real grid flow on the plan's side of zero.

    A plan that imports has found nothing worth exporting, and one that exports has found nothing
    worth importing. One that does neither has the battery follow the load.
    """
    rates, slack_kw = problem.rates, TOLERANCE * problem.battery.power_kw
    grid_kw, bends = problem.load_kw + battery_kw, rates.export_per_kwh < rates.import_per_kwh
    return (
        np.where(bends & (grid_kw >= -slack_kw), 0.0, -np.inf),
        np.where(bends & (grid_kw <= slack_kw), 0.0, np.inf),
    )
