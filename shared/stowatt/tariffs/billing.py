"""What a grid flow costs under a tariff."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stowatt.base.frames import Tabular
from stowatt.base.timeline import Floats
from stowatt.tariffs.charges import EnergyTiers, StandingCharges
from stowatt.tariffs.cycle import BillingMonth
from stowatt.tariffs.demand import DemandCharge
from stowatt.tariffs.demand_layout import remembered_keys
from stowatt.tariffs.lines import Line, Sheet, add_lines, vat_in
from stowatt.tariffs.model import Tariff
from stowatt.tariffs.rates import Rates
from stowatt.tariffs.usage import NO_USAGE, Tally, Usage

_NO_STANDING_CHARGES = StandingCharges(0.0, 0.0, None)


@dataclass(frozen=True, slots=True)
class MonthBill:
    """The three costs include VAT. The lines break the same total down, with VAT apart."""

    month: str
    energy_cost: float
    demand_cost: float
    fixed_cost: float
    """Fixed charges, and whatever lifts the bill to its minimum."""
    lines: tuple[Line, ...] = ()
    carried_credit: float = 0.0
    """What is left to set against later energy charges."""

    @property
    def total_cost(self) -> float:
        return self.energy_cost + self.demand_cost + self.fixed_cost


@dataclass(frozen=True, slots=True)
class Bill(Tabular):
    months: tuple[MonthBill, ...]
    usage: Usage
    """To be carried into the next span."""
    notes: tuple[str, ...] = ()
    """From `stowatt.bill`: what a reader must know, such as that some load is missing."""

    @property
    def lines(self) -> tuple[Line, ...]:
        if len(self.months) == 1:
            return self.months[0].lines
        return add_lines(line for month in self.months for line in month.lines)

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

    def _table(self) -> list[dict[str, Any]]:
        names = "month", "energy_cost", "demand_cost", "fixed_cost", "total_cost", "carried_credit"
        return [{name: getattr(month, name) for name in names} for month in self.months]


def bill(rates: Rates, grid_kw: Floats, before: Usage = NO_USAGE) -> Bill:
    """What `grid_kw` adds to the bill, month by month.

    A NaN interval adds no energy and no peak. Fixed and minimum charges run on through it.
    """
    tally = Tally.of(before)
    months = []
    for month in rates.months:
        sheet = _bill_month(rates, month, grid_kw, tally)
        energy, demand, fixed = sheet.costs.values()
        months.append(
            MonthBill(month.name, energy, demand, fixed, sheet.lines(), sheet.carried_credit)
        )
    return Bill(tuple(months), tally.usage(before))


def bill_costs(rates: Rates, grid_kw: Floats, before: Usage) -> tuple[float, float, float]:
    """The energy, demand and fixed cost of `bill`, in half its time. Every plan needs them."""
    tally, energy, demand, fixed = Tally.of(before), 0.0, 0.0, 0.0
    for month in rates.months:
        costs = _bill_month(rates, month, grid_kw, tally).costs
        energy, demand, fixed = (
            energy + costs["energy"],
            demand + costs["demand"],
            fixed + costs["fixed"],
        )
    return energy, demand, fixed


def _bill_month(rates: Rates, month: BillingMonth, grid_kw: Floats, tally: Tally) -> Sheet:
    standing, hours = rates.standing.get(month.name, _NO_STANDING_CHARGES), rates.timeline.hours
    sheet = Sheet(standing.vat_rate)
    if tally.peaks_kw or tally.year_totals:
        _forget(tally, rates.tariff, month)
    _add_energy(sheet, rates, month.span, grid_kw, tally, rates.tiers.get(month.name))
    if standing.settlement:
        sheet.carried_credit = standing.settlement.settle(sheet, tally, grid_kw, month.span, hours)
    for charge in rates.demand:
        if charge.key.startswith(month.name):
            _add_demand(sheet, charge, grid_kw, tally, hours, None)
        elif charge.is_yearly:
            _add_demand(sheet, charge, grid_kw, tally, hours, month.span)

    sheet.add("fixed charge", "fixed", standing.fixed_cost)
    if standing.settled_in:
        was_short = tally.shortfall.get(standing.settled_in, 0.0)
        is_short = was_short + standing.minimum_cost - sum(sheet.costs.values())
        sheet.add("minimum charge", "fixed", max(is_short, 0.0) - max(was_short, 0.0))
        tally.shortfall = {standing.settled_in: is_short}
    else:
        tally.shortfall = {}
    return sheet


def _forget(tally: Tally, tariff: Tariff, month: BillingMonth) -> None:
    """Keep what belongs to this month and its year, and the peaks that a charge looks back on."""
    if tally.year_totals or not all(key.startswith(month.name) for key in tally.peaks_kw):
        current = month.name, f"{tariff.cycle.year_opening(month.first_day).year:04}/"
        remembered = remembered_keys(tariff, month.first_day)
        tally.peaks_kw = {
            key: kw
            for key, kw in tally.peaks_kw.items()
            if key.startswith(current) or key in remembered
        }
        for kept in (tally.top_days_kw, tally.open_windows_kw, tally.year_totals):
            for key in [key for key in kept if not key.startswith(current)]:
                del kept[key]


def _add_energy(
    sheet: Sheet,
    rates: Rates,
    span: slice,
    grid_kw: Floats,
    tally: Tally,
    tiers: EnergyTiers | None,
) -> None:
    hours, flow_kw = rates.timeline.hours, grid_kw[span]
    imported, outflow = np.fmax(flow_kw, 0.0), np.fmin(flow_kw, 0.0)
    own_cost, parts = float(imported.dot(rates.import_per_kwh[span])) * hours, {}
    for name, per_kwh in rates.parts_per_kwh.items():
        parts[name] = float(imported.dot(per_kwh[span])) * hours
        own_cost -= parts[name]
    if tiers:
        own_cost += _tier_cost(tiers, grid_kw, tally, hours)
    else:
        tally.imported_kwh = {}
    own_cost += parts.pop("energy", 0.0)
    # Where the parts are all that there is, the subtraction leaves only rounding.
    sheet.add("energy", "energy", round(own_cost, 8) if parts else own_cost)
    for name, cost in parts.items():
        sheet.add(name, "energy", cost)
    vat_per_kwh = rates.export_vat_per_kwh
    vat = 0.0 if vat_per_kwh is None else float(outflow.dot(vat_per_kwh[span])) * hours
    sheet.add("exports", "energy", float(outflow.dot(rates.export_per_kwh[span])) * hours, vat)


def _tier_cost(tiers: EnergyTiers, grid_kw: Floats, tally: Tally, hours: float) -> float:
    before = tiers.cost(tally.imported_kwh, tally.peaks_kw)
    if tiers.demand:
        tiers.demand.record(tally, grid_kw, hours)
    counted_kw = np.nan_to_num(grid_kw) if tiers.is_net else np.fmax(grid_kw, 0)
    added = {period.key: counted_kw[period.intervals] for period in tiers.periods}
    added[tiers.month] = counted_kw[tiers.span]
    tally.imported_kwh = {
        key: tally.imported_kwh.get(key, 0.0) + float(kw.sum()) * hours for key, kw in added.items()
    }
    return tiers.cost(tally.imported_kwh, tally.peaks_kw) - before


def _add_demand(
    sheet: Sheet,
    charge: DemandCharge,
    grid_kw: Floats,
    tally: Tally,
    hours: float,
    span: slice | None,
) -> None:
    before = charge.cost(tally.peaks_kw)
    banded_before = charge.band_costs(tally) if charge.bands else None
    charge.record(tally, grid_kw, hours, span)
    cost = charge.cost(tally.peaks_kw) - before
    if banded_before:
        on_demand, on_energy = np.subtract(charge.band_costs(tally), banded_before).tolist()
        sheet.add(f"{charge.name} energy", "energy", on_energy, vat_in(on_energy, charge.vat_rate))
        cost += on_demand
    sheet.add(charge.name, "demand", cost, vat_in(cost, charge.vat_rate))
