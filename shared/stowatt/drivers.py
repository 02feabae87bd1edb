"""The device driver plugin interface. Drivers register under `stowatt.drivers`.

Only a driver knows a device's signs and units. Here, as everywhere, positive power is consumption.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pydantic import Field

from stowatt.base.errors import StowattError
from stowatt.base.model import Model
from stowatt.base.plugins import Registry


class DeviceError(StowattError):
    """The device cannot be reached, or did not do as it was told."""


class LeaseLostError(StowattError):
    """Another worker may own the device by now, so this one must not write to it."""


@dataclass(frozen=True, slots=True)
class DeviceState:
    """One look at a device. Whatever it does not report is None."""

    soc: float | None
    battery_kw: float | None
    grid_kw: float | None = None
    charged_kwh: float | None = None
    discharged_kwh: float | None = None
    """With `charged_kwh`, lifetime counters on the AC side."""
    imported_kwh: float | None = None
    exported_kwh: float | None = None
    """With `imported_kwh`, the grid meter's lifetime counters."""


class Endpoint(NamedTuple):
    """Where one piece of hardware answers."""

    host: str
    port: int
    unit: int | None = None
    """Its Modbus unit, or None if it has the port to itself."""
    is_read_only: bool = False
    """As for a meter, which several sites of one tenant may share."""


class Device(Protocol):
    """An open connection. After any error, dispatch closes it and connects again."""

    async def read(self) -> DeviceState: ...

    async def hold(self, battery_kw: float, *, now: float, revert_seconds: int) -> None:
        """Run at this power, and have the device let go after `revert_seconds` without a call.

        It is called in every control step: after `read`, or before it in an emergency stop.
        Write only what has changed, or to refresh the timer once half of it has run.
        """

    async def release(self) -> None:
        """Return the device to its own control."""

    async def close(self) -> None: ...


class Link(Protocol):
    """What a connection knows of the worker that opened it."""

    @property
    def tenant(self) -> str: ...

    @property
    def site_id(self) -> str: ...

    def fence(self) -> int:
        """Call this just before each write. It raises `LeaseLostError` if the write must not go.

        The number rises with each change of owner. Send it along if the far end can check it.
        """


class Driver(Model):
    """A way to reach a kind of device. Its fields are the options in the site's `device`."""

    writes_per_day: int | None = Field(default=None, ge=24)
    """For a device that keeps its settings in flash. Dispatch then changes them sparingly."""

    @property
    def has_revert_timer(self) -> bool:
        """If it has none, a worker that shuts down releases the device."""
        return True

    def addresses(self) -> list[tuple[str, int]]:
        """Every host and port that it connects to, for the deployment's allow-list."""
        return []

    def endpoints(self) -> list[Endpoint]:
        """The hardware that it occupies, which no other site may have. Not a vendor's cloud."""
        return []

    @abstractmethod
    async def connect(self, link: Link) -> Device: ...


DRIVERS: Registry[Driver] = Registry("stowatt.drivers", "driver", Driver)  # type: ignore[type-abstract]
