"""Share the current interval's limits again, from what the sites measure now."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from stowatt.battery import Battery
from stowatt.control import Measurement, Target, step
from stowatt.problem.share import Share
from stowatt.site import Grid, Pv


class Standing(NamedTuple):
    """The grid flow that a site is heading for, and the range in which its battery can hold it."""

    grid_kw: float
    least_kw: float
    most_kw: float

    @classmethod
    def of(
        cls,
        target: Target,
        measured: Measurement,
        battery: Battery,
        grid: Grid,
        seconds: float,
        pv: Pv | None = None,
    ) -> "Standing":
        """From the arguments of a control step; `seconds` is the time until the next sharing."""
        load_kw = target.load_kw if measured.load_kw is None else measured.load_kw
        targets = target, Target(-battery.discharge_kw, load_kw), Target(battery.charge_kw, load_kw)
        powers_kw = (step(each, measured, battery, grid, seconds, pv) for each in targets)
        heading_kw, *ends_kw = (load_kw + kw + battery.running_kw(kw) for kw in powers_kw)
        return cls(heading_kw, min(heading_kw, *ends_kw), max(heading_kw, *ends_kw))

    @classmethod
    def fixed(cls, grid_kw: float) -> "Standing":
        """A site that cannot be moved: it has no battery, or its device does not answer."""
        return cls(grid_kw, grid_kw, grid_kw)


def reshare(
    standings: Sequence[Standing], import_limit_kw: float = inf, export_limit_kw: float = inf
) -> list[Share]:
    """A share for each site that its battery can hold. They add up to the limits if any can.

    What one site cannot cover is taken from the others, each in proportion to what it can still
    give. Spare room is shared equally.
    """
    flows_kw = [standing.grid_kw for standing in standings]
    total_kw = sum(flows_kw)
    held_kw = min(max(total_kw, -export_limit_kw), import_limit_kw)
    if held_kw != total_kw:
        rooms_kw = [
            (standing.least_kw if held_kw < total_kw else standing.most_kw) - standing.grid_kw
            for standing in standings
        ]
        room_kw = sum(rooms_kw)
        used = min((held_kw - total_kw) / room_kw, 1.0) if room_kw else 0.0
        flows_kw = [flow + used * room for flow, room in zip(flows_kw, rooms_kw, strict=True)]
        total_kw = sum(flows_kw)
    below_kw, above_kw = max(export_limit_kw + total_kw, 0), max(import_limit_kw - total_kw, 0)
    count = len(standings)
    return [Share(flow - below_kw / count, flow + above_kw / count) for flow in flows_kw]
