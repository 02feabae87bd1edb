"""Bound every live stream, and end it when its key stops working or the gateway stops."""

import asyncio
import contextlib
import json
import time
from collections import Counter

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stowatt_gateway.access import Credential
from stowatt_gateway.limits import too_many
from stowatt_gateway.sign_on.people import Person
from stowatt_gateway.sign_on.sessions import Sessions
from stowatt_runtime.access.keys import key_by_id
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.runtime import Runtime

LOOK_SECONDS = 1.0


class Streams:
    def __init__(self, runtime: Runtime, most_per_key: int, sessions: Sessions | None) -> None:
        self._runtime, self._most, self._sessions = runtime, most_per_key, sessions
        self._open: Counter[str] = Counter()
        self._closing = asyncio.Event()

    def close(self) -> None:
        self._closing.set()

    async def serve(
        self, app: ASGIApp, key: Credential, scope: Scope, receive: Receive, send: Send
    ) -> None:
        """Run a request. If its answer turns out to be an event stream, watch over it."""
        watcher: asyncio.Task[str] | None = None
        is_refused = False
        deadline = asyncio.timeout(None)

        async def watch() -> str:
            reason = await self._reason_to_end(key)
            deadline.reschedule(0)
            return reason

        async def watched(message: Message) -> None:
            nonlocal watcher, is_refused
            if _starts_stream(message):
                if self._open[key.sha256] >= self._most:
                    is_refused = True
                    deadline.reschedule(0)
                else:
                    self._open[key.sha256] += 1
                    watcher = asyncio.create_task(watch())
            if not is_refused:
                await send(message)

        try:
            async with deadline:
                await app(scope, receive, watched)
        except TimeoutError:
            if not deadline.expired():
                raise
            if watcher:
                farewell = f"event: end\ndata: {json.dumps({'reason': watcher.result()})}\n\n"
                await send({"type": "http.response.body", "body": farewell.encode()})
        finally:
            if watcher:
                watcher.cancel()
                self._open[key.sha256] -= 1
        if is_refused:
            raise too_many(f"this key has its limit of {self._most} streams open", "max_streams", 5)

    async def _reason_to_end(self, key: Credential) -> str:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(LOOK_SECONDS):
                    await self._closing.wait()
                return "shutdown"
            try:
                if not await self._still_works(key):
                    return "revoked"
            except OUTAGES:
                return "unavailable"

    async def _still_works(self, key: Credential) -> bool:
        if isinstance(key, Person):
            return bool(self._sessions and self._sessions.holds(key.identity))
        latest = await key_by_id(self._runtime, key.tenant, key.id)
        return bool(latest and latest.works_at(time.time()))


def _starts_stream(message: Message) -> bool:
    if message["type"] != "http.response.start":
        return False
    return Headers(raw=message["headers"]).get("content-type", "").startswith("text/event-stream")
