"""What a battery's ageing so far says about its capacity and its life."""

from __future__ import annotations

from typing import TYPE_CHECKING

from stowatt.ageing.base import END_OF_LIFE_FADE, Ageing
from stowatt.base.timeline import DAY, HOUR

if TYPE_CHECKING:
    from stowatt.battery import Battery

DAYS_PER_YEAR = 365
ASSUMED_CALENDAR_LIFE_YEARS = 15.0
"""An assumption, for a battery that states none."""


def state_of_health(ageing: Ageing | None) -> float | None:
    """The share of the rated capacity that is left; None if the battery's age is not followed."""
    return None if ageing is None else max(0.0, 1 - END_OF_LIFE_FADE * ageing.life_used)


def expected_life_years(battery: Battery, ageing: Ageing | None) -> float | None:
    """From new to worn out at the pace so far, and no longer than the calendar life."""
    if ageing is None or ageing.life_used <= 0:
        return battery.calendar_life_years
    years = ageing.hours * HOUR / DAY / DAYS_PER_YEAR / ageing.life_used
    return min(years, battery.calendar_life_years or ASSUMED_CALENDAR_LIFE_YEARS)


def faded(battery: Battery, ageing: Ageing | None) -> Battery:
    """The rated `battery` with the capacity that it has left; the same object while that is all.

    Capacity falls in whole percents, so that a plan does not depend on how lately the ledger was
    written. It stops at the end of life, beyond which the models say nothing.
    """
    if ageing is None:
        return battery
    lost = round(END_OF_LIFE_FADE * min(ageing.life_used, 1), 2)
    if lost <= 0:
        return battery
    return battery.model_copy(update={"capacity_kwh": battery.capacity_kwh * (1 - lost)})
