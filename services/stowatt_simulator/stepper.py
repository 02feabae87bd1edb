"""Move a stepped clock, a simulated world and the services along together."""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable

from stowatt.base.timeline import to_datetime
from stowatt_runtime.clock import SteppedClock
from stowatt_runtime.events import Tick
from stowatt_runtime.kafka.topics import topic_name
from stowatt_runtime.service import Service
from stowatt_simulator.world import World

ControlStep = Callable[[float, float], Awaitable[None]]
"""Takes the time, and the seconds that the step must last."""


class Stepper:
    """Each cause is left to run its course before the next, so no race can change a result."""

    def __init__(self, world: World, services: Iterable[Service]) -> None:
        self._world, self._runtime = world, world.runtime
        assert isinstance(world.runtime.clock, SteppedClock)
        self._clock = world.runtime.clock
        self.step_agents: ControlStep | None = None
        """Ticks reach only dispatch, so the edge sites are stepped by this."""
        self._subscriptions = [
            (service.name, topic_name(world.runtime.settings, kind))
            for service in services
            for kind in service.handlers
        ]

    async def move_to(self, now: float) -> None:
        self._world.advance(now)
        await self._clock.set(now)

    async def settle(self) -> None:
        await self._clock.settled(self._subscriptions)

    async def begin_interval(self, now: float, seconds: float) -> None:
        """Measure, let the platform settle and plan, and have it set the power for `seconds`."""
        await self.control(now, seconds)
        for publish in (self._world.publish_readings, self._world.publish_prices):
            await publish()
            await self.settle()
        await self.control(now, seconds)

    async def control(self, now: float, seconds: float) -> None:
        await self.move_to(now)
        if self.step_agents:
            await self.step_agents(now, seconds)
        devices = defaultdict(list)
        for key in await self._runtime.store.documents.names("devices"):
            tenant, site = key.split("/")
            devices[tenant].append(site)
        for tenant, sites in devices.items():
            await self._runtime.fan_out(Tick, tenant, sites, time=to_datetime(now), seconds=seconds)
        await self.settle()
