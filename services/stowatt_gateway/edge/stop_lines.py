"""Agents that dial while Redis cannot be used. They are told of stops, and of nothing else.

Who has the site, and with which settings, cannot be known without Redis. But a stop is safe for
any agent to obey. When Redis is back these lines are closed, and the agents dial again.
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from stowatt_gateway.stops import takes_writes
from stowatt_runtime import edge_protocol
from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.events.commands import Command, names_for
from stowatt_runtime.kafka.standby import Standby
from stowatt_runtime.orders import Orders
from stowatt_runtime.runtime import Runtime

Message = edge_protocol.Orders | edge_protocol.Receipt | UnavailableError


@dataclass(eq=False)
class StopLine:
    tenant: str
    site_key: str
    command_names: list[str]
    outbox: asyncio.Queue[Message] = field(default_factory=asyncio.Queue)
    told: list[Command] | None = None


class StopLines:
    def __init__(self, runtime: Runtime, standby: Standby, orders: Orders) -> None:
        self._runtime, self._standby, self._orders = runtime, standby, orders
        self.open: set[StopLine] = set()

    async def admit(self, authorization: str) -> StopLine | None:
        """None for a key that does not work. Only Redis can tell what its agent must then do."""
        scheme, _, secret = authorization.partition(" ")
        key = await self._standby.find_key(secret.strip()) if scheme.lower() == "bearer" else None
        if key and key.site and (site := await self._standby.site(key.tenant, key.site)):
            return StopLine(key.tenant, f"{key.tenant}/{key.site}", names_for(site))
        return None

    @contextmanager
    def serving(self, line: StopLine, now: float) -> Iterator[None]:
        self.open.add(line)
        try:
            self._tell(line, now)
            yield
        finally:
            self.open.remove(line)

    def pass_on(self, now: float) -> None:
        for line in self.open:
            self._tell(line, now)

    async def close_when_redis_is_back(self) -> None:
        if self.open and await takes_writes(self._runtime):
            for line in self.open:
                line.outbox.put_nowait(UnavailableError())

    def _tell(self, line: StopLine, now: float) -> None:
        stops = self._orders.stops_on_topic(line.tenant, line.command_names)
        if stops != line.told:
            line.told, fields = stops, [stop.model_dump(mode="json") for stop in stops]
            line.outbox.put_nowait(edge_protocol.Orders(time=now, commands=fields))
