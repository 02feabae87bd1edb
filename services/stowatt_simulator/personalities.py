"""How a plant shows itself in SunSpec models, and what it makes of a write to them."""

import math
from abc import ABC, abstractmethod

from stowatt_devices.sunspec.registers import Block
from stowatt_simulator.plant import Plant

_PERCENT_MODE = 0
_LIMITS_CHARGE, _LIMITS_DISCHARGE = 0b01, 0b10
_HYBRID_MODULES = 4


class Personality(ABC):
    """The inverter's models after the common one."""

    blocks: list[Block]
    controls: Block
    writable: tuple[str, ...]
    timer: str
    setpoints: tuple[str, ...]

    def __init__(self, plant: Plant) -> None:
        self._plant = plant

    @abstractmethod
    def measure(self, block: Block) -> None:
        """Bring one of its blocks up to date."""

    @abstractmethod
    def setpoint_kw(self, sign: int) -> float | None:
        """What the controls ask for. A `sign` of -1 takes them the wrong way round."""

    @abstractmethod
    def shift_scale(self) -> None:
        """Change the setpoint's scale factor by one, and its registers to match."""

    def accepts(self, controls: Block) -> bool:
        return True

    def round_setpoints(self, controls: Block) -> None:
        """To whole per cent of the rating."""
        for name in self.setpoints:
            percent = 10 * self._plant.rated_kw if name == "WSet" else 1
            controls.put(name, round((controls.get(name) or 0) / percent) * percent)


class Series700(Personality):
    """Models 701, 702, 704 and 713."""

    writable = ("WSetEna", "WSetMod", "WSet", "WSetPct", "WSetEnaRvrt", "WSetRvrtTms")
    timer = "WSetRvrtTms"
    setpoints = ("WSet", "WSetPct")

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self.controls = block_of(704, WSet_SF=-1, WSetPct_SF=-2, **dict.fromkeys(self.writable, 0))
        self._output = block_of(701, ACType=2, St=1, InvSt=3, ConnSt=1, TotWh_SF=-3)
        self._storage = block_of(713, Pct_SF=-2, SoH=100)
        ratings = block_of(702)
        for rating in ("WMaxRtg", "WChaRteMaxRtg", "WDisChaRteMaxRtg"):
            put_scaled(ratings, rating, 1000 * plant.rated_kw, at_least=True)
        put_scaled(self._storage, "WHRtg", 1000 * plant.battery.capacity_kwh)
        self.blocks = [self._output, ratings, self.controls, self._storage]

    def measure(self, block: Block) -> None:
        plant = self._plant
        if block is self._output:
            put_scaled(block, "W", -1000 * plant.measured_battery_kw)
            block.put("TotWhAbs", 1000 * plant.charged_kwh)
            block.put("TotWhInj", 1000 * plant.discharged_kwh)
        elif block is self._storage:
            block.put("SoC", round(100 * plant.soc, 2))
            block.put("WHAvail", 1000 * plant.soc * plant.battery.capacity_kwh)
        elif block is self.controls:
            block.put("WSetEna", int(plant.setpoint_kw is not None))
            remaining = plant.reverts_at - plant.now
            block.put("WSetRvrtRem", remaining if math.isfinite(remaining) else 0)

    def setpoint_kw(self, sign: int) -> float | None:
        controls = self.controls
        generation_kw = (controls.get("WSet") or 0) / 1000
        if controls.get("WSetMod") == _PERCENT_MODE:
            generation_kw = (controls.get("WSetPct") or 0) / 100 * self._plant.rated_kw
        return -sign * generation_kw if controls.get("WSetEna") == 1 else None

    def shift_scale(self) -> None:
        _shift(self.controls, "WSet_SF", ("WSet",), usual=-1)


