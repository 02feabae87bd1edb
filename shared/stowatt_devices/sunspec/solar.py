"""A solar inverter beside the battery's: read its output, and limit it through model 704 or 123."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from stowatt.drivers import DeviceError
from stowatt_devices.sunspec import readings
from stowatt_devices.sunspec.controls import Hold, Values
from stowatt_devices.sunspec.registers import Block
from stowatt_devices.sunspec.unit import Snapshot, Unit
from stowatt_devices.sunspec.writer import Writer

_RATINGS = ((702, "WMax"), (121, "WMax"), (702, "WMaxRtg"), (120, "WRtg"))
"""What the limit is a percentage of: the setting, which is the nameplate's rating by default."""


class SolarState(NamedTuple):
    pv_kw: float | None = None
    curtailed_kw: float | None = None


@dataclass
class OutputLimit:
    """Both models cap the inverter's AC output at a percentage, until a timer runs out."""

    model: int
    timer: str
    switch: str
    settings: Values

    def __post_init__(self) -> None:
        self.neutral: Values = {"WMaxLimPct": 100}
        self.changed: list[tuple[str, ...]] = [
            (name,) for name in (*self.neutral, *self.settings, self.timer)
        ]

    def is_offered(self, block: Block) -> bool:
        return all(block.get(name) is not None for name in (*self.neutral, self.timer, self.switch))

    def hold(self, block: Block, percent: float) -> Hold:
        settings = [{name: v} for name, v in self.settings.items() if block.get(name) is not None]
        # Fronius applies a new percentage only once the switch is written again.
        return Hold({"WMaxLimPct": percent}, 1, settings, {self.switch: 1}, repeats_switch=True)


OUTPUT_LIMITS = (
    OutputLimit(704, "WMaxLimPctRvrtTms", "WMaxLimPctEna", {"WMaxLimPctEnaRvrt": 0}),
    OutputLimit(123, "WMaxLimPct_RvrtTms", "WMaxLim_Ena", {"WMaxLimPct_WinTms": 0}),
)


class SolarInverter:
    def __init__(self, unit: Unit, fence: Callable[[], object], *, reports_available: bool) -> None:
        self._unit, self._fence, self._reports_available = unit, fence, reports_available
        self._found: tuple[OutputLimit, Writer, float] | None = None

    async def read(self) -> SolarState:
        device = Snapshot(await self._unit.scan())
        if (pv_kw := await readings.read_output_kw(device)) is None:
            raise DeviceError(f"unit {self._unit.number} reports no AC power")
        pv_kw = max(pv_kw, 0.0)
        available_watts = (await device.read(122)).get("WAval") if self._reports_available else None
        if available_watts is None:
            return SolarState(pv_kw)
        return SolarState(pv_kw, max(available_watts / 1000 - pv_kw, 0.0))

    async def limit(self, most_kw: float | None, now: float, revert_seconds: int) -> None:
        """None lifts the limit, and so does one at or above the rating."""
        self._found = controls, writer, rated_kw = self._found or await self._identify()
        block = await self._unit.read(controls.model)
        is_on = bool(block.get(controls.switch))
        is_wanted = most_kw is not None and most_kw < rated_kw
        if is_on and not block.get(controls.timer):
            # Ours always have a timer. This may be the grid operator's, which ours would end.
            if is_wanted:
                raise DeviceError(f"unit {self._unit.number} already has a limit without a timer")
        elif most_kw is not None and is_wanted:
            await writer.hold(
                block, controls.hold(block, 100 * most_kw / rated_kw), now, revert_seconds
            )
        elif is_on:
            await writer.release()

    async def _identify(self) -> tuple[OutputLimit, Writer, float]:
        device, name = Snapshot(await self._unit.scan()), f"unit {self._unit.number}"
        if not await readings.why_no_battery(device):
            raise DeviceError(f"{name} has a battery, whose power a limit would cut as well")
        ratings = [(await device.read(model)).get(point) for model, point in _RATINGS]
        if not (rated_watts := next(filter(None, ratings), None)):
            raise DeviceError(f"{name} gives no rating in model 702, 121 or 120")
        for controls in OUTPUT_LIMITS:
            if controls.is_offered(await device.read(controls.model)):
                return controls, Writer(self._unit, controls, {}, self._fence), rated_watts / 1000
        raise DeviceError(f"{name} has no WMaxLimPct with a revert timer in model 704 or 123")
