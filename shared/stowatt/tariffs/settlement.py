"""Exports that are settled over a year: netting, and credit that is carried over."""

from dataclasses import dataclass

import numpy as np

from stowatt.base.timeline import Floats, Ints
from stowatt.tariffs.lines import Sheet, vat_in
from stowatt.tariffs.usage import Tally


@dataclass(frozen=True, eq=False)
class Netting:
    """Exports have earned a price in full. What exceeds the year's imports must give some back."""

    key: str
    """Names the year's imports less exports in `Usage.year_totals`."""
    intervals: Ints
    price_per_kwh: float
    """With VAT."""
    surplus_per_kwh: float

    @property
    def refund_per_kwh(self) -> float:
        return self.price_per_kwh - self.surplus_per_kwh


@dataclass(frozen=True)
class Credit:
    """A month's energy charges cannot fall below zero. The rest is set against later months."""

    paid_out_share: float
    is_due: bool
    """Whether the timeline reaches the settlement, at the end of this month."""


@dataclass(frozen=True, eq=False)
class Settlement:
    """One month's part in its year's settlement."""

    year: str
    month: str
    hours_left: float
    """In the year, from this month's first interval."""
    vat_rate: float
    nettings: tuple[Netting, ...]
    credit: Credit | None

    @property
    def credit_key(self) -> str:
        return f"{self.year}/credit/{self.month}"

    def balance(self, totals: dict[str, float]) -> float:
        """The credit brought into this month, less the month's energy charges so far."""
        if self.credit_key in totals:
            return totals[self.credit_key]
        return sum((max(totals[key], 0.0) for key in self._credit_keys(totals)), 0.0)

    def settle(
        self, sheet: Sheet, tally: Tally, grid_kw: Floats, span: slice, hours: float
    ) -> float:
        """Add its lines once the sheet has the energy charges. Returns the credit carried on."""
        totals, known_kw = tally.year_totals, grid_kw[span][~np.isnan(grid_kw[span])]
        tally.add(f"{self.year}/kwh", float(np.maximum(known_kw, 0).sum()) * hours)
        tally.add(f"{self.year}/hours", len(known_kw) * hours)
        for netting in self.nettings:
            surplus_before_kwh = max(-totals.get(netting.key, 0.0), 0.0)
            tally.add(netting.key, float(np.nansum(grid_kw[netting.intervals])) * hours)
            more_kwh = max(-totals[netting.key], 0.0) - surplus_before_kwh
            vat = vat_in(more_kwh * netting.price_per_kwh, self.vat_rate)
            sheet.add("yearly surplus", "energy", more_kwh * netting.refund_per_kwh, vat)
        if self.credit is None:
            return 0.0

        before = self.balance(totals)
        after = before - sheet.costs["energy"]
        carried = max(after, 0.0)
        sheet.add("credit carried", "energy", carried - max(before, 0.0), vat=0.0)
        for key in self._credit_keys(totals):
            del totals[key]
        if self.credit.is_due:
            sheet.add("credit paid out", "energy", -carried * self.credit.paid_out_share, vat=0.0)
            return 0.0
        totals[self.credit_key] = after
        return carried

    def _credit_keys(self, totals: dict[str, float]) -> list[str]:
        return [key for key in totals if key.startswith(f"{self.year}/credit/")]
