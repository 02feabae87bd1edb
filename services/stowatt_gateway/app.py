"""Wire the gateway and serve it."""

import asyncio
import contextlib
import pkgutil
import resource
import socket
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from importlib.metadata import version

import uvicorn
from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline

from stowatt.base.errors import InputError
from stowatt_gateway import errors, routes
from stowatt_gateway.access import authenticate
from stowatt_gateway.asyncapi import describe_topics
from stowatt_gateway.console.shell import mount_console
from stowatt_gateway.control_routes import ControlRoutes
from stowatt_gateway.edge.hub import Hub
from stowatt_gateway.edge.websocket import PING_SECONDS, PONG_SECONDS, serve_agent
from stowatt_gateway.gate import Gate
from stowatt_gateway.jobs.pool import Pool
from stowatt_gateway.limits import Limits, check_json_body, read_limits
from stowatt_gateway.sign_on import routes as sign_on_routes
from stowatt_gateway.sign_on.flow import SignOn, read_sign_on
from stowatt_gateway.streams import Streams
from stowatt_gateway.tracing import traced
from stowatt_runtime import edge_protocol
from stowatt_runtime.kafka.standby import Standby
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.client import for_control


def build(runtime: Runtime, limits: Limits | None = None, sign_on: SignOn | None = None) -> FastAPI:
    api = FastAPIOffline(
        title="Stowatt",
        version=version("stowatt"),
        summary="Plan, drive and account for fleets of customer-side batteries.",
        description="Positive power is consumption. An interval is named by its start, in UTC.",
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None},
    )
    api.state.runtime = runtime
    api.state.limits = limits = limits or read_limits()
    api.state.jobs = Pool(runtime.store, limits)
    api.state.sign_on = sign_on
    api.state.streams = Streams(runtime, limits.max_streams, sign_on.sessions if sign_on else None)
    api.add_middleware(Gate, runtime, limits, api.state.streams)
    api.state.standby = Standby(runtime)
    api.add_middleware(ControlRoutes)
    api.state.edge = Hub(runtime, api.state.standby)
    api.add_api_websocket_route(edge_protocol.PATH, serve_agent)
    errors.install(api)
    mount_console(api, runtime)
    api.include_router(sign_on_routes.router)
    for module in pkgutil.iter_modules(routes.__path__):
        api.include_router(
            import_module(f"{routes.__name__}.{module.name}").router,
            prefix="/v1",
            dependencies=[Depends(authenticate), Depends(check_json_body)],
            responses=errors.RESPONSES,
        )

    @api.get("/asyncapi.json", include_in_schema=False)
    @cache
    def asyncapi() -> dict[str, object]:
        return describe_topics(runtime.settings)

    @api.get("/healthz", tags=["health"])
    async def healthz() -> dict[str, str]:
        """The process is alive."""
        return {"status": "ok"}

    @api.get("/readyz", tags=["health"])
    async def readyz() -> dict[str, str]:
        """Kafka answers, and Redis takes writes."""
        await runtime.check()
        return {"status": "ok"}

    return api


def listen(host: str, port: int) -> socket.socket:
    """Bound ahead of serving, so that the port is known and early callers are queued."""
    try:
        return socket.create_server((host, port), family=socket.getaddrinfo(host, port)[0][0])
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror}") from error


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # The process stops all of its services together.


async def serve(runtime: Runtime, listener: socket.socket, limits: Limits | None = None) -> None:
    """Serve until cancelled, then finish the requests in hand."""
    # asyncio sets this only on sockets that it made. Without it, each answer on a kept-alive
    # connection waits 40 ms for the client's delayed ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with contextlib.suppress(ValueError, OSError):  # Each edge agent takes an open file.
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    sign_on = read_sign_on(runtime)
    api = build(runtime, limits, sign_on)
    config = uvicorn.Config(
        traced(api),
        log_config=None,
        access_log=False,
        lifespan="off",
        timeout_graceful_shutdown=5,
        timeout_keep_alive=75,  # Longer than clients and proxies, or it closes as they send.
        ws="websockets-sansio",
        ws_max_size=edge_protocol.LARGEST_REPORT_BYTES,
        ws_ping_interval=PING_SECONDS,
        ws_ping_timeout=PONG_SECONDS,
        ws_per_message_deflate=False,  # It would keep a compressor's memory for each agent.
    )
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    with for_control():
        background = [asyncio.create_task(part.run()) for part in (api.state.edge, sign_on) if part]
    try:
        await asyncio.shield(serving)
    finally:
        server.should_exit = api.state.edge.is_closing = True
        api.state.streams.close()
        await asyncio.wait([serving])
        for task in background:
            task.cancel()
        await asyncio.wait(background)
        await serving
        await api.state.jobs.close()
