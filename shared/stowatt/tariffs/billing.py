"""What a grid flow costs under a tariff."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.tariffs.charges import NO_USAGE, DemandCharge, EnergyTiers, Usage
from stowatt.tariffs.model import Tariff
from stowatt.tariffs.monthly import months_of, remembered_peaks
from stowatt.tariffs.rates import Rates


@dataclass(frozen=True, slots=True)
class MonthBill:
    month: str
    energy_cost: float
    demand_cost: float
    fixed_cost: float
    """Fixed charges, and whatever lifts the bill to its minimum."""

    @property
    def total_cost(self) -> float:
        return self.energy_cost + self.demand_cost + self.fixed_cost


@dataclass(frozen=True, slots=True)
class Bill:
    months: tuple[MonthBill, ...]
    usage: Usage
    """To be carried into the next span."""

    @property
    def energy_cost(self) -> float:
        return sum(month.energy_cost for month in self.months)

    @property
    def demand_cost(self) -> float:
        return sum(month.demand_cost for month in self.months)

    @property
    def fixed_cost(self) -> float:
        return sum(month.fixed_cost for month in self.months)

    @property
    def total_cost(self) -> float:
        return sum(month.total_cost for month in self.months)


def bill(rates: Rates, grid_kw: Floats, before: Usage = NO_USAGE) -> Bill:
    """What `grid_kw` adds to the bill, month by month.

    A NaN interval adds no energy and no peak. Fixed and minimum charges run on through it.
    """
    imported, exported = np.fmax(grid_kw, 0), np.fmax(-grid_kw, 0)
    hours = rates.timeline.hours
    peaks, imported_kwh, shortfall = before.peaks_kw, before.imported_kwh, before.shortfall
    months = []
    for month, first_day, span in months_of(rates.timeline, rates.zone):
        bought = imported[span] @ rates.import_per_kwh[span]
        energy_cost = float(bought - exported[span] @ rates.export_per_kwh[span]) * hours

        earlier_peaks, demand_cost = peaks, 0.0
        peaks = _peaks_that_matter(peaks, rates.tariff, month, first_day)
        for charge in rates.demand:
            if charge.month == month:
                _raise_peak(peaks, charge, grid_kw)
                demand_cost += charge.cost(peaks) - charge.cost(earlier_peaks)

        if tiers := rates.tiers.get(month):
            energy_cost -= tiers.cost(imported_kwh, earlier_peaks)
            if tiers.demand:
                _raise_peak(peaks, tiers.demand, grid_kw)
            counted_kw = imported - exported if tiers.is_net else imported
            imported_kwh = _add_imports(imported_kwh, tiers, counted_kw, hours)
            energy_cost += tiers.cost(imported_kwh, peaks)
        else:
            imported_kwh = {}

        standing = rates.standing.get(month)
        fixed_cost = standing.fixed_cost if standing else 0.0
        if standing and standing.settled_in:
            was_short = shortfall.get(standing.settled_in, 0.0)
            is_short = was_short + standing.minimum_cost - energy_cost - demand_cost - fixed_cost
            fixed_cost += max(is_short, 0.0) - max(was_short, 0.0)
            shortfall = {standing.settled_in: is_short}
        else:
            shortfall = {}
        months.append(MonthBill(month, energy_cost, demand_cost, fixed_cost))

    if (peaks, imported_kwh, shortfall) == (before.peaks_kw, before.imported_kwh, before.shortfall):
        return Bill(tuple(months), before)
    usage = Usage(peaks_kw=peaks, imported_kwh=imported_kwh, shortfall=shortfall)
    return Bill(tuple(months), usage)


def _peaks_that_matter(
    peaks: dict[str, float], tariff: Tariff, month: str, first_day: date
) -> dict[str, float]:
    """This month's peaks, and the earlier ones that a ratchet can still look back on."""
    if not peaks or all(key.startswith(month) for key in peaks):
        return dict(peaks)
    remembered = {
        key
        for version in tariff.versions
        if version.ratchet
        for name in version.ratchet.charges
        for key, _ in remembered_peaks(version.ratchet, first_day, name)
    }
    return {key: kw for key, kw in peaks.items() if key.startswith(month) or key in remembered}


def _raise_peak(peaks: dict[str, float], charge: DemandCharge, grid_kw: Floats) -> None:
    highest_kw = float(np.fmax.reduce(grid_kw[charge.intervals]))
    if not math.isnan(highest_kw):
        peaks[charge.key] = max(peaks.get(charge.key, 0.0), highest_kw)


def _add_imports(
    before_kwh: dict[str, float], tiers: EnergyTiers, imported_kw: Floats, hours: float
) -> dict[str, float]:
    added = {period.key: imported_kw[period.intervals] for period in tiers.periods}
    added[tiers.month] = imported_kw[tiers.span]
    return {key: before_kwh.get(key, 0.0) + float(kw.sum()) * hours for key, kw in added.items()}
