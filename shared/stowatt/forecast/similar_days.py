"""The past days that were most like today so far, and what the load did next on each.

A forecast is a mean, so it is smoother than any real day and half-way between a busy one and an
idle one. A peak target needs real days, with their spikes and their early closings.
"""

import math
from typing import NamedTuple

import numpy as np

from stowatt.base.jit import compiled
from stowatt.base.timeline import Floats, Ints

MOST_DAYS = 8
HOURS_AHEAD = 8

_MEMORY_HOURS = 5.0
"""How far back two days are compared: the weight of a difference falls by 1/e in this time."""

_GAP_MEMORY_HOURS = 0.25
_GAP_KEPT = 0.6
_GAP_FADE_HOURS = 2.0
"""A day is moved by most of its latest gap to today, and returns to its own course in this time."""

_MISMATCH_MARGIN = 0.15
"""A day is raised by this share of its mismatch, since a day like no other may go higher."""


class Days(NamedTuple):
    """Past days, today and tomorrow, end to end by the wall clock."""

    load_kw: Floats
    """The usual load stands in where none was measured."""
    usual_kw: Floats
    slots: int
    """How many entries make a day."""
    days_ago: Ints
    """The days that were measured, and that have a day before them here."""


@compiled
def similar_days(days: Days, now: int, count: int) -> Floats:
    """A row for each similar day, with its `count` loads from the time of day of entry `now`.

    Days are alike if their last hours were, and if their usual load for the next hours is.
    """
    load_kw, usual_kw, slots, days_ago = days
    hours, candidates = 24 / slots, len(days_ago)
    pace, gap_pace = 1 - math.exp(-hours / _MEMORY_HOURS), 1 - math.exp(-hours / _GAP_MEMORY_HOURS)
    gaps_kw, mismatches_kw, distances = np.empty((3, candidates))
    for day in range(candidates):
        lag, gap_kw, behind, ahead = days_ago[day] * slots, 0.0, 0.0, 0.0
        for t in range(now - slots, now):
            apart_kw = load_kw[t] - load_kw[t - lag]
            gap_kw += gap_pace * (apart_kw - gap_kw)
            behind += pace * (apart_kw * apart_kw - behind)
        for t in range(now, now + count):
            ahead += (usual_kw[t] - usual_kw[t - lag]) ** 2.0 / count
        gaps_kw[day], mismatches_kw[day], distances[day] = gap_kw, math.sqrt(behind), behind + ahead

    # In a short history, only the nearer half can be called similar.
    rows_kw = np.empty((min(MOST_DAYS, candidates, max(candidates // 2, 2)), count))
    for row in range(len(rows_kw)):
        day = 0
        for other in range(candidates):
            day = other if distances[other] < distances[day] else day
        distances[day], kept = np.inf, _GAP_KEPT
        for t in range(count):
            shift_kw = kept * gaps_kw[day] + (1 - kept) * _MISMATCH_MARGIN * mismatches_kw[day]
            rows_kw[row, t] = load_kw[now + t - days_ago[day] * slots] + shift_kw
            kept *= math.exp(-hours / _GAP_FADE_HOURS)
    return rows_kw
