"""One Modbus unit, read and written by the names of its SunSpec points."""

from collections.abc import Callable, Mapping
from typing import Self

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from stowatt.drivers import DeviceError
from stowatt_devices.sunspec.registers import END_OF_MODELS, MARKER, Block

_BASES = (40000, 0, 50000)
_MOST_REGISTERS = 125
_MOST_MODELS = 100


class Unit:
    def __init__(self, client: AsyncModbusTcpClient, number: int) -> None:
        self._client, self.number = client, number
        self.models: dict[int, tuple[int, int]] = {}
        """The address and the length of each."""

    async def scan(self) -> Self:
        for base in _BASES:
            if await self._registers(base, 2) == MARKER:
                break
        else:
            raise DeviceError(f"unit {self.number} has no SunSpec marker at any of {_BASES}")
        address = base + 2
        for _ in range(_MOST_MODELS):
            header = await self._registers(address, 2)
            if header is None or header[0] in (END_OF_MODELS, 0):
                break
            self.models.setdefault(header[0], (address, header[1] + 2))
            address += header[1] + 2
        return self

    def first_of(self, *models: int) -> int | None:
        return next((model for model in models if model in self.models), None)

    async def read(self, model: int) -> Block:
        """The whole model, so that each value comes with its current scale factor."""
        address, length = self.models[model]
        registers: list[int] = []
        while len(registers) < length:
            count = min(_MOST_REGISTERS, length - len(registers))
            part = await self._registers(address + len(registers), count)
            if not part:
                raise DeviceError(f"unit {self.number} refused a read of model {model}")
            registers += part
        if registers[0] != model:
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
        try:
            answer = await self._client.write_registers(address, words, device_id=self.number)
        except ModbusException as error:
            raise DeviceError(f"writing {told} failed: {error}") from error
        if answer.isError():
            raise DeviceError(f"unit {self.number} refused {told}")

    async def _registers(self, address: int, count: int) -> list[int] | None:
        try:
            answer = await self._client.read_holding_registers(
                address, count=count, device_id=self.number
            )
        except ModbusException as error:
            raise DeviceError(f"reading unit {self.number} failed: {error}") from error
        return None if answer.isError() else list(answer.registers)
