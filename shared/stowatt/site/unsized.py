"""A site for sizing, whose battery section need not state the size that is being sought."""

from typing import Any

STAND_IN_KW = 1000.0
STAND_IN_KWH = 2000.0
SCALED_WITH_POWER = ("max_charge_kw", "max_discharge_kw", "charge_taper")
"""Sizing keeps these in proportion to the rated power, so they mean nothing without it."""


def with_stand_in_size(fields: Any) -> Any:
    """A site's fields, with a size that lets the battery's other fields be checked."""
    battery = fields.get("battery") if isinstance(fields, dict) else None
    if not isinstance(battery, dict):
        return fields
    size = {"capacity_kwh": STAND_IN_KWH}
    if battery.keys().isdisjoint(SCALED_WITH_POWER):
        size["power_kw"] = STAND_IN_KW
    return fields | {"battery": size | battery}
