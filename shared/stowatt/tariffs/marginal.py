"""What one more kW of a month's demand will cost, in that month and in all that look back on it."""

from collections.abc import Iterator, Mapping
from datetime import date
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from stowatt.base.timeline import Timeline
from stowatt.tariffs.cycle import months_later
from stowatt.tariffs.demand import DemandCharge, reaches
from stowatt.tariffs.demand_layout import demand_charges
from stowatt.tariffs.layout import Layout
from stowatt.tariffs.model import Tariff

STEP_MARGIN = 0.01
"""A rolling plan keeps this share below a step, because no control loop is exact."""

_NEAR_STEP = 0.1
"""A step's amount is spread over at least this share of the demand at which it begins."""

_FAR_KW = 1e7
_NO_INTERVALS = Timeline(0, 60, 0)


class Level(NamedTuple):
    """Demand above `kw` costs this much more per kW."""

    kw: float
    rate_per_kw: float


class Prospect(NamedTuple):
    """The demand of a month or year by the end of a plan."""

    so_far_kw: float
    least_kw: float
    """If the battery could discharge at full power throughout."""
    resting_kw: float


def levels_of(
    charge: DemandCharge,
    later: tuple[DemandCharge, ...],
    peaks_kw: Mapping[str, float],
    prospect: Prospect,
    usual_kw: float,
) -> list[Level]:
    """From the lowest up.

    A later month is expected to reach its demand of a year before, or else `usual_kw`.
    """
    expected_kw = {**charge.with_stated(peaks_kw), charge.key: prospect.so_far_kw}
    rates: dict[float, float] = {}
    for month in (charge, *later):
        if month is not charge:
            year_before = f"{int(month.key[:4]) - 1:04}{month.key[4:]}"
            expected_kw[month.key] = expected_kw.get(year_before, usual_kw)
        for kw, rate in _levels_in(month, charge.key, expected_kw, prospect):
            rates[round(kw, 6)] = rates.get(round(kw, 6), 0.0) + rate
    return [Level(max(kw, prospect.so_far_kw), rate) for kw, rate in sorted(rates.items()) if rate]


def _levels_in(
    month: DemandCharge, key: str, peaks_kw: dict[str, float], prospect: Prospect
) -> Iterator[Level]:
    """A month's billed demand is flat in the demand under `key` at first, and then a line."""
    billed_kw = month.billed_kw(peaks_kw)
    far, farther = (month.billed_kw(peaks_kw | {key: kw}) for kw in (_FAR_KW, 2 * _FAR_KW))
    if not (slope := (farther - far) / _FAR_KW):
        return

    def demand_for(kw: float) -> float:
        return _FAR_KW - (far - max(kw, billed_kw)) / slope

    passed = sum(change for above_kw, change in month.steps if above_kw <= billed_kw)
    yield Level(demand_for(billed_kw), slope * (month.rate_per_kw + passed))
    for above_kw, change in month.steps:
        if above_kw > billed_kw and change > 0:
            yield Level(demand_for(above_kw), slope * change)
    for from_kw, amount in month.jumps:
        if not (reaches(billed_kw, from_kw) or reaches(prospect.least_kw, demand_for(from_kw))):
            below_kw = demand_for(from_kw * (1 - STEP_MARGIN))
            yield Level(
                below_kw, amount / max(prospect.resting_kw - below_kw, _NEAR_STEP * from_kw)
            )


def months_remembered(tariff: Tariff) -> int:
    """For how many later months a month's demand can count."""
    ratchets = (one.ratchet.lookback_months for one in tariff.versions if one.ratchet)
    means = (charge.mean_of_months - 1 for one in tariff.versions for charge in one.demand_charges)
    return max((0, *ratchets, *means))


@lru_cache(maxsize=256)
def later_charges(
    tariff: Tariff, zone: ZoneInfo, key: str, end_day: date
) -> tuple[DemandCharge, ...]:
    """The charges from `end_day` on that look back on the demand under `key`."""
    layout = Layout(_NO_INTERVALS, tariff, zone, 60)
    days = (months_later(end_day, count) for count in range(months_remembered(tariff)))
    months = (layout.month(day) for day in days if day < (tariff.valid_to or date.max))
    charges = (charge for month in months for charge in demand_charges(month, yearly=False))
    return tuple(charge for charge in charges if key in charge.remembers)


def fewest(levels: list[Level], most: int) -> list[Level]:
    """Merge neighbours, the closest first. A pair costs what it did above the higher of the two."""
    levels = list(levels)
    while len(levels) > most:
        index = min(range(len(levels) - 1), key=lambda i: levels[i + 1].kw - levels[i].kw)
        low, high = levels[index : index + 2]
        rate = low.rate_per_kw + high.rate_per_kw
        kw = (low.kw * low.rate_per_kw + high.kw * high.rate_per_kw) / rate
        levels[index : index + 2] = [Level(kw, rate)]
    return levels
