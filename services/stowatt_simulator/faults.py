"""Faults by name, written `NAME[=VALUE][@SECONDS]`."""

import math
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

from stowatt.base.errors import InputError
from stowatt_devices.sunspec.registers import points_of
from stowatt_simulator.device import SimulatedDevice

_MODELS = (103, 124, 203, 701, 702, 704, 713)


class Fault(NamedTuple):
    text: str
    after_seconds: float
    inject: Callable[[SimulatedDevice], None]


def _number(text: str, lowest: float = 0, highest: float = 1e6) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not lowest <= number <= highest:
        raise InputError(f"{text!r} is not a number from {lowest:,.0f} to {highest:,.0f}")
    return number


def _point(name: str) -> str:
    if name in ("ID", "L") or not any(name in points_of(model) for model in _MODELS):
        raise InputError(f"{name!r} is not a point of the simulator's models, such as SoC or W")
    return name


def _setter(part: str, name: str) -> Callable[[Any, SimulatedDevice], None]:
    return lambda value, device: setattr(attrgetter(part)(device), name, value)


_PLAIN: dict[str, Callable[[SimulatedDevice], None]] = {
    "rescale": SimulatedDevice.shift_scale,
    "disconnect": SimulatedDevice.disconnect,
    "reboot": SimulatedDevice.reboot,
    "reversed-setpoint": partial(_setter("faults", "setpoint_sign"), -1),
    "reversed-meter": partial(_setter("faults", "meter_sign"), -1),
    "never-reverts": partial(_setter("faults", "never_reverts"), True),
    "ignores-writes": partial(_setter("faults", "ignores_writes"), True),
    "ignores-setpoint": partial(_setter("faults", "ignores_setpoint"), True),
    "refuses-setpoint": partial(_setter("faults", "refuses_setpoint"), True),
    "rounds-setpoint": partial(_setter("faults", "rounds_setpoint"), True),
    "reads-feed-timer": partial(_setter("faults", "reads_feed_timer"), True),
    "swapped-counters": partial(_setter("faults", "swaps_counters"), True),
    "meter-absent": partial(_setter("faults", "meter_is_absent"), True),
    "meter-silent": partial(_setter("faults", "meter_is_silent"), True),
}
# For each: what its value is, how to read that, and what to do with it.
_WITH_VALUE: dict[str, tuple[str, Callable[[str], Any], Callable[[Any, SimulatedDevice], None]]] = {
    "delivers": ("SHARE", partial(_number, highest=1), _setter("plant", "delivered_share")),
    "extra-load": ("KW", partial(_number, lowest=-1e6), _setter("plant", "extra_load_kw")),
    "slow": ("SECONDS", _number, _setter("faults", "delay_seconds")),
    "ramp": ("KW_PER_SECOND", _number, _setter("plant", "ramp_kw_per_second")),
    "battery-late": ("SECONDS", _number, _setter("plant.battery_sensor", "late_seconds")),
    "meter-late": ("SECONDS", _number, _setter("plant.grid_sensor", "late_seconds")),
    "meter-renews": ("SECONDS", _number, _setter("plant.grid_sensor", "renew_seconds")),
    "meter-noise": ("KW", _number, _setter("plant.grid_sensor", "noise_kw")),
    "meter-frozen": (
        "KW",
        partial(_number, lowest=-1e6),
        _setter("plant.grid_sensor", "frozen_kw"),
    ),
    "unimplemented": ("POINT", _point, lambda name, device: device.faults.unimplemented.add(name)),
}
USAGE = ", ".join([*_PLAIN, *(f"{name}={kind[0]}" for name, kind in _WITH_VALUE.items())])


def parse_fault(text: str) -> Fault:
    what, is_timed, when = text.partition("@")
    name, has_value, value = what.partition("=")
    try:
        after_seconds = _number(when) if is_timed else 0.0
        if name in _PLAIN and not has_value:
            return Fault(what, after_seconds, _PLAIN[name])
        if name in _WITH_VALUE and has_value:
            _, read, inject = _WITH_VALUE[name]
            return Fault(what, after_seconds, partial(inject, read(value)))
        raise InputError(f"choose from {USAGE}")
    except InputError as error:
        raise InputError(f"fault {text!r}: {error}") from None
