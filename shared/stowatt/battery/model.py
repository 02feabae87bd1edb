"""A battery's ratings, and the physics that turns AC power into stored energy."""

from itertools import accumulate, pairwise
from math import inf
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import Field, field_validator, model_validator

from stowatt.ageing import AGEING_MODELS, AgeingModel
from stowatt.base.errors import InputError
from stowatt.base.model import (
    Currency,
    Efficiency,
    Fraction,
    Model,
    NonNegative,
    Positive,
    input_check,
)
from stowatt.base.plugins import PluginChoice
from stowatt.base.timeline import Floats
from stowatt.battery.checks import contradictions
from stowatt.battery.presets import BATTERY_PRESETS
from stowatt.battery.taper import Taper, TaperStep

Depth = Annotated[float, Field(gt=0, le=1)]
Power = TypeVar("Power", float, Floats)

RESTING_SHARE = 1e-4
"""Of the rated power. Below it the inverter counts as not running."""


def _middle_of_range(fields: dict[str, Any]) -> float:
    lowest = max(fields.get("min_soc", 0), fields.get("reserve_soc") or 0)
    return float(lowest + fields.get("max_soc", 1)) / 2


class Battery(Model):
    preset: str | None = None
    """Published values for the fields that are left out. Stating a price drops all of its own."""
    capacity_kwh: Positive
    power_kw: Positive
    """On the AC side, in both directions."""
    max_charge_kw: Positive | None = None
    max_discharge_kw: Positive | None = None
    """With `max_charge_kw`, the rating in one direction. Each is `power_kw` when left out."""
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    min_soc: Fraction = 0.1
    max_soc: Fraction = 0.9
    reserve_soc: Fraction | None = None
    """Kept for an outage: nothing discharges below it. Cycles and wear count from `min_soc`."""
    initial_soc: Fraction = Field(default_factory=_middle_of_range)
    """The middle of the range when left out. It may lie outside; the plan then recovers."""
    grid_charging: bool = True
    """If false, it charges only from the site's surplus."""
    max_cycles_per_day: Positive | None = None
    """The energy delivered in a local day, in cycles from `min_soc` to `max_soc`."""
    charge_taper: tuple[TaperStep, ...] = Field(default=(), max_length=10)
    """Lower charging power above given charges."""
    standby_kw: NonNegative = 0.0
    """Drawn on the AC side at all times."""
    running_loss_kw: NonNegative = 0.0
    """Drawn on the AC side as well, whenever it charges or discharges."""
    self_discharge_per_day: NonNegative = 0.0
    """The share of the stored energy that is lost in a day: 0.01 is 1%."""
    wear_cost_per_kwh: NonNegative | None = None
    """Per kWh delivered. Derived from the price and the cycle life when left out."""
    price_per_kwh: NonNegative | None = None
    """What the storage costs, per kWh of capacity."""
    pcs_price_per_kw: NonNegative = 0.0
    """The power conversion system."""
    bop_price_per_kw: NonNegative = 0.0
    """The balance of plant: housing, installation and connection."""
    currency: Currency | None = None
    """Of the prices, where a preset set them. It must be the tariff's."""
    cycle_life: Positive | None = None
    """Cycles from `min_soc` to `max_soc` and back until the battery is worn out."""
    cycle_life_by_depth: tuple[tuple[Depth, Positive], ...] = Field(default=(), max_length=100)
    """Cycles to failure at each depth of discharge, as pairs or as a mapping."""
    calendar_life_years: Annotated[float, Field(ge=0.1, le=100)] | None = None
    ageing: PluginChoice = PluginChoice(name="throughput")
    """The ageing model and its options."""

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, fields: Any) -> Any:
        name = fields.get("preset") if isinstance(fields, dict) else None
        if not isinstance(name, str):
            return fields
        if name not in BATTERY_PRESETS:
            known = ", ".join(BATTERY_PRESETS)
            raise ValueError(f"there is no battery preset named {name!r}; choose from {known}")
        preset = BATTERY_PRESETS[name]
        filled = dict(preset.ratings)
        if "cycle_life" in fields:
            del filled["cycle_life_by_depth"]
        if "price_per_kwh" not in fields:
            filled |= preset.prices
            if fields.get("currency", filled["currency"]) != filled["currency"]:
                raise ValueError(f"preset {name!r} is priced in {filled['currency']}")
        return filled | fields

    @field_validator("cycle_life_by_depth", mode="before")
    @classmethod
    def _from_mapping(cls, curve: Any) -> Any:
        return tuple(curve.items()) if isinstance(curve, dict) else curve

    @field_validator("cycle_life_by_depth")
    @classmethod
    def _check_curve(cls, curve: tuple[tuple[float, float], ...]) -> Any:
        curve = tuple(sorted(curve))
        for (depth, cycles), (deeper, deeper_cycles) in pairwise(curve):
            if deeper == depth:
                raise ValueError(f"depth {depth} is listed twice")
            if deeper_cycles > cycles:
                raise ValueError(f"depth {deeper} cannot last more cycles than depth {depth}")
        return curve

    @input_check
    def _check(self) -> Self:
        if reason := next(contradictions(self), None):
            raise ValueError(reason)
        if reason := self.ageing_model.objection(self):
            raise ValueError(f"ageing model {self.ageing.name!r} does not fit: {reason}")
        return self

    def check_currency(self, currency: str) -> None:
        if self.currency not in (None, currency):
            raise InputError(
                f"the battery is priced in {self.currency}, but the tariff is in {currency}; "
                f"state its price_per_kwh in {currency}"
            )

    def resized(self, capacity_kwh: float, power_kw: float) -> Self:
        """At another size. Its other limits on power keep their proportion to `power_kw`."""
        scale = power_kw / self.power_kw
        taper = (
            TaperStep(above_soc=step.above_soc, power_kw=step.power_kw * scale)
            for step in self.charge_taper
        )
        changes = {
            "capacity_kwh": capacity_kwh,
            "power_kw": power_kw,
            "max_charge_kw": self.max_charge_kw and self.max_charge_kw * scale,
            "max_discharge_kw": self.max_discharge_kw and self.max_discharge_kw * scale,
            "charge_taper": tuple(taper),
        }
        return self.model_copy(update=changes)

    @property
    def charge_kw(self) -> float:
        return self.max_charge_kw or self.power_kw

    @property
    def discharge_kw(self) -> float:
        return self.max_discharge_kw or self.power_kw

    @property
    def floor_soc(self) -> float:
        """The lowest charge that a plan or the control step may discharge to."""
        return self.reserve_soc or self.min_soc

    @property
    def has_coupled_limits(self) -> bool:
        """Whether what it can do in one interval depends on more than the room that is left."""
        return bool(self.charge_taper or self.max_cycles_per_day or self.self_discharge_per_day)

    @property
    def taper(self) -> Taper | None:
        if not self.charge_taper:
            return None
        steps = [(0.0, self.charge_kw), *((s.above_soc, s.power_kw) for s in self.charge_taper)]
        return Taper(
            tuple(soc * self.capacity_kwh for soc, _ in steps),
            tuple(power_kw * self.charge_efficiency for _, power_kw in steps),
        )

    def left_today_kwh(self, delivered_today_kwh: float) -> float:
        """What `max_cycles_per_day` still lets it deliver."""
        if self.max_cycles_per_day is None:
            return inf
        allowed_kwh = self.max_cycles_per_day * self.delivered_per_cycle_kwh
        return max(allowed_kwh - delivered_today_kwh, 0.0)

    def retention(self, hours: float) -> float:
        """The share of the stored energy that self-discharge leaves after `hours`."""
        return float((1 - self.self_discharge_per_day) ** (hours / 24))

    def running_kw(self, battery_kw: Power) -> Power:
        """`running_loss_kw` where this power keeps the inverter running, and else 0."""
        is_running: Any = (
            self.running_loss_kw > 0 and abs(battery_kw) > RESTING_SHARE * self.power_kw
        )
        loss_kw: Power = self.running_loss_kw * is_running
        return loss_kw

    def own_use_kw(self, battery_kw: Power) -> Power:
        """What it draws besides `battery_kw`: its standby, and its loss while it runs."""
        return self.standby_kw + self.running_kw(battery_kw)

    @property
    def ageing_model(self) -> AgeingModel:
        return AGEING_MODELS.shared(self.ageing)

    @property
    def storage_cost(self) -> float | None:
        """What wears out, and is bought again at the end of its life."""
        return None if self.price_per_kwh is None else self.price_per_kwh * self.capacity_kwh

    @property
    def capital_cost(self) -> float | None:
        """Storage, PCS and BOP, before any grant: equation 12 of Telaretti (2015)."""
        if self.storage_cost is None:
            return None
        return self.storage_cost + (self.pcs_price_per_kw + self.bop_price_per_kw) * self.power_kw

    @property
    def delivered_per_cycle_kwh(self) -> float:
        return self.capacity_kwh * (self.max_soc - self.min_soc) * self.discharge_efficiency

    @property
    def wear_per_kwh(self) -> float:
        """The cost of delivering one kWh: as given, else from a full cycle's wear, else nothing."""
        if self.wear_cost_per_kwh is not None:
            return self.wear_cost_per_kwh
        if self.storage_cost is None:
            return 0.0
        cycles = self.ageing_model.cycle_life(self)
        return self.storage_cost / (cycles * self.delivered_per_cycle_kwh) if cycles else 0.0

    def full_cycles(self, depth: Floats) -> Floats:
        """Equivalent full cycles in a life of cycling at each depth; NaN if no life is stated.

        This is depth × cycles to failure, equation 15 of Telaretti (2016). It follows a power law
        between the listed depths and stays level outside them.
        """
        only_point = (self.max_soc - self.min_soc, self.cycle_life or np.nan)
        depths, cycles = np.log(self.cycle_life_by_depth or [only_point]).T
        log_full_cycles = np.interp(np.log(np.maximum(depth, 1e-9)), depths, depths + cycles)
        return np.asarray(np.exp(log_full_cycles))

    def cycles_to_failure(self, depth: float) -> float | None:
        """How many cycles of this depth wear the battery out, if a life is stated."""
        if self.cycle_life is None and not self.cycle_life_by_depth:
            return None
        return float(self.full_cycles(np.array(depth))) / depth

    def stored_kwh(self, battery_kw: Floats, hours: float) -> Floats:
        """The change in stored energy when the AC side runs at `battery_kw` for `hours`."""
        gain = np.where(battery_kw > 0, self.charge_efficiency, 1 / self.discharge_efficiency)
        return battery_kw * gain * hours

    def power_for(self, stored_kwh: Floats, hours: float) -> Floats:
        """The inverse of `stored_kwh`."""
        gain = np.where(stored_kwh > 0, self.charge_efficiency, 1 / self.discharge_efficiency)
        return stored_kwh / (gain * hours)

    def soc_path(self, initial_soc: float, battery_kw: Floats, hours: float) -> Floats:
        """The state of charge at the end of each interval."""
        stored_kwh = self.stored_kwh(battery_kw, hours)
        if not self.self_discharge_per_day:
            return np.asarray(initial_soc + stored_kwh.cumsum() / self.capacity_kwh)
        kept, steps = self.retention(hours), (stored_kwh / self.capacity_kwh).tolist()
        path = accumulate(steps, lambda soc, step: soc * kept + step, initial=initial_soc)
        return np.array(list(path)[1:])
