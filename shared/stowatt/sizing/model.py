"""What sizing is asked, and what it answers."""

from typing import Any, Literal

from stowatt.backtest.foresight import Foresight
from stowatt.base.frames import Tabular
from stowatt.base.model import Model, Positive
from stowatt.economics.appraisal import Appraisal

Method = Literal["search", "closed-form", "minimum-consumption"]


class SizingRequest(Model):
    method: Method = "search"
    foresight: Foresight = "forecast"
    """`forecast` backtests the most promising sizes. `perfect` is quicker, but only a bound."""
    max_power_kw: Positive | None = None
    """When left out: the load's highest flow, or the import limit if that is higher."""
    max_capacity_kwh: Positive | None = None
    """When left out: eight hours at the highest power."""


class Candidate(Model):
    """One size that was tried."""

    capacity_kwh: float
    power_kw: float
    investment: float
    yearly_bill_saving: float
    expected_life_years: float
    npv: float
    life_cycle_cost: float
    break_even_price_per_kwh: float | None


class Sensitivity(Model):
    """The best size when one assumption changes. All three figures are 0 if no battery pays."""

    parameter: str
    value: float
    capacity_kwh: float
    power_kw: float
    npv: float


class Sizing(Model, Tabular):
    site: str
    currency: str
    method: Method
    foresight: Foresight = "perfect"
    """What `economics` and `candidates` rest on."""
    capacity_kwh: float
    power_kw: float
    """Both are 0 if no battery pays, except that `minimum-consumption` keeps its rule's size."""
    pays: bool
    verdict: str
    economics: Appraisal | None
    """Of the size above, unless that is 0."""
    perfect_economics: Appraisal | None = None
    """The bound beside a result on forecasts: the same size with perfect foresight."""
    cost_without_battery: float
    """The life-cycle cost that a candidate has to beat."""
    candidates: tuple[Candidate, ...]
    perfect_candidates: tuple[Candidate, ...] = ()
    """Beside a result on forecasts: every size that was planned with perfect foresight."""
    sensitivity: tuple[Sensitivity, ...] = ()
    assumptions: tuple[str, ...]
    """What the site left out, and what was used instead."""
    warnings: tuple[str, ...] = ()
    """Those of the notes that should be read before the figures."""
    notes: tuple[str, ...]

    def _table(self) -> list[dict[str, Any]]:
        shared, best = (
            {"site": self.site, "currency": self.currency},
            (self.capacity_kwh, self.power_kw),
        )
        return [
            shared | one.model_dump() | {"chosen": (one.capacity_kwh, one.power_kw) == best}
            for one in self.candidates
        ]
