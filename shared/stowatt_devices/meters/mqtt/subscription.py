"""A connection to the broker that feeds an inbox, and is made again whenever it is lost.

paho runs on the event loop here. Its own thread would cost one for each site, and fails once a
process has over 1,024 sockets.
"""

import asyncio
import contextlib
import random
import ssl
import time
from collections.abc import Callable
from math import inf
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from stowatt.drivers import DeviceError, MeterState
from stowatt_devices.meters.mqtt.inbox import Inbox
from stowatt_devices.meters.mqtt.mapping import Mapping

_PING_SECONDS = _KEEP_ALIVE_SECONDS = 30
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 0.5, 15


class Subscription:
    def __init__(
        self, new_client: Callable[[], Client], host: str, port: int, mapping: Mapping
    ) -> None:
        self._new_client, self._host, self._port, self._mapping = new_client, host, port, mapping
        self._inbox = Inbox(mapping)
        self._trouble: str | None = "has not answered yet"
        self._task = asyncio.create_task(self._run())

    async def read(self) -> MeterState:
        state = self._inbox.state()
        if state.fault and self._trouble:
            return state._replace(fault=f"the broker at {self._host}:{self._port} {self._trouble}")
        return state

    async def close(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])

    async def _run(self) -> None:
        pause = _FIRST_RETRY_SECONDS
        while True:
            began = time.monotonic()
            try:
                await self._listen()
            except DeviceError as error:
                self._trouble = str(error)
            except ssl.SSLCertVerificationError as error:
                self._trouble = f"has a certificate that is not trusted: {error.verify_message}"
            except Exception as error:  # paho passes on whatever a malformed packet raises.
                self._trouble = f"cannot be reached ({type(error).__name__})"
            if time.monotonic() - began > _PING_SECONDS:
                pause = _FIRST_RETRY_SECONDS
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, _LONGEST_RETRY_SECONDS)

    async def _listen(self) -> None:
        client, loop, readable = self._new_client(), asyncio.get_running_loop(), asyncio.Event()
        await asyncio.to_thread(client.connect, self._host, self._port, _PING_SECONDS)
        socket: Any = client.socket()
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = self._on_message
        client.on_socket_close = lambda _, __, closing: loop.remove_reader(closing.fileno())  # type: ignore[assignment]
        loop.add_reader(socket.fileno(), readable.set)
        keep_alive, kept_alive_at = self._mapping.keep_alive_topic, -inf
        try:
            while client.socket():
                # TLS may hold a decrypted packet, of which the socket shows nothing.
                if not (isinstance(socket, ssl.SSLSocket) and socket.pending()):
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(1):
                            await readable.wait()
                readable.clear()
                client.loop_read()
                is_due = time.monotonic() - kept_alive_at >= _KEEP_ALIVE_SECONDS
                if keep_alive and is_due and self._trouble is None:
                    client.publish(keep_alive)
                    kept_alive_at = time.monotonic()
                client.loop_misc()
                if client.want_write():
                    client.loop_write()
        finally:
            if client.socket():
                loop.remove_reader(socket.fileno())
                client.on_socket_close = None
                client.disconnect()
                socket.close()
        raise DeviceError("closed the connection")

    def _on_connect(self, client: Client, _: Any, __: Any, code: ReasonCode, ___: Any) -> None:
        if code.is_failure:
            raise DeviceError(f"refused the connection: {code}")
        client.subscribe([(topic, 0) for topic in self._mapping.topics])

    def _on_subscribe(self, _: Any, __: Any, ___: Any, codes: list[ReasonCode], ____: Any) -> None:
        if any(code.is_failure for code in codes):
            raise DeviceError("refused the subscription")
        self._trouble = None

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        self._inbox.receive(message.topic, bytes(message.payload), message.retain)
