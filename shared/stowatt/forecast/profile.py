"""The compiled loops that learn a site's week from a table of its past days.

A table has a row for each day, oldest first, and a column for each time of day. NaN is a gap.
"""

import math

import numpy as np

from stowatt.base.jit import compiled, greater, lesser
from stowatt.base.timeline import Floats, Ints

HALF_LIFE_DAYS = 10.0
ODD_DAY = 1.5
"""A day that strays more than this many times as far as the median day counts for less."""

_WEEK = 7
_SATURDAY = 5
_ACROSS_THE_WEEKEND = 0.25
_UNLIKE = 1e-3
_TRACE = 1e-6
"""The weight of the overall mean, which stands in at a time of day that was never seen."""


@compiled
def tabulate(
    load_kw: Floats, day: Ints, slot: Ints, days: int, slots: int
) -> tuple[Floats, Floats, float]:
    """The table, each column's highest load, and the lowest of all. Each is ∞ if there is none."""
    table, highest_kw, lowest_kw = np.empty((days, slots)), np.empty(slots), np.inf
    for column in range(slots):
        highest_kw[column] = -np.inf
        for row in range(days):
            table[row, column] = np.nan
    for t in range(len(load_kw)):
        if not math.isnan(load_kw[t]):
            table[day[t], slot[t]] = load_kw[t]
            highest_kw[slot[t]] = greater(highest_kw[slot[t]], load_kw[t])
            lowest_kw = lesser(lowest_kw, load_kw[t])
    for column in range(slots):
        highest_kw[column] = np.inf if highest_kw[column] == -np.inf else highest_kw[column]
    return table, highest_kw, lowest_kw


def learn_week(table: Floats, kinds: Ints, smoothing: int) -> tuple[Floats, Floats, Floats]:
    """Each weekday's usual load, its spread downwards and upwards, and the table's surprises.

    A surprise is a load less the usual one as the other days alone give it. A spread is the root
    of twice the mean squared surprise on that side, over `smoothing` more columns either way.
    """
    # Plain Python, since numba optimises a loop once more for each compiled function above it.
    likeness = _likeness(table, kinds)
    weights = 0.5 ** (np.arange(len(table) - 1, -1, -1) / HALF_LIFE_DAYS)
    weighing = (kinds, likeness, weights)
    _discount_odd_days(_surprises(table, kinds, weights, *_weigh(table, *weighing)), weights)
    sums, counts = _weigh(table, *weighing)
    surprises = _surprises(table, kinds, weights, sums, counts)

    spreads = np.empty((2, *sums.shape))
    for side, outwards in enumerate((np.minimum(surprises, 0.0), np.maximum(surprises, 0.0))):
        _fill_spread(spreads[side], *_weigh(outwards * outwards, *weighing), smoothing)
    return sums / counts, spreads, surprises


@compiled
def _fill_spread(spread: Floats, squares: Floats, counts: Floats, smoothing: int) -> None:
    slots = spread.shape[1]
    for kind in range(_WEEK):
        for slot in range(slots):
            total = count = 0.0
            for near in range(slot - smoothing, slot + smoothing + 1):
                near = near - slots if near >= slots else near  # A negative one wraps anyway.
                total += squares[kind, near]
                count += counts[kind, near]
            spread[kind, slot] = math.sqrt(2 * total / count)


@compiled
def _likeness(table: Floats, kinds: Ints) -> Floats:
    """How much each weekday says about each other, by how far apart such days have been.

    Until some weekday has been seen twice, Saturday and Sunday are one sort and the rest another.
    """
    apart, counts = np.zeros((_WEEK, _WEEK)), np.zeros((_WEEK, _WEEK))
    alike = alike_count = 0.0
    for one in range(table.shape[0]):
        for other in range(one):
            distance = count = 0.0
            # Every other column: this is the costliest loop, and neighbours say the same.
            for slot in range(one % 2, table.shape[1], 2):
                gap = abs(table[one, slot] - table[other, slot])
                if not math.isnan(gap):
                    distance += gap
                    count += 1
            low, high = min(kinds[one], kinds[other]), max(kinds[one], kinds[other])
            apart[low, high] += distance
            counts[low, high] += count
            if low == high:
                alike += distance
                alike_count += count

    likeness = np.empty((_WEEK, _WEEK))
    for high in range(_WEEK):
        for low in range(high + 1):
            across = low < _SATURDAY <= high
            share = _UNLIKE if across else 1.0
            if low < high and alike_count > 0 and apart[low, high] > 0:
                ratio = lesser(alike / alike_count * counts[low, high] / apart[low, high], 1.0)
                share = greater(ratio**4.0 * (_ACROSS_THE_WEEKEND if across else 1.0), _UNLIKE)
            likeness[low, high] = likeness[high, low] = share
    return likeness


@compiled
def _weigh(table: Floats, kinds: Ints, likeness: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """For each weekday and column, the weighted sum of the table and the sum of the weights."""
    days, slots = table.shape
    own_sums, own_counts = np.zeros((_WEEK, slots)), np.zeros((_WEEK, slots))
    total = count = 0.0
    for day in range(days):
        kind, weight = kinds[day], weights[day]
        for slot in range(slots):
            if not math.isnan(table[day, slot]):
                own_sums[kind, slot] += weight * table[day, slot]
                own_counts[kind, slot] += weight
                total += table[day, slot]
                count += 1

    sums, counts = np.empty((_WEEK, slots)), np.empty((_WEEK, slots))
    for kind in range(_WEEK):
        for slot in range(slots):
            sums[kind, slot], counts[kind, slot] = _TRACE * total / count, _TRACE
        for other in range(_WEEK):
            share = likeness[kind, other]
            for slot in range(slots):
                sums[kind, slot] += share * own_sums[other, slot]
                counts[kind, slot] += share * own_counts[other, slot]
    return sums, counts


@compiled
def _surprises(table: Floats, kinds: Ints, weights: Floats, sums: Floats, counts: Floats) -> Floats:
    days, slots = table.shape
    surprises = np.empty((days, slots))
    for day in range(days):
        kind, weight = kinds[day], weights[day]
        for slot in range(slots):
            load = table[day, slot]
            others = (sums[kind, slot] - weight * load) / (counts[kind, slot] - weight)
            surprises[day, slot] = load - others
    return surprises


@compiled
def _discount_odd_days(surprises: Floats, weights: Floats) -> None:
    """A closure or an outage that no calendar names must not become the usual."""
    days, slots = surprises.shape
    strayed, seen = np.empty(days), 0
    for day in range(days):
        strayed[day] = 0.0
        for slot in range(slots):
            if not math.isnan(surprises[day, slot]):
                strayed[day] += abs(surprises[day, slot])
        seen += strayed[day] > 0
    median = 0.0
    for day in range(days):
        further = 0
        for other in range(days):
            further += strayed[other] >= strayed[day]
        if 2 * further >= seen:
            median = greater(median, strayed[day])
    for day in range(days):
        if strayed[day] > ODD_DAY * median:
            weights[day] *= greater((ODD_DAY * median / strayed[day]) ** 2.0, _UNLIKE)
