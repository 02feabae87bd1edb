"""Tell a longer step from a gap, in times that do not say how long their intervals last."""

import numpy as np

from stowatt.base.timeline import HOUR, Ints

# How many equal, longer distances in a row show a step of their own, and not lost readings.
_RUN_AT_AN_END, _RUN_INSIDE = 2, 12


def step_lengths(distances: Ints, step: int) -> Ints:
    """The seconds that each interval lasts, given the distances between starts and the shortest."""
    count = len(distances)
    seconds = np.full(count + 1, step)
    for longer in np.unique(distances[(distances > step) & (HOUR % distances == 0)]):
        fits = np.concatenate(([False], distances % longer == 0, [False]))
        first, last = np.flatnonzero(np.diff(fits)).reshape(-1, 2).T
        equal_before = np.append(0, np.cumsum(distances == longer))
        equal = equal_before[last] - equal_before[first]
        needed = np.where((first == 0) | (last == count), _RUN_AT_AN_END, _RUN_INSIDE)
        runs = (equal >= needed) & (2 * equal >= last - first)
        for start, end in zip(first[runs], last[runs], strict=True):
            closes_the_run = end == count or distances[end] > longer
            seconds[start : end + closes_the_run] = longer
    return seconds
