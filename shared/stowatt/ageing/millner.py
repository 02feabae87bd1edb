"""Millner's model of lithium-ion ageing, as Energies 10:68 (2017) applies it."""

from dataclasses import astuple, dataclass
from itertools import pairwise
from math import exp, sqrt
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from stowatt.ageing import END_OF_LIFE_FADE, Ageing, AgeingModel, Duty
from stowatt.ageing.health import ASSUMED_CALENDAR_LIFE_YEARS, DAYS_PER_YEAR
from stowatt.base.model import Fraction

if TYPE_CHECKING:
    from stowatt.battery import Battery

_ZERO_CELSIUS_K = 273.15
_REFERENCE_K = _ZERO_CELSIUS_K + 25

Constant = Annotated[float, Field(ge=0, le=2)]


@dataclass(slots=True)
class _Cycle:
    """Running sums over one cycle, which lasts from the start of one charge to the next."""

    fade_before: float
    high: float
    low: float
    """The lowest charge since `high`."""
    hours: float = 0.0
    soc_hours: float = 0.0
    soc_squared_hours: float = 0.0
    travel: float = 0.0

    def extend(self, start: float, end: float, hours: float) -> None:
        """Add an interval in which the charge moves in a straight line."""
        self.hours += hours
        self.soc_hours += hours * (start + end) / 2
        self.soc_squared_hours += hours * (start * start + start * end + end * end) / 3
        self.travel += abs(end - start)
        if end > self.high:
            self.high = self.low = end
        elif end < self.low:
            self.low = end


class Millner(AgeingModel):
    """Equations 1 to 7, summed over consecutive cycles. The constants are Millner's (2010)."""

    k_co: Annotated[float, Field(gt=0, le=0.01)] = 3.66e-5
    """The capacity lost in one full cycle."""
    k_ex: Annotated[float, Field(ge=0.05, le=100)] = 0.717
    """The smaller it is, the more a shallow cycle is spared."""
    k_soc: Constant = 0.916
    """How much a high mean charge speeds ageing."""
    k_t: Constant = 0.0693
    """How much heat speeds ageing, per kelvin."""
    temperature_c: Annotated[float, Field(ge=-40, le=80)] = 25.0
    deadband: Fraction = 0.01
    """A turn of the charge by no more than this is noise, and starts no new cycle."""

    def advance(self, duty: Duty, before: Ageing) -> tuple[float, tuple[float, ...]]:
        socs = duty.soc.clip(0, 1).tolist()
        life_years = duty.battery.calendar_life_years or ASSUMED_CALENDAR_LIFE_YEARS
        fade_per_hour = END_OF_LIFE_FADE / (life_years * DAYS_PER_YEAR * 24)
        opening = before.memory or (before.life_used * END_OF_LIFE_FADE, socs[0], socs[0])
        cycle = _Cycle(*opening)
        # Charges are often round numbers; one exactly on the band must not hang on rounding.
        band = self.deadband + 1e-9
        for start, end in pairwise(socs):
            if end - cycle.low > band and cycle.high - cycle.low > band:
                cycle = _Cycle(self._fade_after(cycle, fade_per_hour), start, start)
            cycle.extend(start, end, duty.hours)
        return self._fade_after(cycle, fade_per_hour) / END_OF_LIFE_FADE, astuple(cycle)

    def cycle_life(self, battery: "Battery") -> float:
        """From cycling alone: calendar ageing goes on whatever is planned."""
        cycle = _Cycle(0.0, battery.min_soc, battery.min_soc)
        cycle.extend(battery.min_soc, battery.max_soc, 1.0)
        cycle.extend(battery.max_soc, battery.min_soc, 1.0)
        return END_OF_LIFE_FADE / self._fade_after(cycle, 0.0)

    def _fade_after(self, cycle: _Cycle, fade_per_hour: float) -> float:
        """The paper's L, if `cycle` ends here."""
        mean = cycle.soc_hours / cycle.hours
        swing = 2 * sqrt(3 * max(cycle.soc_squared_hours / cycle.hours - mean * mean, 0))
        cold = _REFERENCE_K / (_ZERO_CELSIUS_K + self.temperature_c)
        cycling = self.k_co * cycle.travel / 2 * exp((swing - 1) * cold / self.k_ex)
        charge_stress = exp(4 * self.k_soc * (mean - 0.5))
        heat_stress = exp(self.k_t * _REFERENCE_K * (1 - cold))
        lost = (cycling + fade_per_hour * cycle.hours) * charge_stress * heat_stress
        return cycle.fade_before + min(lost, 1) * (1 - cycle.fade_before)
