"""What to write, through model 704 or model 124, to hold a battery at a power or to let it go."""

from typing import NamedTuple, Protocol

from stowatt.drivers import DeviceError
from stowatt_devices.sunspec.quirks import Quirks
from stowatt_devices.sunspec.registers import Block

Values = dict[str, float]
"""Consecutive points, for one request."""

_PERCENT_MODE, _WATTS_MODE = 0, 1
_LIMIT_BOTH_WAYS = 0b11


class Hold(NamedTuple):
    """In the order of writing: the switch comes last, so no power flows without a way back."""

    settings: list[Values]
    power: Values
    """Writing this starts the revert timer again."""
    switch: Values


class Controls(Protocol):
    model: int
    timer: str
    switch: str

    def rated_watts(self, block: Block) -> float | None: ...

    def hold(self, block: Block, charge_watts: float) -> Hold: ...

    def release(self) -> list[Values]: ...


class ActivePower:
    """Model 704: a setpoint in watts or, where the device lacks that, in percent of its rating."""

    model, timer, switch = 704, "WSetRvrtTms", "WSetEna"

    def __init__(self, rated_watts: float | None) -> None:
        self._rated_watts = rated_watts

    def rated_watts(self, block: Block) -> float | None:
        return self._rated_watts

    def hold(self, block: Block, charge_watts: float) -> Hold:
        if block.get("WSet_SF") is not None:
            mode, power = _WATTS_MODE, {"WSet": -charge_watts}
        elif self._rated_watts:
            mode, power = _PERCENT_MODE, {"WSetPct": -100 * charge_watts / self._rated_watts}
        else:
            raise DeviceError("model 704 lacks WSet, and model 702 has no rating for WSetPct")
        optional: Values = {"WSetEnaRvrt": 0, "WSetMod": mode}
        settings = [{name: v} for name, v in optional.items() if block.get(name) is not None]
        return Hold(settings, power, {self.switch: 1})

    def release(self) -> list[Values]:
        return [{self.switch: 0}]


class StorageRates:
    """Model 124 limits charging and discharging. Limits that meet leave only one power.

    Both go in one request, since a device may refuse limits that cross on the way.
    """

    model, timer, switch = 124, "InOutWRte_RvrtTms", "StorCtl_Mod"

    def __init__(self, quirks: Quirks) -> None:
        self._quirks = quirks
        self._has_allowed_grid_charging = False

    def rated_watts(self, block: Block) -> float | None:
        return block.get("WChaMax")

    def hold(self, block: Block, charge_watts: float) -> Hold:
        if not (rated_watts := self.rated_watts(block)):
            raise DeviceError("model 124 gives no WChaMax; is a battery connected?")
        settings: list[Values] = []
        is_charging = charge_watts * (self._quirks.setpoint_sign or 1) > 0
        if is_charging and self._quirks.grid_charge_switch is not False:
            self._has_allowed_grid_charging |= block.get("ChaGriSet") == 0
            if self._has_allowed_grid_charging:
                settings.append({"ChaGriSet": 1})
        percent = 100 * charge_watts / rated_watts
        rates = {"OutWRte": -percent, "InWRte": percent}
        return Hold(settings, rates, {self.switch: _LIMIT_BOTH_WAYS})

    def release(self) -> list[Values]:
        writes: list[Values] = [{self.switch: 0}, {"OutWRte": 100, "InWRte": 100}]
        return [*writes, {"ChaGriSet": 0}] if self._has_allowed_grid_charging else writes
