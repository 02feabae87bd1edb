"""The `topic` driver: setpoints go out on one topic, and the device's state comes in on another."""

from dataclasses import dataclass, fields
from math import inf

from pydantic import Field

from stowatt.base.timeline import to_datetime, to_text
from stowatt.drivers import Device, DeviceError, DeviceState, Driver, Link
from stowatt_dispatch.link import SiteLink
from stowatt_runtime.events.edge import Setpoint

_RELEASE_SECONDS = 60


class TopicDriver(Driver):
    """A device behind an edge gateway or a vendor's cloud, which relays both topics."""

    stale_seconds: float = Field(default=30, ge=1, le=3600)
    """The device is offline while its latest report is older than this."""

    async def connect(self, link: Link) -> Device:
        assert isinstance(link, SiteLink), "only dispatch has the topics"
        return _Relay(link, self.stale_seconds)


@dataclass
class _Relay:
    link: SiteLink
    stale_seconds: float
    _sent_kw: float | None = None
    _refresh_at: float = -inf

    async def read(self) -> DeviceState:
        report = self.link.report
        if report is None:
            raise DeviceError("no report has come on the device-reports topic")
        if await self.link.runtime.clock.now() - report.time.timestamp() > self.stale_seconds:
            raise DeviceError(f"no report has come since {to_text(report.time.timestamp())}")
        return DeviceState(**report.model_dump(include={one.name for one in fields(DeviceState)}))

    async def hold(self, battery_kw: float, *, now: float, revert_seconds: int) -> None:
        battery_kw = round(battery_kw, 3) + 0.0
        if battery_kw != self._sent_kw or now >= self._refresh_at:
            await self._send(battery_kw, now, revert_seconds)

    async def release(self) -> None:
        await self._send(None, await self.link.runtime.clock.now(), _RELEASE_SECONDS)

    async def close(self) -> None:
        pass

    async def _send(self, battery_kw: float | None, now: float, seconds: int) -> None:
        setpoint = Setpoint(
            tenant=self.link.tenant,
            site=self.link.site_id,
            time=to_datetime(now),
            battery_kw=battery_kw,
            expires=to_datetime(now + seconds),
            fence=self.link.fence(),
        )
        await self.link.runtime.emit([setpoint])
        self._sent_kw, self._refresh_at = battery_kw, now + seconds / 2
