"""The ledger."""

from datetime import date
from typing import ClassVar, Literal

from stowatt.costs import COST_NAMES, Carry
from stowatt_runtime.events.base import Body, Place, SiteEvent

LEDGER_TOTALS = (*COST_NAMES, "charged_kwh", "discharged_kwh")
"""Fleet totals store each by its position, so add only at the end."""


class LedgerDay(Body):
    """One local day of one site, from measured power. A month's days add up to its bill."""

    day: date
    revision: int
    """Rises as the day fills, and whenever late or corrected data restates it."""
    currency: str
    baseline_cost: float
    """The bill without the battery."""
    energy_cost: float
    demand_cost: float
    """What this day added to the month's demand charges."""
    baseline_demand_cost: float
    fixed_cost: float
    wear_cost: float
    total_cost: float
    saving: float
    charged_kwh: float
    discharged_kwh: float
    imported_kwh: float
    exported_kwh: float
    peak_kw: float
    baseline_peak_kw: float
    intervals: int
    """In the whole day. Those that are not settled are left out of every figure."""
    settled_intervals: int
    estimated_intervals: int
    """Settled across a gap in the readings or a register reset."""
    estimated_prices: int
    state_of_health: float | None
    expected_life_years: float | None
    """The whole life, at the rate of ageing so far. Both need the battery's cycle life."""
    stored_kwh: float | None = None
    """In the battery at the day's last reading. The saving counts its cost, but not its worth."""


class BillLine(Body):
    """One line of the bill, without the battery and with it."""

    name: str
    kind: str
    """`energy`, `demand`, `fixed` or `vat`."""
    baseline_cost: float
    cost: float


class Ledger(LedgerDay, SiteEvent):
    """A revision of a ledger day. The highest revision of each day stands."""

    topic = "ledger"
    retention: ClassVar[int | Literal["forever"]] = 400

    carry: Carry
    """The peaks and the ageing that the next day starts from."""
    lines: tuple[BillLine, ...] = ()
    """What this day added to each line of the bill. Release 0.1.0 gave none."""

    def places(self) -> tuple[Place, ...]:
        totals = tuple(
            (f"totals:{self.tenant}/{self.day}", f"{self.currency}{index}", getattr(self, name))
            for index, name in enumerate(LEDGER_TOTALS)
        )
        line = ((f"site-savings:{self.tenant}", f"{self.site}\t{self.day}\t{self.saving:.4f}"),)
        return (
            Place(f"ledger:{self.key}", str(self.day), self.revision, totals=totals),
            Place(f"site:{self.key}", "ledger", self.day.toordinal() * 10**9 + self.revision, line),
        )


class LedgerCopy(Ledger):
    """The revision of an old day that stands, so that a rebuild has it once `ledger` does not."""

    topic = "ledger-days"
    retention = "forever"
