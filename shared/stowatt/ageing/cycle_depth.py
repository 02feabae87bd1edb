"""Deep cycles wear the battery more than shallow ones."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import rainflow

from stowatt.ageing import Ageing, AgeingModel, Duty

if TYPE_CHECKING:
    from stowatt.battery import Battery

MOST_OPEN_SWINGS = 128
"""Bounds the memory. Only this many swings in a row, each inside the last, could reach it."""


class CycleDepth(AgeingModel):
    """Rainflow counting (ASTM E1049) against the cycles to failure of Telaretti (2016).

    A cycle of depth d uses 1 / N(d) of the life. A swing that no later one has closed counts as
    half a cycle for now; the memory holds the turning points of those swings.
    """

    def advance(self, duty: Duty, before: Ageing) -> tuple[float, tuple[float, ...]]:
        points = [*before.memory, *duty.soc.tolist()]
        depths, counts, halves = [], [], []
        for depth, _, count, first, last in rainflow.extract_cycles(points):
            depths.append(depth)
            counts.append(count)
            if count < 1:
                halves.append((points[first], points[last]))
        # The open swings were counted last time, and have just been counted again.
        for start, end in pairwise(before.memory):
            depths.append(abs(end - start))
            counts.append(-0.5)
        full_cycles = np.multiply(depths, counts)
        used = float((full_cycles / duty.battery.full_cycles(np.array(depths))).sum())
        return before.life_used + used, _still_open(halves)

    def objection(self, battery: "Battery") -> str | None:
        if not battery.cycle_life_by_depth:
            return "it needs `cycle_life_by_depth`, or a `preset` that has it"
        return None


def _still_open(halves: list[tuple[float, float]]) -> tuple[float, ...]:
    """The turning points of the last swings that keep shrinking. Earlier ones are final."""
    points: list[float] = []
    inner_depth = -1.0
    for start, end in reversed(halves[-MOST_OPEN_SWINGS:]):
        if abs(end - start) <= inner_depth:
            break
        points[-1:] = end, start
        inner_depth = abs(end - start)
    return tuple(reversed(points))
