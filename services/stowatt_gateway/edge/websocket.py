"""The WebSocket of one agent."""

import asyncio
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from fastapi import HTTPException, WebSocket, WebSocketDisconnect
from pydantic import ValidationError

from stowatt.base.errors import describe
from stowatt_gateway import errors
from stowatt_gateway.edge.admission import admitted_key
from stowatt_gateway.edge.hub import Hub
from stowatt_gateway.edge.session import Session
from stowatt_gateway.edge.stop_lines import StopLine
from stowatt_gateway.stops import takes_writes
from stowatt_runtime.edge_protocol import (
    CLOSE_CODE_BASE,
    FROM_AGENT,
    Hello,
    Receipt,
    RefusedError,
    Report,
    Status,
)
from stowatt_runtime.errors import OUTAGES, UnavailableError
from stowatt_runtime.events.access import ApiKey

HELLO_SECONDS = 30
PING_SECONDS, PONG_SECONDS = 120, 30
"""Agents ping more often, since they have more to lose by a dead line."""
_TRY_AGAIN_LATER = 1013
_LONGEST_REASON_BYTES = 123  # What a closing frame holds.


async def serve_agent(websocket: WebSocket) -> None:
    hub: Hub = websocket.app.state.edge
    try:
        admitted = await _admit(hub, websocket.headers.get("authorization", ""))
    except RefusedError as refusal:
        answer = errors.refusal(HTTPException(refusal.status, str(refusal)))
        return await websocket.send_denial_response(answer)
    except OUTAGES as outage:
        return await websocket.send_denial_response(errors.unavailable(outage))
    with suppress(WebSocketDisconnect, TimeoutError):
        await websocket.accept()
        try:
            async with asyncio.timeout(HELLO_SECONDS):
                hello = await _receive(websocket)
            if not isinstance(hello, Hello):
                raise RefusedError(HTTPStatus.BAD_REQUEST, "the first message must be a hello")
            if isinstance(admitted, StopLine):
                await _relay_stops(hub, admitted, hello, websocket)
            else:
                await _converse(hub, await hub.join(admitted, hello), websocket)
        except RefusedError as refusal:
            reason = str(refusal).encode()[:_LONGEST_REASON_BYTES].decode(errors="ignore")
            await websocket.close(CLOSE_CODE_BASE + refusal.status, reason)
        except OUTAGES:
            await websocket.close(_TRY_AGAIN_LATER, "Kafka or Redis is, or was, unavailable")


async def _admit(hub: Hub, authorization: str) -> ApiKey | StopLine:
    if await takes_writes(hub.runtime):
        return await admitted_key(hub.runtime, hub.agents, authorization)
    if line := await hub.stop_lines.admit(authorization):
        return line
    raise UnavailableError("Redis takes no writes")


async def _relay_stops(hub: Hub, line: StopLine, hello: Hello, websocket: WebSocket) -> None:
    if hello.site not in (None, line.site_key):
        raise UnavailableError("Redis takes no writes")
    try:
        with hub.stop_lines.serving(line, await hub.runtime.clock.now()):
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(_speak(line.outbox, websocket))
                while True:
                    if isinstance(await _receive(websocket), Report):
                        line.outbox.put_nowait(Receipt(time=0, is_taken=False))
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None


async def _converse(hub: Hub, session: Session, websocket: WebSocket) -> None:
    try:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(_speak(session.outbox, websocket))
            while True:
                message = await _receive(websocket)
                if isinstance(message, Status):
                    hub.note_status(session, message)
                elif isinstance(message, Report) and not session.awaits_receipt:
                    session.awaits_receipt = True
                    tasks.create_task(_answer(hub, session, message))
                else:
                    raise RefusedError(HTTPStatus.BAD_REQUEST, f"a {message.type} out of turn")
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
    finally:
        hub.leave(session)


async def _speak(outbox: asyncio.Queue[Any], websocket: WebSocket) -> None:
    """Until the outbox holds an error, which ends the connection."""
    while not isinstance(message := await outbox.get(), Exception):
        text = message if isinstance(message, str) else message.model_dump_json(exclude_none=True)
        await websocket.send_text(text)
    raise message


async def _answer(hub: Hub, session: Session, report: Report) -> None:
    receipt = await hub.intake.take(session, report)
    if report.wants_orders:
        try:
            await hub.brief([session.key])
        except OUTAGES:
            receipt = Receipt(time=0, is_taken=False)
    session.awaits_receipt = False
    session.outbox.put_nowait(receipt)


async def _receive(websocket: WebSocket) -> Hello | Status | Report:
    message = await websocket.receive()
    if message["type"] == "websocket.disconnect":
        raise WebSocketDisconnect(message["code"])
    try:
        return FROM_AGENT.validate_json(message.get("text") or message.get("bytes") or "")
    except ValidationError as error:
        raise RefusedError(HTTPStatus.BAD_REQUEST, describe(error)) from None
