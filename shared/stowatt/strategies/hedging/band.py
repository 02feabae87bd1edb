"""A forecast's band on a plan's timeline, and the band on the grid flow that a plan hands on."""

from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.problem import Problem
from stowatt.problem.check import TOLERANCE
from stowatt.problem.forecast import Forecast, values_on


class Band(NamedTuple):
    low_kw: Floats
    high_kw: Floats
    similar_kw: Floats | None = None
    """A row for each similar day, with its load in the plan's first intervals."""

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
        edges_kw = np.fmin(low_kw, problem.load_kw), np.fmax(high_kw, problem.load_kw)
        return cls(*edges_kw, _similar_kw(problem, forecast))


def _similar_kw(problem: Problem, forecast: Forecast) -> Floats | None:
    """None if the forecast has no similar days, or they ended before the plan begins."""
    if (deviations_kw := forecast.similar_days_kw) is None:
        return None
    timeline, given_on = problem.timeline, forecast.timeline
    if (timeline.start, timeline.minutes) != (given_on.start, given_on.minutes):
        columns = np.maximum(timeline.starts - given_on.start, 0) // given_on.seconds
        deviations_kw = deviations_kw.take(columns[columns < deviations_kw.shape[1]], axis=1)
    count = min(deviations_kw.shape[1], timeline.count)
    return problem.load_kw[:count] + deviations_kw[:, :count] if count else None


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
