"""Telaretti, Ippolito and Dusonchet (2016), Energies 9:12: what its two strategies share."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from stowatt.base.model import Fraction
from stowatt.base.timeline import Floats, Ints
from stowatt.battery import Battery
from stowatt.strategies.days import PRICE_RESOLUTION, Day, DayRule


class Cycle(NamedTuple):
    objective: float
    """Equation 11 or 12, per kWh of capacity."""
    depth: float
    """As a share of the capacity."""
    charging: Ints
    discharging: Ints
    """The day's intervals, as many for each."""


class Spread(NamedTuple):
    per_kwh: float
    """The bracket of equation 11: what a stored kWh earns, after losses."""
    charging: Ints
    discharging: Ints


class SpreadRule(DayRule):
    """Cycle once a day, once in each half of it, or not at all: equations 11 to 14.

    A cycle lasts the fewest whole intervals that store its depth at the rated power, and runs at
    constant power. It charges before it discharges, and a half-daily one keeps to its half.
    """

    grant: Fraction = 0.0
    """The share of the battery's cost that is subsidised, and left out of the wear term."""

    @abstractmethod
    def depth_shares(self) -> Floats:
        """The depths to try, as shares of the deepest."""

    @abstractmethod
    def widest(self, cost: Floats, income: Floats, count: int) -> Spread:
        """The best `count` intervals to store a kWh in, and `count` later ones to give it up."""

    def day_kw(self, day: Day, battery: Battery) -> Floats:
        stored_kwh = np.zeros(len(day.prices))
        for cycle in self.cycles(day, battery):
            step_kwh = cycle.depth * battery.capacity_kwh / len(cycle.charging)
            stored_kwh[cycle.charging], stored_kwh[cycle.discharging] = step_kwh, -step_kwh
        return battery.power_for(stored_kwh, day.hours)

    def cycles(self, day: Day, battery: Battery) -> list[Cycle]:
        """The day's cycles, with the values of their objective."""
        length = len(day.prices)
        power_kw = min(battery.charge_kw, battery.discharge_kw)  # Both halves take as long.
        per_step = power_kw * day.hours * battery.charge_efficiency / battery.capacity_kwh
        deepest = min(battery.max_soc - battery.floor_soc, length // 2 * per_step)
        if deepest == 0:
            return []
        depths = deepest * self.depth_shares()
        counts = np.ceil(depths / per_step * (1 - 1e-9)).astype(np.int64)
        wears = (1 - self.grant) * _wear_per_kwh_cycled(battery, depths)
        choices = list(zip(depths.tolist(), counts.tolist(), wears.tolist(), strict=True))
        cost = day.prices / battery.charge_efficiency
        income = day.prices * battery.discharge_efficiency

        def best(first: int, stop: int) -> list[Cycle]:
            eligible: list[Cycle] = []
            to_beat = PRICE_RESOLUTION
            for depth, count, wear in choices:
                if 2 * count <= stop - first:
                    gain, low, high = self.widest(cost[first:stop], income[first:stop], count)
                    if (objective := depth * gain - wear) > to_beat:
                        eligible = [Cycle(objective, depth, first + low, first + high)]
                        to_beat = objective
            return eligible

        halves, daily = best(0, day.noon) + best(day.noon, length), best(0, length)
        return halves if _total(halves) >= _total(daily) - PRICE_RESOLUTION else daily


def _total(cycles: list[Cycle]) -> float:
    return sum(cycle.objective for cycle in cycles)


def _wear_per_kwh_cycled(battery: Battery, depths: Floats) -> Floats:
    """Equation 9. A wear cost that the site states, or one without a cycle life, is level."""
    full_cycles = battery.full_cycles(depths)
    derived = battery.wear_cost_per_kwh is None and not np.isnan(full_cycles).any()
    if derived and battery.capital_cost is not None:
        return battery.capital_cost / battery.capacity_kwh / full_cycles
    return np.full(len(depths), battery.wear_per_kwh * battery.discharge_efficiency)
