"""Put a request into the audit trail."""

import contextlib
import json
import logging
from typing import Any

from fastapi import Request
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Send

from stowatt_gateway.access import Credential
from stowatt_gateway.roles import is_data
from stowatt_gateway.sign_on.people import Person
from stowatt_gateway.stops import StopWriter
from stowatt_runtime.access.audit import new_entry, trim_trail, without_secrets
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.runtime import Runtime

log = logging.getLogger(__name__)

LONGEST_BODY_BYTES = 32_000
_LONGEST_PATH = 300


class Auditor:
    """The entry is written before the request runs, so that no change can escape the trail."""

    def __init__(
        self, runtime: Runtime, key: Credential, request: Request, stop_writer: StopWriter | None
    ) -> None:
        self._stop_writer = stop_writer
        self._runtime, self._request, self._body = runtime, request, bytearray()
        self._entry = new_entry(
            key.tenant,
            key_id=None if isinstance(key, Person) else key.id,
            subject=key.identity.subject if isinstance(key, Person) else None,
            label=key.label,
            role=key.role,
            address=request.client.host if request.client else None,
            method=request.method,
            path=without_secrets(request.scope["path"][:_LONGEST_PATH]),
        )

    async def record(self, status: int | None, **details: Any) -> None:
        entry = self._entry.model_copy(update={"status": status, **details})
        if self._stop_writer:
            await self._stop_writer.write(entry)
        else:
            await self._runtime.emit([entry])
            if status:
                await trim_trail(self._runtime, entry.tenant)

    async def serve(self, app: ASGIApp, receive: Receive, send: Send) -> None:
        async def copied() -> Message:
            message = await receive()
            if len(self._body) <= LONGEST_BODY_BYTES:
                self._body += message.get("body", b"")[: LONGEST_BODY_BYTES + 1]
            return message

        async def concluded(message: Message) -> None:
            if message["type"] == "http.response.start":
                await self._conclude(message["status"], Headers(raw=message["headers"]))
            await send(message)

        await self.record(None)
        await app(self._request.scope, copied, concluded)

    async def _conclude(self, status: int, headers: Headers) -> None:
        if status == 503:
            return  # Whether it took effect is unknown, and Kafka may be away.
        # A refused body may hold a secret under a misspelt name, so it is not kept.
        details = self._details(headers) if status < 300 else {}
        try:
            await self.record(status, **details)
        except OUTAGES as error:
            log.warning("audit entry %s lacks its outcome, %d: %r", self._entry.id, status, error)

    def _details(self, headers: Headers) -> dict[str, Any]:
        request = self._request
        query = {name: value[:_LONGEST_PATH] for name, value in request.query_params.items()}
        details = {"query": without_secrets(query), "created": headers.get("location")}
        if len(self._body) > LONGEST_BODY_BYTES or is_data(request.method, self._entry.path):
            return details
        if getattr(request.scope.get("route"), "body_field", None) and self._body:
            with contextlib.suppress(ValueError, RecursionError):
                details["body"] = without_secrets(json.loads(self._body))
        return details
