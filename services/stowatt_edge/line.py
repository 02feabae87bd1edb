"""The line to the gateway: keep it open, hear orders, and send reports."""

import asyncio
import logging
import random
import time
from contextlib import suppress
from typing import Protocol

from pydantic import ValidationError
from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed, WebSocketException

from stowatt_edge.clock import SiteClock
from stowatt_edge.dial import Dialler, why_unreachable
from stowatt_edge.outbox import Outbox
from stowatt_runtime.edge_protocol import (
    CLOSE_CODE_BASE,
    FROM_GATEWAY,
    Hello,
    Orders,
    Receipt,
    RefusedError,
    Status,
)
from stowatt_runtime.events.base import Body

log = logging.getLogger(__name__)

FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS, LONGEST_REFUSED_PAUSE_SECONDS = 2, 60, 300
ANSWER_SECONDS = 90
"""A gateway that takes longer over a hello or a report is given up."""
_STEADY_SECONDS = 30
"""A connection that has lasted this long has ended a run of failures."""


class Listener(Protocol):
    @property
    def status(self) -> Status: ...
    def hello(self) -> Hello: ...
    async def obey(self, orders: Orders, *, is_first: bool) -> None: ...
    async def accept(self, refusal: RefusedError) -> None: ...


def pause_seconds(failures: int, longest: float) -> float:
    """Anywhere up to a bound that doubles, so that a fleet does not come back all at once."""
    return random.uniform(0, min(FIRST_PAUSE_SECONDS * 2 ** min(failures, 16), longest))


class Line:
    def __init__(
        self, dialler: Dialler, listener: Listener, outbox: Outbox, clock: SiteClock
    ) -> None:
        self._dialler, self._listener, self._outbox = dialler, listener, outbox
        self._clock = clock
        self._socket: ClientConnection | None = None
        self._receipt: asyncio.Future[Receipt | None] | None = None
        self._reporting = asyncio.Lock()
        self._has_report, self._has_status = asyncio.Event(), asyncio.Event()
        self._redial = asyncio.Event()

    @property
    def is_open(self) -> bool:
        return self._socket is not None

    def report_soon(self, seconds: float = 0) -> None:
        asyncio.get_running_loop().call_later(seconds, self._has_report.set)

    def tell_status(self) -> None:
        self._has_status.set()

    def redial(self) -> None:
        """Cut a pause short."""
        self._redial.set()

    async def run(self) -> None:
        failures, last_cause = 0, None
        while True:
            began, longest = time.monotonic(), LONGEST_PAUSE_SECONDS
            try:
                await self._converse()
            except RefusedError as refusal:
                await self._listener.accept(refusal)
                cause, longest = f"the gateway refuses: {refusal}", LONGEST_REFUSED_PAUSE_SECONDS
            except ConnectionClosed as closed:
                cause, last_cause = f"the line to the gateway has closed: {closed}", None
                failures *= time.monotonic() - began < _STEADY_SECONDS
            except (OSError, EOFError, WebSocketException) as error:
                cause = f"the gateway cannot be reached: {why_unreachable(error)}"
            if cause != last_cause:
                log.warning("%s", last_cause := cause)
            self._redial.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(pause_seconds(failures, longest)):
                    await self._redial.wait()
            failures += 1

    async def report(self, *, wants_orders: bool = False) -> bool:
        """Send all that waits, a batch at a time. False if the gateway has not taken all of it."""
        async with self._reporting:
            while socket := self._socket:
                batch = await self._outbox.next_batch(wants_orders=wants_orders)
                if batch is None:
                    return True
                receipt = await self._exchange(socket, batch.report)
                if not (receipt and receipt.is_taken):
                    break
                self._outbox.note_taken(batch, receipt)
                wants_orders = False
            return False

    async def _converse(self) -> None:
        try:
            async with await self._dialler.open() as socket:
                hello, asked_at = self._listener.hello(), self._clock.uptime()
                async with asyncio.timeout(ANSWER_SECONDS):
                    await _send(socket, hello)
                    while not isinstance(orders := await _receive(socket), Orders):
                        pass
                self._clock.hear(orders.time, self._clock.uptime() - asked_at)
                self._outbox.note_new_line()
                await self._listener.obey(orders, is_first=True)
                log.info("connected to the gateway")
                self._socket = socket
                await self._keep_open(socket, hello.status)
        except ConnectionClosed as closed:
            if closed.rcvd and closed.rcvd.code > CLOSE_CODE_BASE:
                raise RefusedError(closed.rcvd.code - CLOSE_CODE_BASE, closed.rcvd.reason) from None
            raise

    async def _keep_open(self, socket: ClientConnection, told: Status) -> None:
        self._has_report.set()
        self._has_status.set()
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._send_reports())
                tasks.create_task(self._send_statuses(socket, told))
                while True:
                    message = await _receive(socket)
                    if isinstance(message, Orders):
                        await self._listener.obey(message, is_first=False)
                    elif message:
                        self._hand_receipt(message)
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        finally:
            self._socket = None
            self._hand_receipt(None)

    async def _send_reports(self) -> None:
        failures = 0
        while await self._has_report.wait():
            self._has_report.clear()
            if await self.report():
                failures = 0
            else:  # The line stays open for a stop, while Kafka is away.
                await asyncio.sleep(pause_seconds(failures := failures + 1, LONGEST_PAUSE_SECONDS))
                self._has_report.set()

    async def _send_statuses(self, socket: ClientConnection, told: Status) -> None:
        """Apart from the reports, so that a stop's confirmation waits behind no backlog."""
        while await self._has_status.wait():
            self._has_status.clear()
            if told != self._listener.status:
                await _send(socket, told := self._listener.status)

    async def _exchange(self, socket: ClientConnection, report: Body) -> Receipt | None:
        self._receipt, asked_at = asyncio.get_running_loop().create_future(), self._clock.uptime()
        try:
            async with asyncio.timeout(ANSWER_SECONDS):
                await _send(socket, report)
                receipt = await self._receipt
        except (TimeoutError, ConnectionClosed):
            await socket.close()
            return None
        if receipt and receipt.is_taken:
            self._clock.hear(receipt.time, self._clock.uptime() - asked_at)
        return receipt

    def _hand_receipt(self, receipt: Receipt | None) -> None:
        if self._receipt and not self._receipt.done():
            self._receipt.set_result(receipt)


async def _send(socket: ClientConnection, message: Body) -> None:
    await socket.send(message.model_dump_json())


async def _receive(socket: ClientConnection) -> Orders | Receipt | None:
    """None for a kind of message that a later release has added."""
    try:
        return FROM_GATEWAY.validate_json(await socket.recv())
    except ValidationError:
        log.warning("a message from the gateway is passed over; this agent may be outdated")
        return None
