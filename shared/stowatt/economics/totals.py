"""What a battery achieved over some days, and what that comes to in a year."""

from typing import Self

import numpy as np
from pydantic import Field

from stowatt.ageing.health import DAYS_PER_YEAR
from stowatt.base.model import Model, NonNegative
from stowatt.base.timeline import Floats
from stowatt.costs import NO_CARRY, Carry, Costs
from stowatt.tariffs import Rates


class Totals(Model):
    """Sums over a ledger or a simulation."""

    days: NonNegative
    """The time that was accounted for, without the missing intervals."""
    baseline_cost: float
    bill_saving: float
    """The baseline less the energy, demand and fixed cost. Wear is not taken off."""
    wear_cost: float
    carry: Carry = NO_CARRY
    """The latest one."""
    months: int = Field(default=1, ge=1)
    baseline_demand_cost: float = 0.0
    demand_saving: float = 0.0
    """The demand charges within the sums above, and the billing months that they fell in.

    A week already pays a month's demand charge, so these scale by the month and not by the day.
    """
    years: int = Field(default=1, ge=1)
    baseline_yearly_demand_cost: float = 0.0
    yearly_demand_saving: float = 0.0
    """The part of those that is charged on a year's peak, and the billing years that it fell in."""

    @classmethod
    def of(cls, costs: Costs, carry: Carry, rates: Rates, load_kw: Floats) -> Self:
        """For a span that was costed whole. `load_kw` is NaN where it is missing."""
        timeline, known = rates.timeline, ~np.isnan(load_kw)
        month_hours = [known[span].sum() * timeline.hours for _, _, span in rates.months]
        yearly = [charge for charge in rates.demand if charge.is_yearly]
        gross = {charge.name: 1 + charge.vat_rate for charge in yearly}
        baseline_yearly, actual_yearly = (
            sum(line.amount * gross.get(line.name, 0) for line in lines if line.kind == "demand")
            for lines in (costs.baseline_lines, costs.lines)
        )
        return cls(
            days=sum(month_hours) / 24,
            baseline_cost=costs.baseline_cost,
            bill_saving=costs.saving + costs.wear_cost,
            wear_cost=costs.wear_cost,
            carry=carry,
            months=max(1, sum(hours >= 24 for hours in month_hours)),
            baseline_demand_cost=costs.baseline_demand_cost,
            demand_saving=costs.baseline_demand_cost - costs.demand_cost,
            years=max(1, len({charge.month for charge in yearly})),
            baseline_yearly_demand_cost=baseline_yearly,
            yearly_demand_saving=baseline_yearly - actual_yearly,
        )

    @property
    def yearly_baseline_cost(self) -> float:
        return self._yearly(
            self.baseline_cost, self.baseline_demand_cost, self.baseline_yearly_demand_cost
        )

    @property
    def yearly_bill_saving(self) -> float:
        return self._yearly(self.bill_saving, self.demand_saving, self.yearly_demand_saving)

    @property
    def yearly_wear_cost(self) -> float:
        return self._yearly(self.wear_cost, 0.0, 0.0)

    def _yearly(self, amount: float, demand: float, on_years_peak: float) -> float:
        by_day = (amount - demand) * DAYS_PER_YEAR / self.days
        return by_day + (demand - on_years_peak) * 12 / self.months + on_years_peak / self.years
