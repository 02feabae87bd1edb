"""An open connection to a SunSpec battery inverter and its grid meter."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

from pymodbus.client import AsyncModbusTcpClient

from stowatt.drivers import DeviceError, DeviceState, MeterState
from stowatt_devices.meters.reader import corrected, with_meter
from stowatt_devices.sunspec import readings
from stowatt_devices.sunspec.controls import Controls, NoControlsError, Values, choose_controls
from stowatt_devices.sunspec.quirks import Quirks, quirks_of
from stowatt_devices.sunspec.registers import Block
from stowatt_devices.sunspec.solar_link import SolarLink
from stowatt_devices.sunspec.unit import AnswerTimeout, NoAnswerError, Scan, Snapshot, Unit
from stowatt_devices.sunspec.writer import Writer

COMMON = 1
_MOST_SKIPPED_READS = 5
"""A silent meter holds up each step that asks it, so it is asked less often."""


@dataclass
class Memory:
    """What the driver knows of its device from one connection to the next."""

    inverter_scan: Scan
    meter_scan: Scan
    timeout: AnswerTimeout
    original_settings: Values
    nameplate: list[int] | None = None
    runs_without_timer: bool = False


class Inverter:
    def __init__(
        self,
        client: AsyncModbusTcpClient,
        units: tuple[int, int | None],
        memory: Memory,
        fence: Callable[[], object],
        *,
        may_lack_timer: bool,
        solar: SolarLink | None = None,
    ) -> None:
        """`units` are the inverter's and, if it has one of its own, the meter's."""
        self._client, self._memory, self._fence = client, memory, fence
        self._may_lack_timer, self._solar = may_lack_timer, solar
        self.unit = Unit(client, units[0], memory.inverter_scan, memory.timeout)
        self.meter = self.unit if units[1] is None else Unit(client, units[1], memory.meter_scan)
        self.nameplate = Block([COMMON, 0])
        self.quirks = Quirks()
        self.controls: Controls | None = None
        self._refusal = "it has not been identified"
        self._meter_silences = self._reads_to_skip = 0
        self._meter_fault: str | None = None

    async def identify(self, own: Quirks) -> None:
        memory, unit = self._memory, await self.unit.scan()
        self.nameplate = await unit.read(COMMON)
        if memory.nameplate not in (None, self.nameplate.registers):  # Replaced, or updated.
            unit.kept.forget()
            await unit.scan()
        memory.nameplate = self.nameplate.registers
        device = Snapshot(unit)
        self.quirks = quirks_of(self.nameplate.text("Mn"), self.nameplate.text("Md"), own)
        if own.battery_power is None and (modules := await readings.named_modules(device)):
            self.quirks = self.quirks.model_copy(update={"battery_power": modules})
        if why := await readings.why_no_battery(device):
            self._refusal = f"has no battery: {why}"
            return
        try:
            self.controls = await choose_controls(device, self.quirks)
        except NoControlsError as error:
            self._refusal = f"cannot be commanded: {error}"
        else:
            self._writer = Writer(unit, self.controls, memory.original_settings, self._fence)

    def require_controls(self) -> Controls:
        if self.controls is None:
            raise DeviceError(f"unit {self.unit.number} {self._refusal}")
        return self.controls

    def why_no_timer(self, block: Block) -> str | None:
        """Given the block of its controls, why the device would not let go of a setpoint."""
        controls = self.require_controls()
        if block.get(controls.timer) is None:
            return f"model {controls.model} has no revert timer"
        if self.quirks.revert_timer is False:
            return "this device's revert timer is known not to end its setpoint"
        return None

    async def read(self) -> DeviceState:
        device, state = Snapshot(self.unit), DeviceState(None, None)
        if not await readings.why_no_battery(device):
            flow = await readings.read_battery(device, self.quirks.battery_power)
            sign = self.quirks.power_sign or 1
            state = DeviceState(
                soc=await readings.read_soc(device),
                battery_kw=None if flow.battery_kw is None else sign * flow.battery_kw + 0.0,
                charged_kwh=flow.charged_kwh,
                discharged_kwh=flow.discharged_kwh,
            )
        if self._solar:
            pv_kw, curtailed_kw = await self._solar.read()
            state = replace(
                state, pv_kw=pv_kw, curtailed_kw=curtailed_kw, solar_fault=self._solar.fault
            )
        grid = await self._read_grid(device)
        sign, swap = self.quirks.meter_sign or 1, bool(self.quirks.swap_counters)
        return with_meter(state, corrected(grid, sign, swap))

    async def hold(self, battery_kw: float, *, now: float, revert_seconds: int) -> None:
        controls = self.require_controls()
        block = await self.unit.read(controls.model)
        if lack := controls.lack(block):
            raise DeviceError(lack)
        if no_timer := self.why_no_timer(block):
            if not self._may_lack_timer:
                raise DeviceError(
                    f"{no_timer}; drive it from the edge, or accept the risk "
                    "by setting the quirk revert_timer to false"
                )
            self._memory.runs_without_timer = True
        most_watts = controls.rated_watts(block) or inf
        watts = 1000 * battery_kw * (self.quirks.setpoint_sign or 1)
        hold = controls.hold(block, max(-most_watts, min(watts, most_watts)))
        await self._writer.hold(block, hold, now, None if no_timer else revert_seconds)

    async def limit_solar(self, most_kw: float | None, *, now: float, revert_seconds: int) -> None:
        if self._solar:
            await self._solar.limit(most_kw, now, revert_seconds)

    async def release(self) -> None:
        self.require_controls()
        await self._writer.release()
        await self.limit_solar(None, now=0, revert_seconds=0)

    async def close(self) -> None:
        if self._solar:
            self._solar.close()
        self._client.close()

    async def _read_grid(self, device: Snapshot) -> MeterState:
        if self.meter is not self.unit:
            return await self._read_meter_unit()
        if self.quirks.ac_is_grid:
            return await readings.read_output_as_meter(device)
        has_meter = self.unit.first_of(*readings.METERS)
        return await readings.read_meter(device) if has_meter else MeterState()

    async def _read_meter_unit(self) -> MeterState:
        """Its failure is in the result, so that the inverter is still driven."""
        if self._reads_to_skip:
            self._reads_to_skip -= 1
            return MeterState(fault=self._meter_fault)
        # A meter's silence must not lengthen the wait for it.
        self.meter.timeout = AnswerTimeout(self.unit.timeout.seconds)
        try:
            grid = await readings.read_meter(Snapshot(await self.meter.scan()))
        except DeviceError as error:
            self._meter_fault = str(error)
            if isinstance(error, NoAnswerError):
                self._reads_to_skip = min(self._meter_silences, _MOST_SKIPPED_READS)
                self._meter_silences += 1
            return MeterState(fault=self._meter_fault)
        self._meter_silences = 0
        return grid
