"""HTTP to a program's server. No error that leaves here quotes the secret or the token."""

import json
import re
import zlib
from collections.abc import Mapping
from math import inf
from typing import Any
from urllib.parse import quote_plus

import httpx
from pydantic import BaseModel, Field, ValidationError

from stowatt.base.errors import InputError
from stowatt.openadr.event import id_of
from stowatt.openadr.wire import WireProgram
from stowatt_prices.client import (
    HEADERS,
    REPLY_SECONDS,
    Connections,
    gist,
    retry_time,
)
from stowatt_runtime.access.passwords import HIDDEN
from stowatt_runtime.events.openadr import Program
from stowatt_runtime.feeds import FeedError
from stowatt_runtime.runtime import Runtime

PAGE = 50
"""The most that the standard lets a client ask for."""
MOST_EVENTS = 10_000
MOST_LISTING_BYTES = 32 * 2**20
_RENEW_SECONDS = 60
"""How long before its end a token is replaced."""
_OAUTH_ERROR = re.compile(rb"invalid_(?:client|grant|scope|request)|unauthorized_client")


class Listing(BaseModel):
    """All that the server had for a program at one poll."""

    events: dict[str, Any]
    program: WireProgram


class _Token(BaseModel):
    access_token: str = Field(pattern=r"^[!-~]+$")
    expires_in: float | None = None


class Server:
    def __init__(
        self, runtime: Runtime, connections: Connections, tenant: str, program: Program
    ) -> None:
        self.program, self._tenant = program, tenant
        self._runtime, self._connections = runtime, connections
        self._base, self._token, self._token_until = program.url.rstrip("/"), "", 0.0

    async def listing(self, last: Listing | None = None) -> Listing:
        """Whole, or not at all: an event that is not in it counts as cancelled."""
        events, path = await self._events(), f"/programs/{self.program.program_id}"
        if last and not events.keys() >= last.events.keys():
            # A deletion between two pages shifts the second, and hides an event that still stands.
            events |= await self._events()
        try:
            program = WireProgram.read(await self._get(path))
        except InputError as error:
            raise FeedError(f"GET {path}: {error}") from None
        except FeedError as error:
            # A mistyped id would otherwise look like a program that has nothing to say.
            if error.status not in (403, 404) or (error.status == 404 and not events):
                raise
            program = last.program if last else WireProgram()  # Its units must not change.
        return Listing(events=events, program=program)

    async def send_report(self, report: Mapping[str, Any]) -> None:
        try:
            await self._call("POST", "/reports", json=report)
        except FeedError as error:
            if error.status != 409:  # It has a report of this name already.
                raise

    async def _events(self) -> dict[str, Any]:
        query: dict[str, Any] = {"programID": self.program.program_id, "limit": PAGE}
        events = await self._pages(query)
        if self.program.version == "3.1":  # It may list an event with targets only if asked.
            targets = list(dict.fromkeys([self.program.ven_name, *self.program.targets]))
            events |= await self._pages(query | {"targets": targets})
        return events

    async def _pages(self, query: dict[str, Any]) -> dict[str, Any]:
        """A short page is not taken for the last, since a server may have a lower limit."""
        events: dict[str, Any] = {}
        skip = size = 0
        while skip <= MOST_EVENTS and size <= MOST_LISTING_BYTES:
            page = await self._get("/events", query | {"skip": skip})
            if not isinstance(page, list):
                raise FeedError("GET /events: the reply is not a list of events")
            found = {id_of(raw): raw for raw in page}
            if found.keys() <= events.keys():
                if len(page) == PAGE:
                    raise FeedError("GET /events: the server gives the same page again")
                return events
            events |= found
            skip, size = skip + len(page), size + len(json.dumps(page))
        raise FeedError(f"GET /events: it lists over {MOST_EVENTS:,} events, or over 32 MiB")

    async def _get(self, path: str, query: Mapping[str, Any] | None = None) -> object:
        body = await self._call("GET", path, params=query)
        try:
            return json.loads(body)
        except (ValueError, RecursionError):
            raise FeedError(f"GET {path}: the reply is not JSON") from None

    async def _call(self, method: str, path: str, **content: Any) -> bytes:
        is_renewed = await self._log_in()
        login = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        try:
            return await self._send(method, self._base + path, login, **content)
        except FeedError as error:
            if error.status in (401, 403):  # 3.0 has only 403 for a token that has run out.
                self._token_until = 0
                if self._token and not is_renewed:
                    return await self._call(method, path, **content)
            cause = f"{method} {path}: {error} {gist(self._hide(error.body))}".strip()
            raise FeedError(cause, error.status, retry_at=error.retry_at) from None

    async def _log_in(self) -> bool:
        """Returns whether it has fetched a new token."""
        program, now = self.program, await self._runtime.clock.now()
        if not program.client_id or now < self._token_until:
            return False
        form = program.model_dump(
            include={"client_id", "client_secret", "scope"}, exclude_none=True
        )
        form["grant_type"] = "client_credentials"
        try:
            url = program.token_url or f"{self._base}/auth/token"
            token = _Token.model_validate_json(await self._send("POST", url, {}, data=form))
        except ValidationError:
            raise FeedError("the login failed: the reply has no access token") from None
        except FeedError as error:
            code = b"".join(_OAUTH_ERROR.findall(error.body)[:1]).decode()
            cause = f"the login failed: {error} {code}".strip()
            raise FeedError(cause, retry_at=error.retry_at) from None
        self._token = token.access_token
        self._token_until = now + (token.expires_in or inf) - _RENEW_SECONDS
        return True

    async def _send(self, method: str, url: str, login: dict[str, str], **content: Any) -> bytes:
        """Redirects are not followed, so the login goes nowhere else."""
        self.program.check_addresses(self._runtime.settings, self._tenant)
        # Not built by the client, which would add the cookies of other tenants' replies.
        headers = HEADERS | {"Accept": "application/json"} | login
        request = httpx.Request(method, url, headers=headers, **content)
        try:
            response, body = await self._connections.exchange(request)
        except TimeoutError:
            raise FeedError(f"no whole reply within {REPLY_SECONDS:g} s") from None
        except (httpx.HTTPError, zlib.error) as error:
            cause = self._hide(f"{type(error).__name__}: {error}".encode()).decode()
            raise FeedError(cause.rstrip(": ")) from None
        if not response.is_success:
            retry_at = retry_time(response, await self._runtime.clock.now())
            raise FeedError(f"HTTP {response.status_code}", response.status_code, body, retry_at)
        return body

    def _hide(self, text: bytes) -> bytes:
        for secret in filter(None, (self.program.client_secret, self._token)):
            for spelling in (secret, quote_plus(secret), json.dumps(secret)[1:-1]):
                text = text.replace(spelling.encode(), HIDDEN.encode())
        return text
