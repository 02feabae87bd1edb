"""What earlier intervals leave behind that changes the cost of later ones."""

from collections.abc import Collection
from dataclasses import dataclass
from operator import not_
from typing import Any, Self

from pydantic import Field

from stowatt.base.model import Frozen


class Usage(Frozen):
    """What earlier intervals leave behind that changes the cost of later ones.

    Billing a span in pieces, each with the usage that the one before it left, gives the same
    total as billing it whole. The ledger relies on that.
    """

    peaks_kw: dict[str, float] = Field(default_factory=dict)
    """The demand of this month and year, and of the earlier months that a charge looks back on."""
    imported_kwh: dict[str, float] = Field(default_factory=dict)
    """This month's imports, where energy has tiers."""
    shortfall: dict[str, float] = Field(default_factory=dict)
    """The minimum charge so far less the bill so far, where there is a minimum."""
    top_days_kw: dict[str, dict[str, float]] = Field(default_factory=dict, exclude_if=not_)
    """For each charge on several days' peaks, its highest days so far."""
    open_windows_kw: dict[str, float] = Field(default_factory=dict, exclude_if=not_)
    """The imports so far in a demand window that has not ended, as a mean over all of it."""
    year_totals: dict[str, float] = Field(default_factory=dict, exclude_if=not_)
    """This year's energy, hours and credit, where the tariff settles something yearly."""

    def without_charges(self, keys: Collection[str]) -> Self:
        """As if the demand charges with those keys had seen no load yet."""

        def others(values: dict[str, Any], separator: str) -> dict[str, Any]:
            return {k: v for k, v in values.items() if k.rpartition(separator)[0] not in keys}

        left = {
            "peaks_kw": {k: kw for k, kw in self.peaks_kw.items() if k not in keys},
            "top_days_kw": {k: days for k, days in self.top_days_kw.items() if k not in keys},
            "open_windows_kw": others(self.open_windows_kw, "@"),
            "year_totals": others(self.year_totals, "/"),
        }
        return self.model_copy(update=left)


NO_USAGE = Usage()


@dataclass(slots=True)
class Tally:
    """A usage that is being added to."""

    peaks_kw: dict[str, float]
    imported_kwh: dict[str, float]
    shortfall: dict[str, float]
    top_days_kw: dict[str, dict[str, float]]
    open_windows_kw: dict[str, float]
    year_totals: dict[str, float]

    @classmethod
    def of(cls, usage: Usage) -> Self:
        return cls(*map(dict, vars(usage).values()))

    def add(self, key: str, amount: float) -> None:
        self.year_totals[key] = self.year_totals.get(key, 0.0) + amount

    def usage(self, before: Usage) -> Usage:
        """`before` itself if nothing has changed, which is the usual case in a plan."""
        fields = {name: getattr(self, name) for name in self.__slots__}
        return before if fields == vars(before) else Usage(**fields)
