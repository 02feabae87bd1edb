"""A plant as a SunSpec inverter, a meter and any solar inverter, on one Modbus TCP socket."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from stowatt.base.errors import InputError
from stowatt_devices.sunspec.registers import END_OF_MODELS, MARKER, Block
from stowatt_simulator.personalities import PERSONALITIES, block_of, put_scaled
from stowatt_simulator.plant import Plant
from stowatt_simulator.solar import SimulatedSolar

INVERTER_UNIT, METER_UNIT, SOLAR_UNIT = 1, 2, 3


@dataclass
class Faults:
    """Each may be changed while the device runs."""

    setpoint_sign: int = 1
    meter_sign: int = 1
    swaps_counters: bool = False
    never_reverts: bool = False
    reads_feed_timer: bool = False
    ignores_writes: bool = False
    """It acknowledges them all the same."""
    ignores_setpoint: bool = False
    refuses_setpoint: bool = False
    rounds_setpoint: bool = False
    delay_seconds: float = 0.0
    """Before each answer."""
    meter_is_absent: bool = False
    """Its unit answers with an error, as a gateway does for it."""
    meter_is_silent: bool = False
    unimplemented: set[str] = field(default_factory=set)
    """The names of points, in whichever model."""


class SimulatedDevice:
    def __init__(
        self,
        name: str,
        plant: Plant,
        clock: Callable[[], float],
        personality: str = "704",
        nameplate: tuple[str, str] = ("Stowatt", "Simulated battery"),
        base: int = 40000,
    ) -> None:
        self.plant, self._clock, self.faults = plant, clock, Faults()
        self.writes = 0
        """How many write requests it has had."""
        self.header_reads = 0
        """How many reads of a model's ID and length alone, as in a scan."""
        self._base = base
        self._kind = PERSONALITIES[personality]
        self.inverter = self._kind(plant)
        self._meter = block_of(203, TotWh_SF=0)
        maker, model = nameplate
        self._commons = {
            INVERTER_UNIT: block_of(1, Mn=maker, Md=model, SN=name, DA=INVERTER_UNIT),
            METER_UNIT: block_of(1, Mn=maker, Md="Simulated meter", SN=name, DA=METER_UNIT),
        }
        self.solar = SimulatedSolar(plant, plant.solar.rated_kw) if plant.solar else None
        if self.solar:
            self._commons[SOLAR_UNIT] = block_of(
                1, Mn=maker, Md="Simulated solar", SN=name, DA=SOLAR_UNIT
            )

    async def listen(self, host: str, port: int = 0) -> int:
        """Start serving, and return the port."""
        units = []
        for unit in self._commons:
            models = (register for block in self._blocks(unit) for register in block.registers)
            image = [*MARKER, *models, END_OF_MODELS, 0]
            data = SimData(self._base, values=image, datatype=DataType.REGISTERS)
            units.append(SimDevice(unit, data, action=partial(self._access, unit)))
        server: Any = ModbusTcpServer(units, address=(host, port))
        self._server = server
        try:
            await server.serve_forever(background=True)
        except RuntimeError as error:
            raise InputError(f"cannot listen on {host}:{port}; is the port taken?") from error
        return int(server.transport.sockets[0].getsockname()[1])

    async def close(self) -> None:
        await self._server.shutdown()

    def catch_up(self) -> None:
        self.plant.advance(self._clock())

    def shift_scale(self) -> None:
        self.inverter.shift_scale()

    def disconnect(self) -> None:
        for connection in list(self._server.active_connections.values()):
            connection.close()

    def reboot(self) -> None:
        """Drop every connection and forget every setting."""
        self.catch_up()
        self.plant.command(None, None)
        self.inverter = self._kind(self.plant)
        self.disconnect()

    def _blocks(self, unit: int) -> list[Block]:
        own = self.inverter.blocks if unit == INVERTER_UNIT else [self._meter]
        own = self.solar.blocks if self.solar and unit == SOLAR_UNIT else own
        return [self._commons[unit], *own]

    async def _access(
        self,
        unit: int,
        function: int,
        first: int,
        address: int,
        count: int,
        registers: list[int],
        written: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if self.faults.delay_seconds:
            await asyncio.sleep(self.faults.delay_seconds)
        if unit == METER_UNIT and self.faults.meter_is_silent:
            await asyncio.Future()
        if unit == METER_UNIT and self.faults.meter_is_absent:
            return ExcCodes.GATEWAY_NO_RESPONSE
        self.catch_up()
        self.header_reads += count == 2 and not written
        if self.faults.reads_feed_timer:
            self.plant.command(self.plant.setpoint_kw, self._revert_seconds)
        start, offset = len(MARKER), address - self._base
        for block in self._blocks(unit):
            end = start + len(block.registers)
            if start < offset + count and offset < end:
                self._measure(block)
                if written:
                    return self._write(block, offset - start, list(written))
                registers[start:end] = self._as_shown(block)
            start = end
        return ExcCodes.ILLEGAL_ADDRESS if written else None

    def _measure(self, block: Block) -> None:
        if self.solar and block in self.solar.blocks:
            return self.solar.measure(block)
        if block is not self._meter:
            return self.inverter.measure(block)
        put_scaled(block, "W", 1000 * self.plant.measured_grid_kw * self.faults.meter_sign)
        names = ("TotWhExp", "TotWhImp") if self.faults.swaps_counters else ("TotWhImp", "TotWhExp")
        block.put(names[0], 1000 * self.plant.imported_kwh % 2**32)
        block.put(names[1], 1000 * self.plant.exported_kwh % 2**32)
        return None

    @property
    def _revert_seconds(self) -> float | None:
        inverter = self.inverter
        return None if self.faults.never_reverts else inverter.controls.get(inverter.timer)

    def _as_shown(self, block: Block) -> list[int]:
        shown = Block(block.registers.copy())
        for name in self.faults.unimplemented & block.points.keys():
            shown.put(name, None)
        return shown.registers

    def _write(self, block: Block, offset: int, words: list[int]) -> ExcCodes | None:
        """Take a write to the power controls. pymodbus itself guards no register."""
        self.writes += 1
        inverter, faults = self.inverter, self.faults
        if self.solar and block is self.solar.controls:
            return None if self.solar.write(offset, words) else ExcCodes.ILLEGAL_ADDRESS
        if block is not inverter.controls:
            return ExcCodes.ILLEGAL_ADDRESS
        points = [block.points[name] for name in inverter.writable]
        writable = {point.offset + word for point in points for word in range(point.size)}
        if not writable.issuperset(range(offset, offset + len(words))):
            return ExcCodes.ILLEGAL_ADDRESS
        changed = Block(block.registers.copy())
        changed.registers[offset : offset + len(words)] = words
        is_setpoint = any(block.points[name].offset == offset for name in inverter.setpoints)
        if not inverter.accepts(changed) or (is_setpoint and faults.refuses_setpoint):
            return ExcCodes.ILLEGAL_VALUE
        if faults.rounds_setpoint:
            inverter.round_setpoints(changed)
        if not (faults.ignores_writes or (is_setpoint and faults.ignores_setpoint)):
            block.registers = changed.registers
            self.plant.command(inverter.setpoint_kw(faults.setpoint_sign), self._revert_seconds)
        return None
