"""Energy tiers and standing charges, laid over one month. VAT is included."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from stowatt.base.timeline import Ints
from stowatt.tariffs.demand import DemandCharge
from stowatt.tariffs.settlement import Settlement


@dataclass(frozen=True)
class EnergyStep:
    """A change of price above the lower of two limits, either of which may be infinite."""

    above_kwh: float
    above_kwh_per_kw: float
    change_per_kwh: float


@dataclass(frozen=True, eq=False)
class TieredPeriod:
    key: str
    """Names the period's imports in `Usage.imported_kwh`."""
    intervals: Ints
    steps: tuple[EnergyStep, ...]

    def limits_kwh(self, billed_kw: float) -> list[float]:
        """Where each step lies. None lies below the one before it."""
        limits, reached = [], 0.0
        for step in self.steps:
            has_kw = math.isfinite(step.above_kwh_per_kw)
            by_demand = step.above_kwh_per_kw * billed_kw if has_kw else math.inf
            reached = max(reached, min(step.above_kwh, by_demand))
            limits.append(reached)
        return limits

    def surcharge_per_kwh(self, month_kwh: float, billed_kw: float) -> float:
        """The mean price above the first tier's, in a month of `month_kwh` in all periods."""
        steps = zip(self.steps, self.limits_kwh(billed_kw), strict=True)
        return sum(
            step.change_per_kwh * (1 - limit / month_kwh)
            for step, limit in steps
            if month_kwh > limit
        )


@dataclass(frozen=True, eq=False)
class EnergyTiers:
    """What one month's tiers add to the first tier's price.

    The month's imports fill the tiers, and each period has its share of every tier, as in NREL SAM.
    """

    month: str
    """Also names the month's imports in `Usage.imported_kwh`."""
    span: slice
    periods: tuple[TieredPeriod, ...]
    demand: DemandCharge | None
    """What limits per kW are multiplied by."""
    is_net: bool
    """Whether exports are taken off the imports, as under net metering."""

    def billed_kw(self, peaks_kw: Mapping[str, float]) -> float:
        return self.demand.billed_kw(peaks_kw) if self.demand else 0.0

    def cost(self, imported_kwh: Mapping[str, float], peaks_kw: Mapping[str, float]) -> float:
        month_kwh, billed_kw = imported_kwh.get(self.month, 0.0), self.billed_kw(peaks_kw)
        return sum(
            imported_kwh.get(period.key, 0.0) * period.surcharge_per_kwh(month_kwh, billed_kw)
            for period in self.periods
        )


@dataclass(frozen=True)
class StandingCharges:
    """What the passing of time adds in the part of one month that a timeline covers."""

    fixed_cost: float
    minimum_cost: float
    settled_in: str | None
    """The month or year whose bill has a minimum, which names it in `Usage.shortfall`."""
    vat_rate: float = 0.0
    settlement: Settlement | None = None
