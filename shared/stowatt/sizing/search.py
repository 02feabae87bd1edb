"""Look for the best capacity and power with few trials, since each may be a year's simulation."""

from collections.abc import Callable
from typing import NamedTuple

_DURATIONS_HOURS = (0.5, 1, 2, 4, 8)
_SHIFTING_HOURS = 4
_RUNGS = (1 / 256, 1 / 64, 1 / 16, 1 / 4, 1)
_STEPS = (2.0, 1.4, 1.15, 1.05, 1.015)
_MOVES = ((1, 1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1))
_CURVE = (0.25, 0.5, 1.5, 2, 3)


class Size(NamedTuple):
    capacity_kwh: float
    power_kw: float


def rounded(value: float) -> float:
    """To three significant digits, which is finer than batteries are sold."""
    return float(f"{value:.3g}")


def search(
    worth: Callable[[Size], float],
    most: Size,
    progress: Callable[[float], None] = lambda _: None,
    *,
    roughly: bool = False,
) -> Size:
    """The size up to `most` that is worth most, of those tried.

    A tiny battery shows which duration earns most at first. A ladder of sizes at that duration
    finds one hill. Under a heuristic there may be another, of large batteries that shift energy
    for hours, so a second ladder looks there. Ever smaller steps then climb the higher hill;
    `roughly` leaves out the last two.
    """
    tried: dict[Size, float] = {}
    least = Size(most.capacity_kwh / 1024, most.power_kw / 1024)

    def trial(capacity_kwh: float, power_kw: float) -> Size:
        size = Size(
            min(rounded(max(capacity_kwh, least.capacity_kwh)), most.capacity_kwh),
            min(rounded(max(power_kw, least.power_kw)), most.power_kw),
        )
        if size not in tried:
            tried[size] = worth(size)
        return size

    def best() -> Size:
        return max(tried, key=tried.__getitem__)

    steps = _STEPS[:-2] if roughly else _STEPS
    stages = len(steps) + 3
    tiny_kwh = most.capacity_kwh * _RUNGS[0]
    for hours in _DURATIONS_HOURS:
        trial(tiny_kwh, tiny_kwh / hours)
    progress(1 / stages)
    for hours in (best().capacity_kwh / best().power_kw, _SHIFTING_HOURS):
        top_kwh = min(most.capacity_kwh, most.power_kw * hours)
        for rung in _RUNGS:
            latest = trial(top_kwh * rung, top_kwh * rung / hours)
            # The largest batteries are the slowest to plan.
            if rung == _RUNGS[-2] and tried[latest] < 0 < tried[best()]:
                break
    progress(2 / stages)
    if tried[best()] <= 0:
        return best()

    for stage, step in enumerate(steps, start=3):
        centre = None
        while centre != best():
            centre = best()
            for more_kwh, more_kw in _MOVES:
                trial(centre.capacity_kwh * step**more_kwh, centre.power_kw * step**more_kw)
                if centre != best():
                    break
        progress(stage / stages)
    # Sizes of the same duration on both sides, so that the cost can be drawn as a curve.
    centre = best()
    room = min(most.capacity_kwh / centre.capacity_kwh, most.power_kw / centre.power_kw)
    for scale in (min(scale, room) for scale in _CURVE):
        trial(centre.capacity_kwh * scale, centre.power_kw * scale)
    return best()
