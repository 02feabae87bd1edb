"""What a site pays with and without its battery."""

from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from stowatt.ageing import Ageing, Duty
from stowatt.base.model import Frozen, Model
from stowatt.base.timeline import Floats
from stowatt.battery import Battery
from stowatt.site.flows import Flows
from stowatt.tariffs import NO_USAGE, Line, Rates, Usage, bill
from stowatt.tariffs.billing import bill_costs


class CostFigures(Model):
    """The costs that every result reports, as a base for documents."""

    baseline_cost: float
    energy_cost: float
    demand_cost: float
    fixed_cost: float
    wear_cost: float
    total_cost: float
    saving: float


COST_NAMES = tuple(CostFigures.model_fields)


@dataclass(frozen=True, eq=False)
class Costs:
    baseline_cost: float
    """The bill without a battery."""
    energy_cost: float
    demand_cost: float
    fixed_cost: float
    wear_cost: float
    baseline_demand_cost: float = field(default=0.0, kw_only=True)
    """The part of the baseline that is demand charges."""
    lines: tuple[Line, ...] = field(default=(), kw_only=True)
    baseline_lines: tuple[Line, ...] = field(default=(), kw_only=True)
    """The bill with and without the battery, line by line. A plan has none."""

    @property
    def total_cost(self) -> float:
        return self.energy_cost + self.demand_cost + self.fixed_cost + self.wear_cost

    @property
    def saving(self) -> float:
        return self.baseline_cost - self.total_cost

    def costs_by_name(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in COST_NAMES}


_UNUSED = Field(default_factory=Usage, json_schema_extra={"default": NO_USAGE.model_dump()})
"""A plain default would be deep-copied, which takes ten times as long."""


class Carry(Frozen):
    """What one span of accounting hands to the next."""

    baseline: Usage = _UNUSED
    actual: Usage = _UNUSED
    ageing: Ageing | None = None
    """Absent while nothing is known about the battery's life."""


NO_CARRY = Carry()


def account(
    battery: Battery | None,
    rates: Rates,
    load_kw: Floats,
    battery_kw: Floats,
    before: Carry = NO_CARRY,
    *,
    soc: Floats | None = None,
    flows: Flows | None = None,
) -> tuple[Costs, Carry]:
    """Cost one span. An interval in which either flow is NaN counts on neither side.

    `battery` is as rated, not faded. `soc` is the measured charge at each interval's end, NaN
    where it is unknown. `load_kw` holds nothing of the battery, whose standby is added here. Where
    solar is curtailed, give the `flows` to bill.
    """
    rates, flows = rates.billed or rates, flows or Flows.uncurtailed(battery, load_kw, battery_kw)
    baseline_kw, wear_cost, ageing = _baseline_and_wear(
        battery, rates, flows, battery_kw, before, soc
    )
    baseline = bill(rates, baseline_kw, before.baseline)
    actual = bill(rates, flows.grid_kw, before.actual)
    costs = Costs(
        baseline_cost=baseline.total_cost,
        energy_cost=actual.energy_cost,
        demand_cost=actual.demand_cost,
        fixed_cost=actual.fixed_cost,
        wear_cost=wear_cost,
        baseline_demand_cost=baseline.demand_cost,
        lines=actual.lines,
        baseline_lines=baseline.lines,
    )
    return costs, Carry(baseline=baseline.usage, actual=actual.usage, ageing=ageing)


def plan_costs(
    battery: Battery, rates: Rates, flows: Flows, battery_kw: Floats, before: Carry
) -> Costs:
    """`account` without the lines and the carry, which a plan has no use for."""
    rates = rates.billed or rates
    baseline_kw, wear_cost, _ = _baseline_and_wear(battery, rates, flows, battery_kw, before, None)
    baseline = bill_costs(rates, baseline_kw, before.baseline)
    actual = bill_costs(rates, flows.grid_kw, before.actual)
    return Costs(sum(baseline), *actual, wear_cost, baseline_demand_cost=baseline[1])


def _baseline_and_wear(
    battery: Battery | None,
    rates: Rates,
    flows: Flows,
    battery_kw: Floats,
    before: Carry,
    soc: Floats | None,
) -> tuple[Floats, float, Ageing | None]:
    baseline_kw, grid_kw, _ = flows
    if np.count_nonzero(missing := np.isnan(grid_kw)):
        baseline_kw, battery_kw = np.where(missing, np.nan, baseline_kw), battery_kw[~missing]
        soc = None if soc is None else soc[~missing]
    ageing = before.ageing
    if not (battery and len(battery_kw)):
        return baseline_kw, 0.0, ageing
    battery.check_currency(rates.tariff.currency)
    duty = Duty(battery, rates.timeline.hours, battery_kw, soc, ageing.soc if ageing else None)
    return baseline_kw, *_wear(duty, ageing)


def _wear(duty: Duty, before: Ageing | None) -> tuple[float, Ageing | None]:
    """The life used, at the storage's price: equation 7 of Energies (2017).

    A stated `wear_cost_per_kwh` sets the cost instead, and the model then only follows health.
    """
    battery = duty.battery
    stated_cost = duty.delivered_kwh * (battery.wear_cost_per_kwh or 0.0)
    model, name = battery.ageing_model, battery.ageing.name
    if model.cycle_life(battery) is None:
        return stated_cost, before
    if before is None:
        before = Ageing(model=name)
    elif before.model != name:
        before = Ageing(model=name, life_used=before.life_used, hours=before.hours)
    life_used, memory = model.advance(duty, before)
    after = Ageing(
        model=name,
        life_used=life_used,
        hours=before.hours + duty.hours * len(duty.battery_kw),
        memory=memory,
        soc=float(duty.soc[-1]) if memory else None,
    )
    if battery.wear_cost_per_kwh is not None or battery.storage_cost is None:
        return stated_cost, after
    return (life_used - before.life_used) * battery.storage_cost, after
