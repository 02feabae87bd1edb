"""Where a site's intervals lie among its group's, whatever its step and horizon."""

import math
from collections.abc import Sequence

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.timeline import Floats, Timeline, to_text
from stowatt.problem import Problem


def group_timeline(problems: Sequence[Problem]) -> Timeline:
    """From the latest start to the latest end, in a step that divides every site's."""
    start = max(problem.timeline.start for problem in problems)
    seconds = 0
    for problem in problems:
        own = problem.timeline
        if own.end <= start or (start - own.start) % 60:
            raise InputError(
                f"site {problem.site.id!r} is planned from {to_text(own.start)} to "
                f"{to_text(own.end)}, which does not fit a group plan from {to_text(start)}"
            )
        seconds = math.gcd(seconds, own.seconds, start - own.start)
    return Timeline.between(start, max(problem.timeline.end for problem in problems), seconds // 60)


class Placement:
    """Carries arrays between one site's timeline and its group's."""

    def __init__(self, problem: Problem, group: Timeline) -> None:
        own = problem.timeline
        holders = (group.starts - own.start) // own.seconds
        self._holders, self._count = holders[holders < own.count], own.count
        self._group_count = group.count

        # Where the load is unknown, and past the site's horizon, its mean stands in for it.
        known = np.ones(own.count, np.bool_) if problem.missing is None else ~problem.missing
        mean_kw = float(problem.load_kw[known].mean()) if known.any() else 0.0
        self.load_kw = self.to_group(np.where(known, problem.load_kw, mean_kw), beyond=mean_kw)

    def to_group(self, values: Floats, beyond: float = 0.0) -> Floats:
        placed = np.empty(self._group_count)
        placed[: len(self._holders)] = values[self._holders]
        placed[len(self._holders) :] = beyond
        return placed

    def sum_of(self, group_values: Floats) -> Floats:
        """For each of the site's intervals, the sum over the group's that it holds."""
        sums = np.bincount(self._holders, group_values[: len(self._holders)], self._count)
        return np.asarray(sums, np.float64)

    def least_of(self, group_values: Floats) -> Floats:
        """Likewise the least; infinite for an interval that is over before the group's begin."""
        least = np.full(self._count, np.inf)
        np.minimum.at(least, self._holders, group_values[: len(self._holders)])
        return least
