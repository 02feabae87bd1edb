"""An open connection to a SunSpec battery inverter and its grid meter."""

import asyncio
from collections.abc import Callable
from math import inf

from pymodbus.client import AsyncModbusTcpClient

from stowatt.drivers import DeviceError, DeviceState
from stowatt_devices.sunspec.controls import ActivePower, Controls, StorageRates, Values
from stowatt_devices.sunspec.quirks import Quirks, quirks_of
from stowatt_devices.sunspec.registers import Block
from stowatt_devices.sunspec.unit import Unit

COMMON, RATINGS, DC_MODULES = 1, 702, 160
OUTPUTS = (701, 101, 102, 103, 111, 112, 113)
METERS = (201, 202, 203, 204, 211, 212, 213, 214)
SOC_POINTS = {713: "SoC", 124: "ChaState", 802: "SoC"}

_SETTLE_SECONDS = 0.2
"""For a device that shows a write only once it has applied it."""


class Inverter:
    def __init__(
        self, client: AsyncModbusTcpClient, unit: Unit, meter: Unit, fence: Callable[[], object]
    ) -> None:
        self._client, self.unit, self.meter, self._fence = client, unit, meter, fence
        self.nameplate = Block.blank(COMMON)
        self.quirks = Quirks()
        self.controls: Controls | None = None
        self._written_at = -inf

    async def identify(self, own: Quirks) -> None:
        unit = await self.unit.scan()
        if COMMON in unit.models:
            self.nameplate = await unit.read(COMMON)
        self.quirks = quirks_of(self.nameplate.text("Mn"), self.nameplate.text("Md"), own)
        chosen = self.quirks.control_model
        model = unit.first_of(chosen) if chosen else unit.first_of(704, 124)
        if model == StorageRates.model:
            self.controls = StorageRates(self.quirks)
        elif model == ActivePower.model:
            ratings = await unit.read(RATINGS) if RATINGS in unit.models else Block.blank(RATINGS)
            self.controls = ActivePower(ratings.get("WMax") or ratings.get("WMaxRtg"))

    def require_controls(self) -> Controls:
        if self.controls is None:
            raise DeviceError(
                f"unit {self.unit.number} cannot be commanded without SunSpec model "
                f"{self.quirks.control_model or '124 or 704'}; it has {sorted(self.unit.models)}"
            )
        return self.controls

    async def read(self) -> DeviceState:
        soc = await self._read_soc()
        battery_kw, charged_kwh, discharged_kwh = await self._read_battery()
        meter = await self._read_meter()
        return DeviceState(
            soc=soc,
            battery_kw=battery_kw,
            charged_kwh=charged_kwh,
            discharged_kwh=discharged_kwh,
            grid_kw=_thousands(meter, "W", self.quirks.meter_sign or 1),
            imported_kwh=_thousands(meter, "TotWhImp"),
            exported_kwh=_thousands(meter, "TotWhExp"),
        )

    async def hold(self, battery_kw: float, *, now: float, revert_seconds: int) -> None:
        # Comparing with the device, not with memory, also mends a reboot or another writer.
        controls = self.require_controls()
        block = await self.unit.read(controls.model)
        most_watts = controls.rated_watts(block) or inf
        watts = 1000 * battery_kw * (self.quirks.setpoint_sign or 1)
        hold = controls.hold(block, max(-most_watts, min(watts, most_watts)))
        timer: list[Values] = [{controls.timer: revert_seconds}]
        if self.quirks.revert_timer is False:
            timer = []
        elif block.get(controls.timer) is None:
            raise DeviceError(
                f"model {controls.model} has no revert timer; "
                "to drive the device all the same, set the quirk revert_timer to false"
            )
        wanted = [*timer, *hold.settings, hold.power, hold.switch]
        is_due = bool(timer) and now - self._written_at >= revert_seconds / 2
        stale = _unmet(block, wanted)
        if not (stale or is_due):
            return
        writes = [values for values in wanted if values in stale or values is hold.power]
        if refusal := await self._write(block, writes):
            if battery_kw:  # It must not run on at a power that nobody asked for.
                await self.release()
            raise DeviceError(refusal)
        self._written_at = now

    async def release(self) -> None:
        controls = self.require_controls()
        block = await self.unit.read(controls.model)
        writes = _unmet(block, controls.release())
        if writes and (refusal := await self._write(block, writes)):
            raise DeviceError(refusal)

    async def close(self) -> None:
        self._client.close()

    async def _write(self, block: Block, writes: list[Values]) -> str | None:
        """Write and read back, and say what did not take.

        There is a second try, because a scale factor can change between a read and a write.
        """
        model, unmet = block.registers[0], writes
        for _ in range(2):
            for values in unmet:
                await self.unit.write(block, values, self._fence)
            for pause in (0, _SETTLE_SECONDS):
                await asyncio.sleep(pause)
                written, block = block, await self.unit.read(model)
                if not (unmet := _unmet(block, writes)):
                    return None
                if _scales(block) != _scales(written):
                    break
        name, value = next(iter(unmet[0].items()))
        return f"{name} reads back as {block.get(name)} after {value:zg} was written"

    async def _read_soc(self) -> float | None:
        for model, name in SOC_POINTS.items():
            if model in self.unit.models:
                percent = (await self.unit.read(model)).get(name)
                if percent is not None and percent <= 100:
                    return round(percent / 100, 9)
        return None

    async def _read_battery(self) -> tuple[float | None, float | None, float | None]:
        """The power, and the energy charged and discharged."""
        source, has_modules = self.quirks.battery_power, DC_MODULES in self.unit.models
        sign = self.quirks.power_sign or 1
        if isinstance(source, tuple) and has_modules:
            block = await self.unit.read(DC_MODULES)
            ways = [block.module(number) for number in source]
            into_kw, out_kw = (_thousands(way, "module.DCW") for way in ways)
            into_kwh, out_kwh = (_thousands(way, "module.DCWH") for way in ways)
            if into_kw is None and out_kw is None:
                return None, into_kwh, out_kwh
            # The module that is not in use may read "not implemented".
            return sign * ((into_kw or 0) - (out_kw or 0)) + 0.0, into_kwh, out_kwh
        model = self.unit.first_of(*OUTPUTS)
        if model is None or (has_modules and source != "ac"):
            return None, None, None  # A hybrid's AC power includes its solar power.
        block = await self.unit.read(model)
        counters = block if "TotWhAbs" in block.points else None
        into_kwh, out_kwh = _thousands(counters, "TotWhAbs"), _thousands(counters, "TotWhInj")
        return _thousands(block, "W", -sign), into_kwh, out_kwh

    async def _read_meter(self) -> Block | None:
        if not self.meter.models:  # Scanned late, so that a stop gets past a broken meter.
            await self.meter.scan()
        if model := self.meter.first_of(*METERS):
            return await self.meter.read(model)
        if self.meter is not self.unit:
            raise DeviceError(f"unit {self.meter.number} has no SunSpec meter model")
        return None


def _unmet(block: Block, wanted: list[Values]) -> list[Values]:
    try:
        return [one for one in wanted if not all(block.holds(*point) for point in one.items())]
    except ValueError as error:
        raise DeviceError(str(error)) from error


def _scales(block: Block) -> list[float | None]:
    return [block.get(name) for name, point in block.points.items() if point.type == "sunssf"]


def _thousands(block: Block | None, name: str, sign: int = 1) -> float | None:
    value = block.get(name) if block else None
    return None if value is None else round(sign * value / 1000, 9) + 0.0
