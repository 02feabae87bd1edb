"""Open the WebSocket to the gateway."""

import json
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidStatus

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY
from stowatt_edge.settings import EdgeSettings
from stowatt_runtime.edge_protocol import PATH, RefusedError

PING_SECONDS, PONG_SECONDS = 45, 20
"""Under the minute after which proxies and routers commonly drop an idle connection."""
_REFUSALS = (401, 403, 409, 410)
_LARGEST_ORDERS_BYTES = 4_000_000
# Two of OpenSSL's X509_V_ERR codes and one X509_V_FLAG, for which Python has no names.
_NOT_YET_VALID, _EXPIRED, _NO_CHECK_TIME = 9, 10, 0x200000


class _Connect(connect):
    def process_redirect(self, exc: Exception) -> Exception:
        return exc  # The key goes to the gateway that was named, and nowhere else.


def why_unreachable(error: Exception) -> str:
    """The error, and the setting that most often causes it."""
    cause = str(error) or "no answer in time"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"{cause}. Check the name in STOWATT_URL; a private authority needs STOWATT_CA_FILE"
    if isinstance(error, ssl.SSLError) and "WRONG_VERSION_NUMBER" in cause:
        return "that port speaks no TLS. STOWATT_URL must name the TLS proxy before the gateway"
    if isinstance(error, InvalidStatus) and error.response.status_code < 500:
        return (
            f"{cause}. STOWATT_URL must be the gateway's own address, without /v1, "
            f"and a proxy must pass WebSockets on {PATH}"
        )
    return cause


class Dialler:
    def __init__(
        self, settings: EdgeSettings, now: Callable[[], float], wall: Callable[[], float]
    ) -> None:
        """`now` is the agent's own time, and `wall` the system's, by which OpenSSL judges."""
        self._settings, self._now, self._wall = settings, now, wall
        self._tls = self._context() if settings.websocket_url.startswith("wss:") else None

    async def open(self) -> ClientConnection:
        try:
            try:
                return await self._connect(self._tls, ClientConnection)
            except ssl.SSLCertVerificationError as error:
                is_wall_ahead = error.verify_code == _EXPIRED and self._wall() - self._now() > DAY
                if not (error.verify_code == _NOT_YET_VALID or is_wall_ahead):
                    raise
                return await self._connect_on_own_time()
        except InvalidStatus as error:
            if (status := error.response.status_code) in _REFUSALS:
                with suppress(ValueError, KeyError, TypeError):  # Otherwise it is a proxy's page.
                    raise RefusedError(status, json.loads(error.response.body)["detail"]) from None
            raise

    async def _connect_on_own_time(self) -> ClientConnection:
        """A computer that thinks it is 1970 could otherwise never ask the gateway for the time."""
        tls, now = self._context(), self._now()
        tls.verify_flags |= _NO_CHECK_TIME

        class UnexpiredConnection(ClientConnection):
            async def handshake(self, *arguments: Any, **options: Any) -> None:
                ends = self.transport.get_extra_info("peercert")["notAfter"]
                if ssl.cert_time_to_seconds(ends) < now:  # Before the key is sent.
                    raise ssl.SSLError(f"the gateway's certificate expired on {ends}")
                await super().handshake(*arguments, **options)

        return await self._connect(tls, UnexpiredConnection)

    async def _connect(
        self, tls: ssl.SSLContext | None, kind: type[ClientConnection]
    ) -> ClientConnection:
        return await _Connect(
            self._settings.websocket_url,
            additional_headers={"Authorization": f"Bearer {self._settings.key.get_secret_value()}"},
            ssl=tls,
            proxy=None if self._settings.is_local else True,
            compression=None,
            open_timeout=30,
            close_timeout=2,
            ping_interval=PING_SECONDS,
            ping_timeout=PONG_SECONDS,
            max_size=_LARGEST_ORDERS_BYTES,
            create_connection=kind,
        )

    def _context(self) -> ssl.SSLContext:
        try:
            return ssl.create_default_context(cafile=self._settings.ca_file)
        except OSError as error:
            raise InputError(f"STOWATT_CA_FILE holds no certificate: {error}") from error
