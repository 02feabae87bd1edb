"""The time at a site, whose computer may start with any date.

It is the uptime, which never jumps, plus an offset. The gateway has the last word on the offset.
"""

import logging
import secrets
import time
from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple

from stowatt.base.timeline import DAY
from stowatt_runtime.events.base import Body

log = logging.getLogger(__name__)

TOLERANCE_SECONDS = 10
"""A smaller difference from the gateway's time may be the line's delay, and is left alone."""
_LONGEST_POWER_CUT_SECONDS = 35 * DAY
_BOOTS_KEPT = 100

Trust = Literal["confirmed", "presumed", "unknown"]
"""The gateway has agreed since this boot; the system's clock is plausible; neither."""


class Machine(NamedTuple):
    """The computer's own clocks, and the name of this boot."""

    wall: Callable[[], float]
    uptime: Callable[[], float]
    boot: str

    @classmethod
    def real(cls) -> "Machine":
        boot_id = Path("/proc/sys/kernel/random/boot_id")
        if not boot_id.exists():
            return cls(time.time, time.monotonic, secrets.token_hex(8))
        # Unlike the monotonic clock, this one counts on through a suspend.
        return cls(time.time, lambda: time.clock_gettime(time.CLOCK_BOOTTIME), boot_id.read_text())

    @classmethod
    def stepped(cls, now: Callable[[], float]) -> "Machine":
        return cls(now, now, "stepped")


class Boot(Body):
    offset: float
    trust: Trust


class ClockMark(Body):
    """What the clock leaves in the state folder."""

    time: float
    boots: dict[str, Boot]
    is_wall_wrong: bool


class SiteClock:
    def __init__(self, machine: Machine, mark: ClockMark | None) -> None:
        self._machine, self._latest = machine, mark.time if mark else None
        self._boots = dict(list(mark.boots.items())[-_BOOTS_KEPT:]) if mark else {}
        self._is_wall_wrong = bool(mark and mark.is_wall_wrong)
        self._wall_offset = machine.wall() - (uptime := machine.uptime())
        self.jumps = 0
        """How often the time has been corrected."""
        same_boot = self._boots.get(machine.boot)
        if same_boot and self._is_plausible(uptime + same_boot.offset):
            return
        if self._is_plausible(machine.wall()) and not self._is_wall_wrong:
            self._set(self._wall_offset, "presumed")
        else:
            log.warning("the system's clock is wrong, so safe mode holds until the time is known")
            self._set((self._latest or 0) - uptime, "unknown")

    @property
    def trust(self) -> Trust:
        return self._boots[self._machine.boot].trust

    def uptime(self) -> float:
        return self._machine.uptime()

    def now(self) -> float:
        """While the time is unknown this counts on from the last that was known, so it is early."""
        return self._machine.uptime() + self._offset

    def hear(self, gateway_time: float, delay_seconds: float) -> None:
        """The gateway's time, in an answer that took `delay_seconds`."""
        if self.trust == "confirmed" and delay_seconds > TOLERANCE_SECONDS / 2:
            return
        self._is_wall_wrong = abs(gateway_time - self._machine.wall()) > TOLERANCE_SECONDS
        error = gateway_time - self.now()
        if abs(error) <= TOLERANCE_SECONDS:
            self._set(self._offset, "confirmed")
            return
        log.info("the time was off by %.0f s, and now follows the gateway's", -error)
        if self.trust != "confirmed":  # The same clock vouched for the earlier boots.
            self._boots = {key: one for key, one in self._boots.items() if one.trust == "confirmed"}
        self._jump(gateway_time if self._is_wall_wrong else self._machine.wall(), "confirmed")

    def watch_wall(self) -> None:
        """Follow the system's clock when it is set, as by NTP, until the gateway is heard."""
        wall = self._machine.wall()
        before, self._wall_offset = self._wall_offset, wall - self._machine.uptime()
        was_set = abs(self._wall_offset - before) > TOLERANCE_SECONDS
        if was_set and self.trust != "confirmed" and self._is_plausible(wall):
            self._is_wall_wrong = False
            self._jump(wall, "presumed")

    def stamp(self, time: float) -> tuple[float, str | None]:
        """A time that may yet be corrected is kept as an uptime, with its boot."""
        if self.trust == "confirmed":
            return time, None
        return time - self._offset, self._machine.boot

    def time_of(self, stamp: float, boot: str | None) -> float | None:
        """None if that boot ended before its time was known."""
        if boot is None:
            return stamp
        known = self._boots.get(boot)
        return round(stamp + known.offset, 3) if known and known.trust != "unknown" else None

    def mark(self) -> ClockMark:
        return ClockMark(time=self.now(), boots=self._boots, is_wall_wrong=self._is_wall_wrong)

    @property
    def _offset(self) -> float:
        return self._boots[self._machine.boot].offset

    def _is_plausible(self, time: float) -> bool:
        since = 0 if self._latest is None else time - self._latest
        return -TOLERANCE_SECONDS <= since <= _LONGEST_POWER_CUT_SECONDS

    def _set(self, offset: float, trust: Trust) -> None:
        self._boots[self._machine.boot] = Boot(offset=offset, trust=trust)

    def _jump(self, time: float, trust: Trust) -> None:
        self._set(time - self._machine.uptime(), trust)
        self.jumps += 1
