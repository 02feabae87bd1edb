"""Write a setpoint safely: read it back, enable it only then, and put everything back after."""

import asyncio
import logging
from collections.abc import Callable
from math import inf

from stowatt.drivers import DeviceError, WriteRefusedError
from stowatt_devices.sunspec.controls import Hold, Switched, Values
from stowatt_devices.sunspec.registers import Block
from stowatt_devices.sunspec.unit import Unit

log = logging.getLogger(__name__)

_SETTLE_SECONDS = 0.2
"""For a device that shows a write only once it has applied it."""


class Writer:
    def __init__(
        self, unit: Unit, controls: Switched, originals: Values, fence: Callable[[], object]
    ) -> None:
        self._unit, self._controls, self._originals, self._fence = unit, controls, originals, fence
        self._written_at = -inf
        self._rounded: tuple[Values, list[float | None]] | None = None
        """The last power that was written, and what the device made of it."""

    async def hold(self, block: Block, hold: Hold, now: float, revert_seconds: int | None) -> None:
        """Comparing with the device's `block`, not with memory, also mends a reboot."""
        timer: list[Values] = [{self._controls.timer: revert_seconds}] if revert_seconds else []
        wanted = [*timer, hold.power, *hold.settings]
        stale = _unmet(block, [*wanted, hold.switch])
        if hold.power in stale and self._rounded == (hold.power, _shown(block, hold.power)):
            stale.remove(hold.power)
        if not (stale or (revert_seconds and now - self._written_at >= revert_seconds / 2)):
            return
        writes = [values for values in wanted if values in stale or values is hold.power]
        self._remember(block, writes)
        is_rest = not any(hold.power.values())
        leeway = {} if is_rest else dict.fromkeys(hold.power, hold.rounding)
        try:
            block = await self._write(block, writes, leeway)
            # Only now, or the switch would start whatever setpoint the device had before.
            switch = [hold.switch] if hold.repeats_switch else _unmet(block, [hold.switch])
            block = await self._write(block, switch, {})
        except WriteRefusedError as refusal:
            await self._give_up(hold, refusal, is_rest=is_rest)
            raise
        self._written_at, self._rounded = now, (hold.power, _shown(block, hold.power))

    async def release(self) -> None:
        controls = self._controls
        block = await self._unit.read(controls.model)
        was_on = bool(block.get(controls.switch))
        block = await self._write(block, _unmet(block, [{controls.switch: 0}]), {})
        originals = (controls.neutral if was_on else {}) | self._originals
        for names in controls.changed:
            if all(name in originals and block.get(name) is not None for name in names):
                values = {name: originals[name] for name in names}
                try:
                    block = await self._write(block, _unmet(block, [values]), {})
                except WriteRefusedError as refusal:  # It has let go, so carry on with the rest.
                    log.warning("a setting could not be put back: %s", refusal)
        self._originals.clear()

    def _remember(self, block: Block, writes: list[Values]) -> None:
        """A power that is already commanded is nothing to go back to."""
        neutral = self._controls.neutral if block.get(self._controls.switch) else {}
        for name in (name for values in writes for name in values):
            if (value := neutral.get(name, block.get(name))) is not None:
                self._originals.setdefault(name, value)

    async def _give_up(self, hold: Hold, refusal: WriteRefusedError, *, is_rest: bool) -> None:
        """It must not run on at a power that nobody asked for. At rest, it may stay."""
        block = await self._unit.read(self._controls.model)
        if not is_rest or _unmet(block, [hold.power, hold.switch]):
            try:
                await self.release()
            except WriteRefusedError as error:
                raise WriteRefusedError(f"{refusal}, and it was not released: {error}") from error

    async def _write(self, block: Block, writes: list[Values], leeway: Values) -> Block:
        """Returns the block as it reads back. Raises `WriteRefusedError` if a write did not take.

        If a scale factor changed between the read and the write, there is a second try.
        """
        unmet = writes
        for _ in range(2):
            if not unmet:
                return block
            for values in unmet:
                await self._unit.write(block, values, self._fence)
            scales = _scales(block)
            block = await self._unit.read(self._controls.model)
            if _unmet(block, writes, leeway) and _scales(block) == scales:
                await asyncio.sleep(_SETTLE_SECONDS)
                block = await self._unit.read(self._controls.model)
            unmet = _unmet(block, writes, leeway)
            if _scales(block) == scales:
                break
        if unmet:
            name, value = next(iter(unmet[0].items()))
            raise WriteRefusedError(
                f"{name} reads back as {block.get(name)} after {value:zg} was written"
            )
        return block


def _unmet(block: Block, wanted: list[Values], leeway: Values | None = None) -> list[Values]:
    def is_met(name: str, value: float) -> bool:
        shown = block.get(name)
        is_near = leeway and shown is not None and abs(shown - value) < leeway.get(name, 0)
        return is_near or block.holds(name, value)

    try:
        return [one for one in wanted if not all(is_met(*point) for point in one.items())]
    except ValueError as error:
        raise DeviceError(str(error)) from error


def _shown(block: Block, values: Values) -> list[float | None]:
    return [block.get(name) for name in values]


def _scales(block: Block) -> list[float | None]:
    return [block.get(name) for name, point in block.points.items() if point.type == "sunssf"]
