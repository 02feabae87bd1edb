"""What an ageing model is, what it is told, and what it remembers."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from stowatt.base.model import Frozen, Model
from stowatt.base.plugins import Registry
from stowatt.base.timeline import Floats

if TYPE_CHECKING:
    from stowatt.battery import Battery

END_OF_LIFE_FADE = 0.2
"""A battery is worn out when it has lost this share of its capacity."""


class Ageing(Frozen):
    """How far a battery has aged, and all that is needed to go on from there."""

    model: str
    life_used: float = 0.0
    """0 when new and 1 when worn out."""
    hours: float = 0.0
    """The time over which that was observed."""
    memory: tuple[float, ...] = ()
    """The model's own notes, such as the cycle that is still open."""
    soc: float | None = None
    """The last charge, for the models that follow it."""


@dataclass(frozen=True, eq=False)
class Duty:
    """What the battery did in one or more intervals of `hours` each."""

    battery: Battery
    hours: float
    battery_kw: Floats
    measured_soc: Floats | None
    """At each interval's end; NaN where it is unknown."""
    soc_before: float | None

    @property
    def delivered_kwh(self) -> float:
        return abs(float(np.minimum(self.battery_kw, 0).sum())) * self.hours

    @cached_property
    def soc(self) -> Floats:
        """The charge at the start and at each interval's end.

        Where it was not measured, it is reckoned from the power since the last measurement.
        """
        start = self.battery.initial_soc if self.soc_before is None else self.soc_before
        moved = np.append(0.0, self.battery.soc_path(start, self.battery_kw, self.hours) - start)
        known = np.full(len(moved), np.nan)
        if self.measured_soc is not None:
            known[1:] = self.measured_soc
        if self.soc_before is not None:
            known[0] = self.soc_before
        else:
            known[0] = self.battery.initial_soc if np.isnan(known[1]) else known[1] - moved[1]
        last = np.maximum.accumulate(np.where(np.isnan(known), 0, np.arange(len(known))))
        return np.asarray(known[last] + (moved - moved[last]))


class AgeingModel(Model):
    """A stateless rule for how use wears a battery out. Its fields are its options."""

    @abstractmethod
    def advance(self, duty: Duty, before: Ageing) -> tuple[float, tuple[float, ...]]:
        """The life used after `duty`, and the memory to keep, which must stay small.

        A history must give the same result in pieces as it does whole.
        """

    def cycle_life(self, battery: Battery) -> float | None:
        """Cycles over the battery's whole range until it is worn out, if that is known.

        Planners price wear from this. Without it the battery's age is not followed.
        """
        return battery.cycle_life or battery.cycles_to_failure(battery.max_soc - battery.min_soc)

    def objection(self, battery: Battery) -> str | None:
        """Why this model cannot describe `battery`, if it cannot. Asked when the site is saved."""
        return None


AGEING_MODELS: Registry[AgeingModel] = Registry("stowatt.ageing", "ageing model", AgeingModel)  # type: ignore[type-abstract]
