"""Take the device up and let it go, as the orders and the agent's allow-list say."""

import logging
from dataclasses import dataclass

from stowatt.base.errors import InputError
from stowatt.base.timeline import to_datetime
from stowatt.drivers import driver_for
from stowatt.site import Site
from stowatt_devices.loop.controller import Controller
from stowatt_edge.orders import StandingOrders
from stowatt_runtime.access.allow_list import check_address
from stowatt_runtime.edge_protocol import Status
from stowatt_runtime.events import Telemetry
from stowatt_runtime.events.base import microseconds

log = logging.getLogger(__name__)

_ALLOW_LIST, _SHOWN_CHARACTERS = "STOWATT_ALLOWED_DEVICES", 80


@dataclass(frozen=True)
class _Link:
    tenant: str
    site_id: str

    def fence(self) -> int:
        """An agent needs no lease: it must drive on when nobody can renew one."""
        return 0


class Driving:
    def __init__(self, orders: StandingOrders, allowed: str, last: Telemetry | None) -> None:
        self._orders, self._allowed, self.last = orders, allowed, last
        self.controller: Controller | None = None
        self.status = Status(is_driving=_is_for_agent(orders.site))
        self._refusal: str | None = None
        self._told: str | None = None

    async def step(self, now: float, seconds: float) -> Telemetry | None:
        """None if the site has no device for an agent."""
        site, tenant = self._orders.site_at(now), self._orders.identity.tenant or ""
        if site is None or not _is_for_agent(site):
            await self._let_go(now)
            if site:
                cause = "has no device" if site.control == "edge" else "has `control: central`"
                self._tell(f"site {site.id} {cause}, so the agent waits")
            return None
        if self.controller and self.controller.site.device != site.device:
            await self.close(now, release=True)
            self.last = None
        if self.controller is None:
            self._refusal = self._refusal_of(site, tenant)
            last = None if self._refusal else self.last
            self.controller = Controller(_Link(tenant, site.id), self._orders, site, None, last)
        self.controller.site, self.controller.schedule = site, self._orders.schedule
        if self._refusal:
            self.status, time = Status(), to_datetime(now)
            return Telemetry(
                tenant=tenant, site=site.id, time=time, online=False, error=self._refusal
            )
        stops = [one for one in self._orders.at(tenant, site, now) if one.kind == "stop"]
        self.last = seen = await self.controller.step(now, seconds)
        if seen.online:
            self._tell(f"site {site.id} is in the mode {seen.mode}")
        held = stops if seen.online and seen.mode == "stopped" else []
        self.status = Status(is_driving=True, stops=tuple(microseconds(one.time) for one in held))
        return seen

    async def begin_anew(self, now: float) -> None:
        """After the time was corrected, since the loop's timers and means no longer fit it."""
        await self.close(now, release=False)
        if self.last:
            self.last = self.last.model_copy(
                update={"time": to_datetime(now), "watched_seconds": 0}
            )

    async def close(self, now: float, *, release: bool) -> None:
        controller, self.controller = self.controller, None
        if controller:
            await controller.close(now, release=release and not self._refusal)

    async def _let_go(self, now: float) -> None:
        """A release would lift a stop until the successor's first step, so that is kept."""
        if controller := self.controller:
            site = self._orders.site
            commands = self._orders.at("", controller.site, now)
            has_successor = site is None or site.device == controller.site.device
            keeps_stop = has_successor and any(one.kind == "stop" for one in commands)
            await self.close(now, release=not keeps_stop)
            log.info("the agent has left the device")
        self.status, self.last = Status(), None

    def _tell(self, doing: str) -> None:
        """At the site, the log is all that shows what the agent does."""
        if doing != self._told:
            self._told = doing
            log.info("%s", doing)

    def _refusal_of(self, site: Site, tenant: str) -> str | None:
        try:
            driver = driver_for(site)
            occupied = [(one.host, one.port) for one in driver.all_endpoints()]
            for host, port in (*driver.all_addresses(), *occupied):
                self._check_allowed(host, port, tenant)
        except InputError as error:
            return f"the agent does not drive the device: {error}"
        return None

    def _check_allowed(self, host: str, port: int, tenant: str) -> None:
        try:
            check_address(host, port, self._allowed, _ALLOW_LIST, tenant)
        except InputError:  # Its words would send the reader to the gateway's list.
            value = repr(self._allowed[:_SHOWN_CHARACTERS]) if self._allowed else "empty"
            raise InputError(
                f"{host}:{port} is not on the agent's own allow-list. At the site, add it to "
                f"{_ALLOW_LIST}, which is {value}, and restart the agent"
            ) from None


def _is_for_agent(site: Site | None) -> bool:
    return bool(site and site.device and site.control == "edge")
