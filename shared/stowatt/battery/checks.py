"""A battery's fields that make no sense, alone or together."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stowatt.battery.model import Battery

MOST_SELF_DISCHARGE_PER_DAY = 0.2
_MOST_CYCLES_PER_DAY = 48
_MOST_OWN_USE = 0.25
"""Of the battery's power. Real inverters take a few percent."""


def contradictions(battery: Battery) -> Iterator[str]:
    low, high, reserve = battery.min_soc, battery.max_soc, battery.reserve_soc
    if low >= high:
        yield f"min_soc ({low}) must be below max_soc ({high})"
    if reserve is not None and reserve < low:
        yield f"reserve_soc ({reserve}) is below min_soc ({low}), so it would keep nothing back"
    if reserve is not None and reserve >= high:
        yield f"reserve_soc ({reserve}) must be below max_soc ({high}), or nothing is left to use"
    if battery.self_discharge_per_day > MOST_SELF_DISCHARGE_PER_DAY:
        yield (
            f"self_discharge_per_day ({battery.self_discharge_per_day:g}) must be at most "
            f"{MOST_SELF_DISCHARGE_PER_DAY}; it is a share, so 1% a day is 0.01"
        )
    if (cycles := battery.max_cycles_per_day or 0) > _MOST_CYCLES_PER_DAY:
        yield (
            f"max_cycles_per_day ({cycles:g}) must be at most {_MOST_CYCLES_PER_DAY}; "
            "it is for one day, and cycle_life is for the whole life"
        )
    most_kw = min(battery.charge_kw, battery.discharge_kw, _MOST_OWN_USE * battery.power_kw)
    for name in ("standby_kw", "running_loss_kw"):
        if (loss_kw := getattr(battery, name)) >= most_kw:
            yield (
                f"{name} ({loss_kw:g}) must be below {most_kw:g} kW for this battery; "
                "it is in kW, so 30 W is 0.03"
            )
    yield from _taper_faults(battery)


def _taper_faults(battery: Battery) -> Iterator[str]:
    soc, power_kw = 0.0, battery.charge_kw
    for step in battery.charge_taper:
        if step.above_soc <= soc:
            yield "charge_taper must list its steps by rising above_soc, each once"
        if step.power_kw >= power_kw:
            yield (
                f"charge_taper allows {step.power_kw:g} kW above {step.above_soc:g}, "
                f"which must be less than the {power_kw:g} kW allowed below it"
            )
        soc, power_kw = step.above_soc, step.power_kw
