"""Serving the site's own load, and nothing beyond it."""

from dataclasses import replace

import numpy as np

from stowatt.base.timeline import Bools, Floats
from stowatt.problem import Problem
from stowatt.problem.check import TOLERANCE


def without_export(problem: Problem, where: Bools | bool = True) -> Problem:
    """The same problem, except that the battery may not export."""
    limit_kw = np.inf if problem.export_limit_kw is None else problem.export_limit_kw
    return replace(problem, export_limit_kw=np.where(where, 0.0, limit_kw))


def balances_load(problem: Problem, battery_kw: Floats) -> Bools:
    """Where `battery_kw` brings the grid flow as near to zero as the battery can.

    A band of zero is safe only there. Elsewhere it would undo a reserve or a recovery.
    """
    battery, hours = problem.battery, problem.timeline.hours
    soc = battery.soc_path(problem.initial_soc, battery_kw, hours)
    slack_kw, grid_kw = TOLERANCE * battery.power_kw, problem.load_kw + battery_kw
    rated_kw = np.where(battery_kw > 0, battery.charge_kw, battery.discharge_kw)
    flat_out = np.abs(battery_kw) >= rated_kw - slack_kw
    spent = (battery_kw <= 0) & (flat_out | (soc <= battery.floor_soc + TOLERANCE))
    sated = (battery_kw >= 0) & (flat_out | (soc >= battery.max_soc - TOLERANCE))
    return (spent | (grid_kw <= slack_kw)) & (sated | (grid_kw >= -slack_kw))
