"""The plugin interfaces of drivers and meters, which register under `stowatt.drivers` and
`stowatt.meters`.

Only a driver knows a device's signs and units. Here, as everywhere, positive power is consumption.
"""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from pydantic import Field, PrivateAttr, field_validator

from stowatt.base.errors import InputError, StowattError
from stowatt.base.model import Model
from stowatt.base.plugins import PluginChoice, Registry
from stowatt.site import Site


class DeviceError(StowattError):
    """The device cannot be reached, or did not do as it was told."""


class WriteRefusedError(DeviceError):
    """The device answered, but refused or dropped a write. Connecting again would not help."""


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
    grid_age_seconds: float | None = None
    """How long ago `grid_kw` was measured, at least."""
    grid_fault: str | None = None
    """Why `grid_kw` is missing."""
    pv_kw: float | None = None
    """Solar output, which is positive."""
    curtailed_kw: float | None = None
    """How much more solar could give, if the device holds it back and can tell."""
    solar_fault: str | None = None
    """Why solar cannot be read or limited just now."""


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


class CurtailingDevice(Device, Protocol):
    """What a driver that `can_curtail` connects to."""

    async def limit_solar(self, most_kw: float | None, *, now: float, revert_seconds: int) -> None:
        """Keep the solar output to this, until `revert_seconds` pass without a call. None lifts it.

        It follows `hold` in each step that knows the load and `pv_kw`. `release` must lift it too.
        """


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


class MeterState(NamedTuple):
    """One look at a grid meter. Whatever it does not report, or not lately, is None."""

    grid_kw: float | None = None
    imported_kwh: float | None = None
    exported_kwh: float | None = None
    age_seconds: float | None = None
    fault: str | None = None
    """Why `grid_kw` is missing."""


class MeterConnection(Protocol):
    """After any error, it is closed and made again."""

    async def read(self) -> MeterState: ...

    async def close(self) -> None: ...


class Meter(Model):
    """A way to reach a grid meter. Its fields are the options in a device's `grid_meter`."""

    sign: Literal[1, -1] = 1
    """-1 if the meter shows an import as an export."""
    swap_counters: bool = False
    """Its import counter counts the export, and the other way round."""
    timeout_seconds: float = Field(default=2, gt=0, le=10)
    """A control step waits this long for the meter, and then goes on without it."""

    @property
    def first_reading_seconds(self) -> float:
        """How long a sound meter may take to send its first reading. 0 for one that is polled."""
        return 0

    @abstractmethod
    def addresses(self) -> list[tuple[str, int]]:
        """Every host and port that it connects to, for the allow-list."""

    def endpoints(self) -> list[Endpoint]:
        """The hardware that it reads, which no other tenant may have. Not a shared broker."""
        return []

    @abstractmethod
    async def connect(self) -> MeterConnection: ...


METERS: Registry[Meter] = Registry("stowatt.meters", "meter", Meter)  # type: ignore[type-abstract]
METER_OPTIONS = ("grid_meter", "pv_meter")
"""The options of a driver that name a meter."""


class Driver(Model):
    """A way to reach a kind of device. Its fields are the options in the site's `device`."""

    writes_per_day: int | None = Field(default=None, ge=24)
    """For a device that keeps its settings in flash. Dispatch then changes them sparingly."""
    dead_band_kw: float | None = Field(default=None, ge=0)
    """While the battery follows the load, a smaller change waits up to 30 s. Left out, it is 5% of
    the battery's power."""
    grid_meter: PluginChoice | None = None
    """A meter at an address of its own. It takes the place of the device's."""
    pv_meter: PluginChoice | None = None
    """A meter on the solar plant's output, whichever way round it counts."""

    _original_settings: dict[str, float] = PrivateAttr(default_factory=dict)
    _is_at_edge: bool = False

    @field_validator(*METER_OPTIONS)
    @classmethod
    def _check_meter(cls, choice: PluginChoice | None) -> PluginChoice | None:
        if choice:
            METERS.create(choice)
        return choice

    @property
    def original_settings(self) -> dict[str, float]:
        """What each setting was before the driver changed it, for `release` to put back.

        The driver adds to it before a write, and empties it after a release. It outlives a
        connection, and the control loop carries it over a restart.
        """
        return self._original_settings

    @property
    def step_timeout_seconds(self) -> float:
        """The longest that a whole control step may take, connecting included."""
        return 10

    @property
    def is_at_edge(self) -> bool:
        """Whether an edge agent runs it, on the device's own network."""
        return self._is_at_edge

    @property
    def why_edge_only(self) -> str | None:
        """The reason, if the device must not be driven over a line that may drop."""
        return None

    @property
    def has_revert_timer(self) -> bool:
        """If it has none, a worker that shuts down releases the device."""
        return True

    @property
    def can_curtail(self) -> bool:
        """Whether its device is a `CurtailingDevice`."""
        return False

    @property
    def meters(self) -> list[Meter]:
        return [METERS.create(choice) for choice in (self.grid_meter, self.pv_meter) if choice]

    def addresses(self) -> list[tuple[str, int]]:
        """Every host and port that it connects to, for the deployment's allow-list."""
        return []

    def all_addresses(self) -> list[tuple[str, int]]:
        """Its own and its meters'. An allow-list must cover them all."""
        return [*self.addresses(), *(one for meter in self.meters for one in meter.addresses())]

    def endpoints(self) -> list[Endpoint]:
        """The hardware that it occupies, which no other site may have. Not a vendor's cloud."""
        return []

    def all_endpoints(self) -> list[Endpoint]:
        """Its own and its meters'."""
        return [*self.endpoints(), *(one for meter in self.meters for one in meter.endpoints())]

    @abstractmethod
    async def connect(self, link: Link) -> Device: ...


DRIVERS: Registry[Driver] = Registry("stowatt.drivers", "driver", Driver)  # type: ignore[type-abstract]


def as_driven(site: Site) -> Site:
    """The site without `pv.curtailable`, unless its driver can carry that out."""
    if not (site.pv and site.pv.curtailable):
        return site
    with suppress(InputError):  # Without a driver, nothing curtails.
        if driver_for(site).can_curtail:
            return site
    return site.model_copy(update={"pv": site.pv.model_copy(update={"curtailable": False})})


def driver_for(site: Site) -> Driver:
    """The site's driver. This raises `InputError` unless the site may be driven with it."""
    if site.device is None:
        raise InputError(f"site {site.id!r} has no device")
    site.require_battery()
    driver = DRIVERS.create(site.device)
    driver._is_at_edge = site.control == "edge"
    if not driver.is_at_edge and driver.why_edge_only:
        raise InputError(f"device: {driver.why_edge_only}")
    return driver
