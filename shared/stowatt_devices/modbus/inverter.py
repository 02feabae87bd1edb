"""An open connection to a battery inverter of some family."""

import asyncio
from collections.abc import Callable, MutableMapping
from contextlib import suppress
from math import ceil, inf, isclose
from typing import Any, Literal

from stowatt.base.model import Model
from stowatt.drivers import DeviceError, DeviceState, MeterState, WriteRefusedError
from stowatt_devices.meters.reader import corrected, with_meter
from stowatt_devices.modbus.connection import Connection
from stowatt_devices.modbus.family import MAGNITUDE, POWER, TIMER, Family, Steps
from stowatt_devices.modbus.readings import Snapshot, names_in

_SETTLE_SECONDS = (0, 0.2, 0.8)
"""Before each look at a write, since a device may show it only once it has applied it."""


class Quirks(Model):
    """For a meter of the inverter's own whose clamp is on the wrong way round."""

    meter_sign: Literal[1, -1] = 1
    swap_counters: bool = False


class Inverter:
    def __init__(
        self,
        connection: Connection,
        family: Family,
        quirks: Quirks,
        fence: Callable[[], object],
        originals: MutableMapping[str, float],
    ) -> None:
        """`originals` keeps the owner's settings from one connection to the next."""
        self.connection, self.family, self._quirks = connection, family, quirks
        self._fence, self._originals = fence, originals
        self._ratings_kw: tuple[float, float] | None = None
        self._written: list[tuple[str, float]] = []
        self._written_at = -inf

    async def read(self) -> DeviceState:
        readings = self.family.readings
        seen = await self.connection.read(readings.names)
        values: dict[str, Any] = {field: seen.reading(reading) for field, reading in readings}
        if all(raw is None for raw in seen.raw.values()):
            raise DeviceError(
                f"unit {self.connection.unit} has none of the registers of {self.family.title}"
            )
        if not 0 <= (values["soc"] or 0) <= 1:
            values["soc"] = None
        grid = MeterState(values["grid_kw"], values["imported_kwh"], values["exported_kwh"])
        grid = corrected(grid, self._quirks.meter_sign, self._quirks.swap_counters)
        return with_meter(DeviceState(**values), grid)

    async def hold(self, battery_kw: float, *, now: float, revert_seconds: int) -> None:
        family, hold = self.family, self.family.hold
        if battery_kw:
            charge_kw, discharge_kw = await self.ratings_kw()
            battery_kw = max(-discharge_kw, min(battery_kw, charge_kw))
        steps = hold.charge if battery_kw > 0 else hold.discharge if battery_kw else hold.rest
        if not self._written:
            await self._note_originals()
        # Comparing with the device, not with memory, also mends a reboot or another writer.
        flows = (family.readings.grid_kw, family.readings.battery_kw) * family.sets_grid_power
        seen = await self.connection.read([*self._readable(steps), *names_in(*flows)])
        try:
            await self._apply(steps, seen, battery_kw, now, revert_seconds)
        except DeviceError:
            self._written = []
            with suppress(DeviceError):  # It must not run on at a power that nobody asked for.
                await self.release()
            raise

    async def release(self) -> None:
        """Every step is tried, even after one has failed."""
        steps, last_first = self.family.release, reversed(self.family.registers)
        unlisted = [name for name in last_first if name in self._originals.keys() - dict(steps)]
        seen = await self.connection.read([*self._readable(steps), *unlisted])
        self._written, failures = [], []
        for name, value in (*steps, *((name, 0) for name in unlisted)):
            try:
                raw = self._originals.get(name)
                raw = self._constant(name, value, seen) if raw is None else raw
                if not _shows(seen, name, raw):
                    await self._write(name, raw)
            except DeviceError as error:
                failures.append(error)
        if failures:
            raise failures[0]
        self._originals.clear()

    async def close(self) -> None:
        self.connection.close()

    async def is_held(self) -> bool | None:
        """None if the family's registers do not tell."""
        conditions = self.family.held_when
        return (await self.connection.read(conditions)).meets(conditions) if conditions else None

    async def ratings_kw(self) -> tuple[float, float]:
        """The most charging and discharging power. One that is not stated is infinite."""
        if self._ratings_kw and inf not in self._ratings_kw:
            return self._ratings_kw
        if (ratings := self.family.ratings) is None:
            return inf, inf
        seen = await self.connection.read([ratings.charge_kw, ratings.discharge_kw])
        charge_kw, discharge_kw = (abs(seen.value(name) or inf) for _, name in ratings)
        self._ratings_kw = charge_kw, discharge_kw
        return self._ratings_kw

    async def _apply(
        self, steps: Steps, seen: Snapshot, battery_kw: float, now: float, revert_seconds: int
    ) -> None:
        family, power_kw = self.family, battery_kw + self._load_kw(seen)
        wanted = [
            (name, self._raw(name, value, seen, power_kw, revert_seconds)) for name, value in steps
        ]
        unseen = {name for name, _ in steps if family.registers[name].write_only}
        stale = {name for name, raw in wanted if name not in unseen and not _shows(seen, name, raw)}
        has_changed = bool(unseen) and wanted != self._written
        if stale or has_changed or not 0 <= now - self._written_at < self._pace(revert_seconds):
            due = stale | unseen | set(family.watchdog.fed_by if family.watchdog else ())
            for name, raw in wanted:
                if name in due:
                    await self._write(name, raw)
            self._written_at = now
        self._written = wanted

    def _pace(self, revert_seconds: int) -> float:
        """The longest time between writes."""
        watchdog = self.family.watchdog
        half = (watchdog.seconds or revert_seconds) / 2 if watchdog else inf
        return min(half, self.family.refresh_seconds or inf)

    def _load_kw(self, seen: Snapshot) -> float:
        """What the device's setpoint includes beside the battery."""
        if not self.family.sets_grid_power:
            return 0
        readings = self.family.readings
        grid_kw, battery_kw = seen.reading(readings.grid_kw), seen.reading(readings.battery_kw)
        if grid_kw is None or battery_kw is None:
            raise DeviceError("the device takes a grid setpoint, but does not report the load")
        return grid_kw - battery_kw

    async def _note_originals(self) -> None:
        """A device that is held already shows a controller's values, and not its owner's."""
        names = [name for name, register in self.family.registers.items() if register.put_back]
        if names and not self._originals and not await self.is_held():
            seen = await self.connection.read(names)
            self._originals.update(
                {name: raw for name in names if isinstance(raw := seen.raw[name], int | float)}
            )

    def _readable(self, steps: Steps) -> list[str]:
        registers = self.family.registers
        sources = [value for _, value in steps if isinstance(value, str) and value in registers]
        return [*(name for name, _ in steps if not registers[name].write_only), *sources]

    def _raw(
        self, name: str, value: int | str, seen: Snapshot, power_kw: float, revert_seconds: int
    ) -> float:
        register = self.family.registers[name]
        if value == TIMER:
            return ceil(revert_seconds / register.scale)
        if value in (POWER, MAGNITUDE):
            return register.raw_for(power_kw if value == POWER else abs(power_kw))
        return self._constant(name, value, seen)

    def _constant(self, name: str, value: int | str, seen: Snapshot) -> float:
        if isinstance(value, int):
            return value
        if (copied := seen.value(value)) is None:
            raise DeviceError(f"{name} is to be set to {value}, which the device does not report")
        return self.family.registers[name].raw_for(copied)

    async def _write(self, name: str, raw: float) -> None:
        await self.connection.write(name, raw, self._fence)
        if self.family.registers[name].write_only:
            return
        for pause in _SETTLE_SECONDS:
            await asyncio.sleep(pause)
            if _shows(seen := await self.connection.read([name]), name, raw):
                return
        raise WriteRefusedError(
            f"{name} reads back as {seen.raw[name]} after {raw:.10g} was written"
        )


def _shows(seen: Snapshot, name: str, raw: float) -> bool:
    shown = seen.raw.get(name)
    return isinstance(shown, int | float) and isclose(
        shown, raw, abs_tol=seen.registers[name].tolerance
    )
