"""One Modbus unit, read and written by the names of its SunSpec points."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import Self

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from stowatt.drivers import DeviceError, WriteRefusedError
from stowatt_devices.sunspec.registers import END_OF_MODELS, MARKER, Block, points_of

USUAL_SECONDS, SLOW_SECONDS = 2.0, 12.0
_PROMPT_ANSWERS = 100
"""After this many in a row, a device is no longer taken for slow."""
_BASES = (40000, 0, 50000, 4096)
"""The standard's three, and Accuenergy's."""
_MOST_REGISTERS = 125
_MOST_MODELS = 100
_LAST_POINTS = {701: "TotWh_SF"}
"""Nothing later in the model is used, and reading it would take a second request."""
_NOT_NOW = (ExcCodes.DEVICE_BUSY, ExcCodes.GATEWAY_PATH_UNAVIABLE, ExcCodes.GATEWAY_NO_RESPONSE)


class NoAnswerError(DeviceError):
    """A request timed out."""


@dataclass
class AnswerTimeout:
    """Short, so that a lost request holds up no stop, unless the device has lately been slow."""

    fixed_seconds: float | None = None
    _prompt_answers: int = _PROMPT_ANSWERS

    @property
    def seconds(self) -> float:
        is_slow = self._prompt_answers < _PROMPT_ANSWERS
        return self.fixed_seconds or (SLOW_SECONDS if is_slow else USUAL_SECONDS)

    def note(self, waited_seconds: float) -> None:
        is_prompt = waited_seconds < USUAL_SECONDS / 2
        self._prompt_answers = self._prompt_answers + 1 if is_prompt else 0


@dataclass
class Scan:
    """Where a unit's models are. It outlives a connection, even if it is only half done."""

    base: int | None = None
    """Where the map starts, if the site says so."""
    models: dict[int, tuple[int, int]] = field(default_factory=dict)
    """The address and the length of each."""
    next_address: int | None = None
    is_whole: bool = False

    def forget(self) -> None:
        self.models, self.next_address, self.is_whole = {}, None, False


class Unit:
    def __init__(
        self,
        client: AsyncModbusTcpClient,
        number: int,
        scan: Scan | None = None,
        timeout: AnswerTimeout | None = None,
    ) -> None:
        self._client, self.number = client, number
        self.kept, self.timeout = scan or Scan(), timeout or AnswerTimeout()

    @property
    def models(self) -> dict[int, tuple[int, int]]:
        return self.kept.models

    async def scan(self) -> Self:
        """Find the models, from wherever an earlier scan was broken off."""
        kept = self.kept
        if kept.next_address is None:
            kept.next_address = await self._find_base() + len(MARKER)
        for _ in range(0 if kept.is_whole else _MOST_MODELS):
            header = await self._registers(kept.next_address, 2)
            if header is None or header[0] in (END_OF_MODELS, 0):
                break
            kept.models.setdefault(header[0], (kept.next_address, header[1] + 2))
            kept.next_address += header[1] + 2
        kept.is_whole = True
        return self

    def first_of(self, *models: int) -> int | None:
        return next((model for model in models if model in self.models), None)

    async def read(self, model: int) -> Block:
        """Values with their current scale factors. An absent model has no point implemented."""
        if model not in self.models:
            return Block([model, 0])
        address, length = self.models[model]
        header = [model, length - 2]
        if model in _LAST_POINTS:
            length = min(length, points_of(model)[_LAST_POINTS[model]].span.stop)
        registers: list[int] = []
        while len(registers) < length:
            count = min(_MOST_REGISTERS, length - len(registers))
            part = await self._registers(address + len(registers), count)
            if not part:
                self.kept.forget()
                raise DeviceError(f"unit {self.number} refused a read of model {model}")
            registers += part
        if registers[:2] != header:
            self.kept.forget()
            raise DeviceError(f"model {model} of unit {self.number} has moved")
        return Block(registers)

    async def write(
        self, block: Block, values: Mapping[str, float], fence: Callable[[], object]
    ) -> None:
        """Write consecutive points in one request, under the scale factors that `block` holds."""
        address = self.models[block.registers[0]][0] + block.points[next(iter(values))].offset
        words = [word for name, value in values.items() for word in block.encode(name, value)]
        told = ", ".join(f"{name} = {value:zg}" for name, value in values.items())
        if not self._client.connected:  # Connecting takes time, in which the lease could end.
            raise DeviceError(f"the connection closed before {told} was written")
        fence()
        answer = await self._ask(
            f"writing {told}",
            lambda: self._client.write_registers(address, words, device_id=self.number),
        )
        if answer.isError():
            raise WriteRefusedError(f"unit {self.number} refused {told}")

    async def _find_base(self) -> int:
        bases = _BASES if self.kept.base is None else (self.kept.base,)
        for base in bases:
            if await self._registers(base, 2) == MARKER:
                return base
        raise DeviceError(f"unit {self.number} has no SunSpec marker at any of {list(bases)}")

    async def _registers(self, address: int, count: int) -> list[int] | None:
        """None if the unit has no such registers."""
        if address + count > 0x10000:
            return None
        answer = await self._ask(
            f"reading unit {self.number}",
            lambda: self._client.read_holding_registers(
                address, count=count, device_id=self.number
            ),
        )
        if answer.exception_code in _NOT_NOW:
            raise DeviceError(f"unit {self.number} is busy, or does not answer its gateway")
        return None if answer.isError() else list(answer.registers)

    async def _ask(self, doing: str, request: Callable[[], Awaitable[ModbusPDU]]) -> ModbusPDU:
        clock, seconds = asyncio.get_running_loop().time, self.timeout.seconds
        began = clock()
        try:
            async with asyncio.timeout(seconds):
                return await request()
        except TimeoutError:
            raise NoAnswerError(f"{doing} failed: no answer in {seconds:g} s") from None
        except ModbusException as error:
            raise DeviceError(f"{doing} failed: {error}") from error
        finally:
            self.timeout.note(clock() - began)


class Snapshot:
    """One look at a unit, in which no model is read twice."""

    def __init__(self, unit: Unit) -> None:
        self.unit = unit
        self._blocks: dict[int, Block] = {}

    async def read(self, model: int) -> Block:
        if model not in self._blocks:
            self._blocks[model] = await self.unit.read(model)
        return self._blocks[model]
