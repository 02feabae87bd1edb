"""The requests that are served as soon as a rebuild has brought back what control needs."""

import re

from starlette.types import ASGIApp, Receive, Scope, Send

from stowatt_runtime.store.client import for_control

_PATHS = re.compile(
    r"/v1/(me|keys(/.*)?|((sites|groups)/[^/]+/)?(stop|shadow|override|commands))|/readyz"
)


class ControlRoutes:
    """Keys, commands, and the WebSockets of edge agents."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with for_control(
            scope["type"] == "websocket" or bool(_PATHS.fullmatch(scope.get("path", "")))
        ):
            await self._app(scope, receive, send)
