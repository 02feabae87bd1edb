"""One Modbus unit, read and written by the names that its family gives to the registers."""

import asyncio
from collections.abc import Callable, Iterable
from typing import Self

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from stowatt.drivers import DeviceError, Endpoint, WriteRefusedError
from stowatt_devices.modbus.readings import Snapshot
from stowatt_devices.modbus.register_map import RegisterMap
from stowatt_devices.modbus.registers import MOST_WORDS, WordOrder

_NOT_NOW = {5: "is busy", 6: "is busy", 10: "is not reachable", 11: "does not answer its gateway"}
"""Modbus exception codes. Any other means that the unit lacks the register."""


class Connection:
    def __init__(self, client: AsyncModbusTcpClient, unit: int, family: RegisterMap) -> None:
        self._client, self.unit, self._family = client, unit, family
        self._order: WordOrder = family.word_order
        self._read_alone: set[str] = set()

    @classmethod
    async def open(cls, endpoint: Endpoint, family: RegisterMap, timeout_seconds: float) -> Self:
        host, port, unit = endpoint.host, endpoint.port, endpoint.unit or 0
        client = AsyncModbusTcpClient(
            host, port=port, timeout=timeout_seconds, retries=0, reconnect_delay=0
        )
        connection = cls(client, unit, family)
        try:
            if not await client.connect():
                raise DeviceError(f"nothing answers at {host}:{port}")
            await asyncio.sleep(family.connect_delay_seconds)
            await connection._learn_word_order()
        except BaseException:
            client.close()
            raise
        return connection

    def close(self) -> None:
        self._client.close()

    async def read(self, names: Iterable[str]) -> Snapshot:
        registers, wanted = self._family.registers, set(names)
        wanted |= {exponent for name in wanted if (exponent := registers[name].exponent)}
        raw: dict[str, float | str | None] = {}
        for run in self._runs(wanted):
            raw |= await self._read_run(run)
        return Snapshot(registers, raw)

    async def write(self, name: str, raw: float, fence: Callable[[], object]) -> None:
        register, told = self._family.registers[name], f"{name} = {raw:.10g}"
        try:
            words = register.encode(raw, self._order)
        except ValueError as error:
            raise DeviceError(f"{name}: {error}") from None
        if not self._client.connected:  # Connecting takes time, in which the lease could end.
            raise DeviceError(f"the connection closed before {told} was written")
        client, address = self._client, register.address
        fence()
        try:
            if len(words) == 1 and not self._family.always_write_multiple:
                answer = await client.write_register(address, words[0], device_id=self.unit)
            else:
                answer = await client.write_registers(address, words, device_id=self.unit)
        except ModbusException as error:
            raise DeviceError(f"writing {told} failed: {error}") from error
        if answer.isError():
            raise WriteRefusedError(f"unit {self.unit} refused {told} (register {address})")

    async def _learn_word_order(self) -> None:
        conditions = self._family.other_word_order_when
        if conditions and (await self.read(conditions)).meets(conditions):
            self._order = "low-first" if self._order == "high-first" else "high-first"

    def _runs(self, names: set[str]) -> list[list[str]]:
        """Neighbours that one request can fetch."""
        registers, runs = self._family.registers, list[list[str]]()
        for name in sorted(names, key=lambda n: (registers[n].table, registers[n].address, n)):
            if runs and self._can_join(runs[-1], name):
                runs[-1].append(name)
            else:
                runs.append([name])
        return runs

    def _can_join(self, run: list[str], name: str) -> bool:
        first, last, new = (self._family.registers[one] for one in (run[0], run[-1], name))
        return (
            not self._read_alone & {run[0], name}
            and new.table == first.table
            and new.address - last.end <= self._family.read_gap
            and new.end - first.address <= MOST_WORDS
        )

    async def _read_run(self, run: list[str]) -> dict[str, float | str | None]:
        registers = {name: self._family.registers[name] for name in run}
        first = registers[run[0]]
        count = max(one.end for one in registers.values()) - first.address
        if words := await self._words(first.table, first.address, count):
            return {
                name: one.decode(words[one.address - first.address :][: one.size], self._order)
                for name, one in registers.items()
            }
        if len(run) == 1:
            return {run[0]: None}
        self._read_alone.update(run)  # One that the unit lacks must not hide its neighbours.
        return {name: (await self._read_run([name]))[name] for name in run}

    async def _words(self, table: str, address: int, count: int) -> list[int] | None:
        client = self._client
        read = client.read_input_registers if table == "input" else client.read_holding_registers
        try:
            answer = await read(address, count=count, device_id=self.unit)
        except ModbusException as error:
            raise DeviceError(f"reading unit {self.unit} failed: {error}") from error
        if answer.isError():
            if trouble := _NOT_NOW.get(answer.exception_code):
                raise DeviceError(f"unit {self.unit} {trouble}")
            return None
        if len(answer.registers) != count:
            raise DeviceError(f"unit {self.unit} sent a wrong number of registers from {address}")
        return list(answer.registers)
