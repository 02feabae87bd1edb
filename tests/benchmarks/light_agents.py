"""Stand-ins for edge agents, thousands to a process. They speak the protocol and have no device."""

import asyncio
import json
import time
from contextlib import suppress

import orjson
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed, InvalidStatus

from stowatt_edge.dial import PING_SECONDS
from stowatt_runtime.edge_protocol import PATH
from stowatt_runtime.events.base import microseconds
from stowatt_runtime.events.commands import Command

_REDIALS = 20


class LightAgent:
    def __init__(self, url, secret):
        self._url, self._secret = url.replace("http", "ws", 1) + PATH, secret
        self._receipts, self._reporting = asyncio.Queue(), asyncio.Lock()
        self.stops, self.schedule = [], None

    async def open(self, ping_seconds=PING_SECONDS):
        """Like the real agent, it dials again if the gateway is too busy to serve it."""
        for _ in range(_REDIALS):
            with suppress(ConnectionClosed, InvalidStatus):
                if "site" in await self._dial(ping_seconds):
                    return
                await self._socket.close()
            await asyncio.sleep(1)
        raise ConnectionError("the gateway does not serve this agent")

    async def _dial(self, ping_seconds):
        headers = {"Authorization": f"Bearer {self._secret}"}
        options = {"proxy": None, "compression": None, "open_timeout": 120, "ping_timeout": None}
        self._socket = await connect(
            self._url, additional_headers=headers, ping_interval=ping_seconds, **options
        )
        await self._send(type="hello", version="light", instance="only")
        return orjson.loads(await self._socket.recv())

    async def listen(self):
        """Like the real agent, it confirms a stop, and reports the step that obeyed it."""
        async with asyncio.TaskGroup() as tasks:
            async for text in self._socket:
                message = orjson.loads(text)
                self.schedule = message.get("schedule", self.schedule)
                if message["type"] == "receipt":
                    self._receipts.put_nowait(message)
                elif "commands" in message:
                    commands = map(Command.model_validate, message["commands"])
                    self.stops = [microseconds(one.time) for one in commands if one.active]
                    await self._send(type="status", is_driving=True, stops=self.stops)
                    look = {"mode": "stopped" if self.stops else "schedule", "soc": 0.5}
                    look |= {"time": time.time(), "battery_kw": 0, "grid_kw": 2, "setpoint_kw": 0}
                    tasks.create_task(self.report([look]))

    async def report(self, telemetry, readings=()):
        async with self._reporting:
            await self._send(type="report", telemetry=telemetry, readings=list(readings))
            return await self._receipts.get()

    async def ping(self):
        await self._socket.ping()

    @property
    def is_idle(self):
        return not self._reporting.locked()

    async def close(self):
        with suppress(ConnectionClosed):
            await self._socket.close()

    async def _send(self, **message):
        await self._socket.send(json.dumps(message))