class Model124(Personality):
    """Models 103 and 124. The rates bound the power, and within them the battery rests."""

    writable = ("StorCtl_Mod", "OutWRte", "InWRte", "InOutWRte_RvrtTms", "ChaGriSet")
    timer = "InOutWRte_RvrtTms"
    setpoints = ("OutWRte", "InWRte")

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        defaults = dict.fromkeys(self.writable, 0) | {"OutWRte": 100, "InWRte": 100}
        self.controls = block_of(124, ChaState_SF=-2, InOutWRte_SF=-2, **defaults)
        put_scaled(self.controls, "WChaMax", 1000 * plant.rated_kw)
        self._output = block_of(103, St=4)
        self.blocks = [self._output, self.controls]

    def measure(self, block: Block) -> None:
        if block is self._output:
            put_scaled(block, "W", -1000 * self._plant.measured_battery_kw)
        elif block is self.controls:
            block.put("ChaState", round(100 * self._plant.soc, 2))
            if self._plant.setpoint_kw is None:
                block.put("StorCtl_Mod", 0)

    def setpoint_kw(self, sign: int) -> float | None:
        if not self.controls.get("StorCtl_Mod"):
            return None
        lowest, highest = _window(self.controls)
        percent = sign * min(max(0.0, lowest), highest)
        if self.controls.get("ChaGriSet") != 1:
            percent = min(percent, 0.0)
        return percent / 100 * (self.controls.get("WChaMax") or 0) / 1000

    def shift_scale(self) -> None:
        _shift(self.controls, "InOutWRte_SF", ("OutWRte", "InWRte"), usual=-2)

    def accepts(self, controls: Block) -> bool:
        lowest, highest = _window(controls)
        return -100 <= lowest <= highest <= 100


class Hybrid124(Model124):
    """With model 160, whose third and fourth modules are the battery's charge and discharge."""

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        self.controls.put("ChaGriSet", 1)
        self._module = block_of(160, DCWH_SF=0, N=_HYBRID_MODULES)
        self._first = self._module.points["module.ID"].offset
        registers = self._module.registers
        registers = registers[: self._first] + registers[self._first :] * _HYBRID_MODULES
        self._modules = Block([160, len(registers) - 2, *registers[2:]])
        self.blocks.append(self._modules)

    def measure(self, block: Block) -> None:
        if block is not self._modules:
            return super().measure(block)
        plant, module = self._plant, self._module
        put_scaled(module, "module.DCW", 1000 * plant.rated_kw)  # One scale for all.
        battery_kw = plant.measured_battery_kw
        battery = (battery_kw, plant.charged_kwh), (-battery_kw, plant.discharged_kwh)
        registers = module.registers[2 : self._first]
        for power_kw, energy_kwh in ((0, 0), (0, 0), *battery):
            module.put("module.DCW", 1000 * max(power_kw, 0))
            module.put("module.DCWH", 1000 * energy_kwh % 2**32)
            registers += module.registers[self._first :]
        block.registers[2:] = registers
        return None


PERSONALITIES: dict[str, type[Personality]] = {
    "704": Series700,
    "124": Model124,
    "hybrid": Hybrid124,
}


def block_of(model: int, **values: float | str) -> Block:
    block = Block.blank(model)
    for name, value in values.items():
        block.put(name, value)
    return block


def put_scaled(block: Block, name: str, value: float, *, at_least: bool = False) -> None:
    """Move the scale factor with the value, as real inverters do, to keep 16 bits precise."""
    if math.isnan(value):
        block.put(name, None)
        return
    power = max(-2, math.ceil(math.log10(max(abs(value), 1) / 32000)))
    block.put(str(block.points[name].scale), power)
    rounded = round(value, -power)
    block.put(name, rounded + 10**power if at_least and rounded < value - 1e-6 else rounded)


def _window(controls: Block) -> tuple[float, float]:
    """The least and the most charging that model 124 allows, in percent."""
    mode = int(controls.get("StorCtl_Mod") or 0)
    lowest = -(controls.get("OutWRte") or 0) if mode & _LIMITS_DISCHARGE else -100
    return lowest, (controls.get("InWRte") or 0) if mode & _LIMITS_CHARGE else 100


def _shift(block: Block, scale: str, names: tuple[str, ...], usual: int) -> None:
    values = {name: block.get(name) for name in names}
    block.put(scale, usual + (block.get(scale) == usual))
    for name, value in values.items():
        block.put(name, value)
