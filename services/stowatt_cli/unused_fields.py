"""The fields of a site that each command on files has no use for, so that it can say so."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from stowatt import Site
from stowatt.site.unsized import SCALED_WITH_POWER, STAND_IN_KW, STAND_IN_KWH

_PLATFORM = (
    "device",
    "control",
    "safe_mode",
    "group",
    "meter.source",
    "meter.includes_battery",
    "meter.max_gap_minutes",
    "meter.accounted_from",
)
_FORECASTS = ("planning.horizon_hours", "planning.holidays")
_APPRAISAL = ("economics",)
_UNUSED = {
    "bill": (*_PLATFORM, *_APPRAISAL, "battery", "strategy", "planning", "grid.import_limit_kw"),
    "plan": (*_PLATFORM, *_APPRAISAL),
    "backtest": _PLATFORM,
    "size": (*_PLATFORM, "battery.capacity_kwh"),
    # It brings a device and a meter of its own.
    "replay": (*(n for n in _PLATFORM if n not in ("control", "safe_mode")), *_APPRAISAL),
}


def unused_by(command: str, *, on_forecasts: bool) -> tuple[str, ...]:
    """Dotted names. A section stands for all its fields."""
    return _UNUSED[command] + (() if on_forecasts or command == "bill" else _FORECASTS)


def unused_notes(site: Site, command: str, *, on_forecasts: bool) -> Iterator[str]:
    names = unused_by(command, on_forecasts=on_forecasts)
    if command == "size" and (battery := site.battery):
        if battery.capacity_kwh == STAND_IN_KWH:
            names = tuple(name for name in names if name != "battery.capacity_kwh")
        sets_a_scale = any(getattr(battery, name) for name in SCALED_WITH_POWER)
        if battery.power_kw != STAND_IN_KW and not sets_a_scale:
            names += ("battery.power_kw",)
    if stated := [name for name in names if _is_stated(site, name)]:
        yield f"{command} does not use the site's {', '.join(stated)}"


def _is_stated(model: Any, name: str) -> bool:
    """Whether the field has another value than its default."""
    head, _, rest = name.partition(".")
    if not isinstance(model, BaseModel):
        return False
    value = getattr(model, head)
    return (
        _is_stated(value, rest) if rest else bool(value != type(model).model_fields[head].default)
    )
