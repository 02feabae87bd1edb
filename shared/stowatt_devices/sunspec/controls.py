"""What to write, through model 704 or model 124, to hold a battery at a power or to let it go."""

from typing import NamedTuple, Protocol

from stowatt.drivers import DeviceError
from stowatt_devices.sunspec.quirks import Quirks
from stowatt_devices.sunspec.registers import Block
from stowatt_devices.sunspec.unit import Snapshot

Values = dict[str, float]
"""Consecutive points, for one request."""

_PERCENT_MODE, _WATTS_MODE = 0, 1
_LIMIT_BOTH_WAYS = 0b11


class NoControlsError(DeviceError):
    """The device implements no way to command its battery."""


class Hold(NamedTuple):
    power: Values
    """Writing this starts the revert timer again."""
    rounding: float
    """How far the device may round it: one per cent of its rating, in the points' unit."""
    settings: list[Values]
    switch: Values
    repeats_switch: bool = False
    """The switch is written after each power, even if it is on."""


class Switched(Protocol):
    """The points of a model through which something is held, and let go again."""

    model: int
    timer: str
    switch: str
    neutral: Values
    """The power's points on a device that nobody commands."""
    changed: list[tuple[str, ...]]
    """The points that a hold may change, other than the switch, by request."""


class Controls(Switched, Protocol):
    def rated_watts(self, block: Block) -> float | None: ...

    def lack(self, block: Block) -> str | None:
        """What the device would have to implement, to be commanded through this model."""

    def hold(self, block: Block, charge_watts: float) -> Hold: ...


class ActivePower:
    """Model 704: a setpoint in watts or, where the device lacks that, in percent of its rating."""

    model, timer, switch = 704, "WSetRvrtTms", "WSetEna"

    def __init__(self, quirks: Quirks, ratings: Block) -> None:
        self._quirks = quirks
        either_way = (ratings.get(name) or 0 for name in ("WChaRteMaxRtg", "WDisChaRteMaxRtg"))
        self._rated_watts = ratings.get("WMax") or ratings.get("WMaxRtg") or max(either_way) or None
        self.neutral: Values = {"WSet": 0, "WSetPct": 0}
        self.changed: list[tuple[str, ...]] = [
            (name,) for name in ("WSet", "WSetPct", "WSetMod", "WSetEnaRvrt", self.timer)
        ]

    def rated_watts(self, block: Block) -> float | None:
        return self._rated_watts

    def lack(self, block: Block) -> str | None:
        if not self._takes_watts(block):
            if block.get("WSetPct") is None:
                return "model 704 implements no setpoint (WSet or WSetPct)"
            if not self._rated_watts:
                return "model 704 needs WSetPct, and model 702 has no rating for it"
        return _unimplemented(block, self.switch)

    def hold(self, block: Block, charge_watts: float) -> Hold:
        rated_watts = self._rated_watts or abs(charge_watts)
        if self._takes_watts(block):
            mode, power, rounding = _WATTS_MODE, {"WSet": -charge_watts}, rated_watts / 100
        else:
            mode, power, rounding = _PERCENT_MODE, {"WSetPct": -100 * charge_watts / rated_watts}, 1
        optional: Values = {"WSetEnaRvrt": 0, "WSetMod": mode}
        settings = [{name: v} for name, v in optional.items() if block.get(name) is not None]
        return Hold(power, rounding, settings, {self.switch: 1})

    def _takes_watts(self, block: Block) -> bool:
        return block.get("WSet") is not None and not self._quirks.percent_setpoint


class StorageRates:
    """Model 124 limits charging and discharging. Limits that meet leave only one power.

    Both go in one request, since a device may refuse limits that cross on the way.
    """

    model, timer, switch = 124, "InOutWRte_RvrtTms", "StorCtl_Mod"

    def __init__(self, quirks: Quirks) -> None:
        self._quirks = quirks
        self.neutral: Values = {"OutWRte": 100, "InWRte": 100}
        self.changed = [tuple(self.neutral), ("ChaGriSet",), (self.timer,)]

    def rated_watts(self, block: Block) -> float | None:
        return block.get("WChaMax")

    def lack(self, block: Block) -> str | None:
        if not self.rated_watts(block):
            return "model 124 gives no WChaMax; is a battery connected?"
        return _unimplemented(block, self.switch, *self.neutral)

    def hold(self, block: Block, charge_watts: float) -> Hold:
        is_charging = charge_watts * (self._quirks.setpoint_sign or 1) > 0
        may_switch = self._quirks.grid_charge_switch is not False
        needs_grid = is_charging and may_switch and block.get("ChaGriSet") == 0
        settings: list[Values] = [{"ChaGriSet": 1}] if needs_grid else []
        percent = 100 * charge_watts / (self.rated_watts(block) or 1)
        rates = {"OutWRte": -percent, "InWRte": percent}
        return Hold(rates, 1, settings, {self.switch: _LIMIT_BOTH_WAYS})


async def choose_controls(device: Snapshot, quirks: Quirks) -> Controls:
    """Model 704 or else 124, among those with the needed points. One with a timer comes first."""
    offered: list[Controls] = [ActivePower(quirks, await device.read(702)), StorageRates(quirks)]
    wanted = [one for one in offered if quirks.control_model in (None, one.model)]
    blocks = {
        one: await device.read(one.model) for one in wanted if one.model in device.unit.models
    }
    if not blocks:
        raise NoControlsError(
            f"it lacks SunSpec model {quirks.control_model or '124 or 704'}, "
            f"and has {sorted(device.unit.models)}"
        )
    lacks = {one: one.lack(block) for one, block in blocks.items()}
    if not (usable := [one for one, lack in lacks.items() if lack is None]):
        raise NoControlsError("; ".join(map(str, lacks.values())))
    return min(usable, key=lambda one: blocks[one].get(one.timer) is None)


def _unimplemented(block: Block, *names: str) -> str | None:
    absent = ", ".join(name for name in names if block.get(name) is None)
    return f"model {block.registers[0]} does not implement {absent}" if absent else None
