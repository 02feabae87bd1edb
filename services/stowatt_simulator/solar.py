"""A plant's solar as a SunSpec inverter of its own, whose output can be limited."""

from stowatt_devices.sunspec.registers import Block
from stowatt_simulator.personalities import block_of, put_scaled
from stowatt_simulator.plant import Plant

_PERCENT, _TIMER, _SWITCH = WRITABLE = "WMaxLimPct", "WMaxLimPct_RvrtTms", "WMaxLim_Ena"


class SimulatedSolar:
    """Models 103, 121, 122 and 123."""

    def __init__(self, plant: Plant, rated_kw: float) -> None:
        self._plant = plant
        self._output, self._settings, self._status = (
            block_of(103, St=4),
            block_of(121),
            block_of(122),
        )
        put_scaled(self._settings, "WMax", 1000 * rated_kw, at_least=True)
        self.controls = block_of(123, WMaxLimPct_SF=-2, **{_PERCENT: 100, _TIMER: 0, _SWITCH: 0})
        self.blocks = [self._output, self._settings, self._status, self.controls]

    def measure(self, block: Block) -> None:
        plant = self._plant
        if block is self._output:
            put_scaled(block, "W", 1000 * (plant.pv_kw - plant.curtailed_kw))
        elif block is self._status:
            put_scaled(block, "WAval", 1000 * plant.pv_kw)
        elif block is self.controls:
            block.put(_SWITCH, int(plant.solar_limit_kw is not None))

    def write(self, offset: int, words: list[int]) -> bool:
        """Whether it took the write. Only a write of the switch starts a limit and its timer."""
        controls = self.controls
        names = [
            name for name in WRITABLE if 0 <= controls.points[name].offset - offset < len(words)
        ]
        if len(names) < len(words):
            return False
        controls.registers[offset : offset + len(words)] = words
        if _SWITCH in names:
            limit_kw = (
                (controls.get(_PERCENT) or 0) / 100 * (self._settings.get("WMax") or 0) / 1000
            )
            self._plant.limit_solar(
                limit_kw if controls.get(_SWITCH) else None, controls.get(_TIMER)
            )
        return True
