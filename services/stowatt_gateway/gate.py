"""The one way into /v1: key, rate, role, size and audit, all before a body is read."""

from fastapi import HTTPException, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stowatt_gateway import errors
from stowatt_gateway.access import Credential, Tenant, bearer_of
from stowatt_gateway.auditing import Auditor
from stowatt_gateway.limits import Limits, RateLimit, too_large
from stowatt_gateway.roles import is_measurement, is_read, roles_for
from stowatt_gateway.sign_on.flow import SignOn
from stowatt_gateway.sign_on.people import TENANT_HEADER
from stowatt_gateway.stops import Directory, RedisDirectory, StopWriter, is_stop, takes_writes
from stowatt_gateway.streams import Streams
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.runtime import Runtime


class Gate:
    def __init__(self, app: ASGIApp, runtime: Runtime, limits: Limits, streams: Streams) -> None:
        self._app, self._runtime, self._limits, self._streams = app, runtime, limits, streams
        self._rate = RateLimit(limits.requests_per_second)
        self._directory = RedisDirectory(runtime)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith("/v1/"):
            return await self._app(scope, receive, send)
        try:
            await self._admit(Request(scope), receive, send)
        except HTTPException as refusal:
            await errors.refusal(refusal)(scope, receive, send)
        except OUTAGES as outage:
            await errors.unavailable(outage)(scope, receive, send)

    async def _admit(self, request: Request, receive: Receive, send: Send) -> None:
        scope, method, path = request.scope, request.method, request.scope["path"]
        writer = None
        if is_stop(method, path):
            has_redis = await takes_writes(self._runtime)
            writer = StopWriter(self._runtime, request.app.state.standby, has_redis=has_redis)
        request.state.stop_writer = writer
        key = await self._key_of(request, writer.directory if writer else self._directory)
        self._rate.spend(key.sha256)
        request.state.caller = Tenant(self._runtime, key.tenant, key)
        is_audited = not (is_read(method) or is_measurement(method, path))
        auditor = Auditor(self._runtime, key, request, writer) if is_audited else None
        if key.role not in (roles := roles_for(method, path)):
            if auditor:
                await auditor.record(403)
            raise HTTPException(403, f"this needs the role {' or '.join(roles)}, not {key.role}")
        receive = self._bounded(request, receive)
        if auditor:
            await auditor.serve(self._app, receive, send)
        elif is_read(method):
            await self._streams.serve(self._app, key, scope, receive, send)
        else:
            await self._app(scope, receive, send)

    async def _key_of(self, request: Request, directory: Directory) -> Credential:
        secret = bearer_of(request)
        sign_on: SignOn | None = request.app.state.sign_on
        if sign_on and "." in secret:  # A token has dots, and a key has none.
            return await sign_on.person(secret, request.headers.get(TENANT_HEADER))
        key = await directory.find_key(secret) if secret else None
        if key is None:
            detail = "send a valid key as `Authorization: Bearer KEY`"
            raise HTTPException(401, detail, headers={"WWW-Authenticate": "Bearer"})
        return key

    def _bounded(self, request: Request, receive: Receive) -> Receive:
        path = request.scope["path"]
        # A site or a market may itself be called "file".
        is_file = path == "/v1/uploads" or (path.endswith("/file") and path.count("/") > 3)
        setting = "max_file_bytes" if is_file else "max_body_bytes"
        most, received = getattr(self._limits, setting), 0

        def check(size: int) -> None:
            if size > most:
                raise too_large(f"the body is larger than the limit of {most:,} bytes", setting)

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            check(received)
            return message

        check(int(request.headers.get("content-length", 0)))
        return counted
