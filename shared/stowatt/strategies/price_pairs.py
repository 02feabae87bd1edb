"""Telaretti, Riva Sanseverino, Ippolito, Favuzza and Zizzo (2015), Intell. Ind. Syst. 1:233."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stowatt.base.model import NonNegative
from stowatt.base.timeline import Floats
from stowatt.battery import Battery
from stowatt.strategies.days import PRICE_RESOLUTION, Day, DayRule


class _Run(NamedTuple):
    """Consecutive intervals on one side of the daily mean, and their most extreme hourly price."""

    first: int
    stop: int
    price: float


_Pair = tuple[_Run, _Run]
"""A minimum and a later maximum."""


class PricePairs(DayRule):
    """Pair each day's price minima with its maxima, and cycle once for each pair that pays.

    The four stages of Telaretti (2015), with equations 7 and 8. The paper moves the usable energy
    in one hour. Where that takes longer, a cycle spreads over the cheapest and the dearest
    intervals around its pair, for as long as they satisfy equation 7. At a finer step the pairs
    are found on hourly means. As in the paper, wear is ignored.
    """

    margin_per_kwh: NonNegative = 0.0
    """What a delivered kWh must earn after losses. Set it to the wear cost to allow for wear."""

    def day_kw(self, day: Day, battery: Battery) -> Floats:
        stored_kwh = np.zeros(len(day.prices))
        pairs = self._pairs(_extremes(day), battery)
        edges = [0, *(low.first for low, _ in pairs[1:]), len(day.prices)]
        for (low, _), (first, stop) in zip(pairs, pairwise(edges), strict=False):
            cheapest = first + np.argsort(day.prices[first : low.stop], kind="stable")
            dearest = low.stop + np.argsort(-day.prices[low.stop : stop], kind="stable")
            stored_kwh[cheapest], stored_kwh[dearest] = self._cycle_kwh(
                day.prices[cheapest], day.prices[dearest], battery, day.hours
            )
        return battery.power_for(stored_kwh, day.hours)

    def _pairs(self, couples: list[_Pair], battery: Battery) -> list[_Pair]:
        """Stages 2 to 4. A couple that does not pay stays potential, and may join a later one."""
        active: list[_Pair] = []
        first_potential = 0
        for last in range(len(couples)):
            low, high = _widest(couples[first_potential : last + 1])
            if self._gain(low.price, high.price, battery) > 0:
                active.append((low, high))
                first_potential = last + 1
        return [_widest(couples)] if len(active) == 1 else active

    def _gain(self, low: Floats | float, high: Floats | float, battery: Battery) -> Floats | float:
        """Positive where equation 7 holds, with μ the round trip."""
        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        return round_trip * (high - self.margin_per_kwh) - low - PRICE_RESOLUTION

    def _cycle_kwh(
        self, rising: Floats, falling: Floats, battery: Battery, hours: float
    ) -> tuple[Floats, Floats]:
        """The energy stored at each of the rising prices, and given up at each falling one."""
        in_kwh = battery.charge_kw * hours * battery.charge_efficiency
        out_kwh = battery.discharge_kw * hours / battery.discharge_efficiency
        before_in, before_out = np.arange(len(rising)) * in_kwh, np.arange(len(falling)) * out_kwh
        # For each charging interval, the energy that could be sold for more than it costs.
        gains = self._gain(rising[:, None], falling, battery)
        sellable_kwh = np.count_nonzero(np.greater(gains, 0), axis=1) * out_kwh
        paying_kwh = np.clip(sellable_kwh - before_in, 0, in_kwh).sum()
        cycle_kwh = min(paying_kwh, (battery.max_soc - battery.floor_soc) * battery.capacity_kwh)
        return (
            np.clip(cycle_kwh - before_in, 0, in_kwh),
            -np.clip(cycle_kwh - before_out, 0, out_kwh),
        )


def _extremes(day: Day) -> list[_Pair]:
    """Stage 1: each run of hours below the daily mean, with the run above it that follows."""
    hour = (np.arange(len(day.prices)) * day.hours + 1e-6).astype(np.int64)
    hourly = np.bincount(hour, day.prices)[hour] / np.bincount(hour)[hour]
    above = hourly > day.prices.mean() + PRICE_RESOLUTION
    edges = [0, *(np.flatnonzero(above[1:] != above[:-1]) + 1).tolist(), len(above)]
    runs = [
        _Run(first, stop, (max if above[first] else min)(hourly[first:stop].tolist()))
        for first, stop in pairwise(edges)
    ][int(above[0]) :]
    return list(zip(runs[::2], runs[1::2], strict=False))


def _widest(couples: list[_Pair]) -> _Pair:
    """Equation 8: the largest gap between a minimum and a maximum that comes after it."""
    return max(
        ((low, high) for index, (low, _) in enumerate(couples) for _, high in couples[index:]),
        key=lambda pair: pair[1].price - pair[0].price,
    )
