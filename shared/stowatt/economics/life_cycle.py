"""Everything that a battery costs and saves over the years: Carpinelli (2014), section 2."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from stowatt.base.model import Model
from stowatt.base.timeline import Floats
from stowatt.battery import Battery
from stowatt.economics.cash_flow import present_value
from stowatt.site.economics import Economics


class LifeCycleCost(Model):
    """The terms of equation 1 as present values, and their sum."""

    capital: float
    maintenance: float
    replacement: float
    disposal: float
    energy: float
    """The bills, with the battery."""
    total: float
    without_battery: float


@dataclass(frozen=True, eq=False)
class LifeCycle:
    """Each array holds the money that moves after 0, 1, 2, ... years."""

    capital: Floats
    maintenance: Floats
    replacement: Floats
    disposal: Floats
    saving: Floats
    baseline: Floats

    @property
    def flows(self) -> Floats:
        return self.saving - self.capital - self.maintenance - self.replacement - self.disposal

    def cost(self, discount_rate: float) -> LifeCycleCost:
        def now(flows: Floats) -> float:
            return present_value(flows, discount_rate)

        return LifeCycleCost(
            capital=now(self.capital),
            maintenance=now(self.maintenance),
            replacement=now(self.replacement),
            disposal=now(self.disposal),
            energy=now(self.baseline - self.saving),
            total=now(self.baseline - self.flows),
            without_battery=now(self.baseline),
        )


def growth(rate: float, years: int) -> Floats:
    """1 in the first year, then compounding."""
    return (1 + rate) ** np.arange(years, dtype=np.float64)


def life_cycle(
    battery: Battery,
    terms: Economics,
    years: float,
    life_years: float | None,
    savings: Floats,
    baseline_cost: float,
) -> LifeCycle:
    """Lay out `years`, of which the last may be a fraction.

    `savings` has each year's bill saving, and `baseline_cost` the first year's bill without the
    battery, both at the first year's prices. Unlike in the paper, a replacement is charged only
    for the share of its life that falls within `years`.
    """
    count = ceil(years)
    share = np.minimum(years - np.arange(count), 1)
    prices = growth(terms.escalation_rate, count)

    def dated(yearly: Floats) -> Floats:
        return np.insert(yearly * prices, 0 if terms.first_year_discounted else count, 0.0)

    replaced, retired = np.zeros(count), np.zeros(count)
    if life_years is not None:
        # By each year's end: the storages begun after the first, and how many lives that pays for.
        begun = np.ceil(np.minimum(np.arange(1, count + 1), years) / life_years - 1e-9) - 1
        retired = np.diff(begun, prepend=0.0)
        replaced = np.diff(np.minimum(begun, max(years / life_years - 1, 0)), prepend=0.0)
    retired[-1] += 1

    capital_cost = (battery.capital_cost or 0.0) + terms.installation_cost
    return LifeCycle(
        capital=np.append(capital_cost * (1 - terms.grant_fraction), np.zeros(count)),
        maintenance=dated(share * terms.maintenance_fraction * capital_cost),
        replacement=dated(replaced * (battery.storage_cost or 0.0)),
        disposal=dated(retired * terms.disposal_cost_per_kwh * battery.capacity_kwh),
        saving=dated(share * savings[:count]),
        baseline=dated(share * baseline_cost * growth(terms.load_growth_rate, count)),
    )
