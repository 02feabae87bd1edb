"""Serve /healthz, /readyz and /metrics from a thread, apart from the API and from the work."""

import contextlib
import json
import socket
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer

from prometheus_client.exposition import choose_encoder

from stowatt.base.errors import InputError
from stowatt_runtime.observability import metrics
from stowatt_runtime.observability.health import Health
from stowatt_runtime.settings import Settings


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, host: str, port: int, health: Health) -> None:
        self.address_family = socket.getaddrinfo(host, port)[0][0]
        self.health = health
        super().__init__((host, port), _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):  # A probe that has given up.
            super().handle()

    def do_GET(self) -> None:
        health = self.server.health
        match self.path.partition("?")[0]:
            case "/healthz":
                self._report(health.fatal_troubles())
            case "/readyz":
                self._report(health.troubles())
            case "/metrics":
                metrics.READY.set(not health.troubles())
                encode, content_type = choose_encoder(self.headers.get("Accept", ""))
                self._answer(200, encode(metrics.REGISTRY), content_type)
            case _:
                self._answer(404, b'{"detail": "try /healthz, /readyz or /metrics"}')

    def log_message(self, *_: object) -> None:
        pass

    def _report(self, troubles: list[str]) -> None:
        body = {"detail": "; ".join(troubles)} if troubles else {"status": "ok"}
        self._answer(503 if troubles else 200, json.dumps(body).encode())

    def _answer(self, status: int, body: bytes, content_type: str = "application/json") -> None:
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@contextlib.contextmanager
def operations_port(settings: Settings, usual_port: int, health: Health) -> Iterator[str]:
    """Serve through the block, and yield the URL. Unless a port is set, any free one will do."""
    host, port = settings.operations_host, settings.operations_port
    with _bind(host, [usual_port, 0] if port is None else [port], health) as server:
        threading.Thread(target=server.serve_forever, args=[0.2], daemon=True).start()
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_address[1]}"
        finally:
            server.shutdown()


def _bind(host: str, ports: list[int], health: Health) -> _Server:
    try:
        return _Server(host, ports[0], health)
    except OSError as error:
        if ports[1:]:
            return _bind(host, ports[1:], health)
        raise InputError(
            f"cannot listen on {host}:{ports[0]}: {error.strerror}; "
            "set STOWATT_OPERATIONS_HOST or STOWATT_OPERATIONS_PORT"
        ) from error
