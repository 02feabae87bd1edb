"""How charging slows down as a battery fills."""

from math import inf
from typing import Annotated, NamedTuple

from pydantic import Field

from stowatt.base.model import Model, Positive


class TaperStep(Model):
    above_soc: Annotated[float, Field(gt=0, lt=1)]
    power_kw: Positive
    """The most that it takes in above that charge, on the AC side."""


class Taper(NamedTuple):
    """The stored energy in layers, from the bottom up. Each fills at its own rate."""

    bottoms_kwh: tuple[float, ...]
    kwh_per_hour: tuple[float, ...]

    def highest_after(self, stored_kwh: float, hours: float) -> float:
        """Where charging flat out for `hours` leads."""
        for top_kwh, rate in zip((*self.bottoms_kwh[1:], inf), self.kwh_per_hour, strict=True):
            if stored_kwh + rate * hours <= top_kwh:
                return stored_kwh + rate * hours
            if stored_kwh < top_kwh:
                stored_kwh, hours = top_kwh, hours - (top_kwh - stored_kwh) / rate
        return stored_kwh

    def lowest_before(self, stored_kwh: float, hours: float) -> float:
        """The inverse of `highest_after`."""
        for bottom_kwh, rate in zip(self.bottoms_kwh[:0:-1], self.kwh_per_hour[:0:-1], strict=True):
            if stored_kwh - rate * hours >= bottom_kwh:
                return stored_kwh - rate * hours
            if stored_kwh > bottom_kwh:
                stored_kwh, hours = bottom_kwh, hours - (stored_kwh - bottom_kwh) / rate
        return stored_kwh - self.kwh_per_hour[0] * hours

    def gains(self, hours: float) -> tuple[list[float], list[float]]:
        """Charges, and what charging flat out for `hours` adds to each. It is linear between."""
        edges_kwh = self.bottoms_kwh[1:]
        bends_kwh = sorted({*edges_kwh, *(self.lowest_before(kwh, hours) for kwh in edges_kwh)})
        return bends_kwh, [self.highest_after(kwh, hours) - kwh for kwh in bends_kwh]
