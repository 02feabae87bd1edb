"""Give each request its id, time it, and log those that change something or fail."""

import logging
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stowatt_runtime.access.audit import without_secrets
from stowatt_runtime.observability import metrics, tracing

log = logging.getLogger(__name__)


def traced(api: ASGIApp) -> ASGIApp:
    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()
        trace = tracing.trace_of_request(dict(scope["headers"]).get(tracing.HEADER.encode()))

        async def send_with_id(message: Message) -> None:
            if message["type"] == "http.response.start":
                request_id = (b"x-request-id", tracing.trace_id(trace).encode())
                message = {**message, "headers": [*message.get("headers", ()), request_id]}
                _note(scope, message["status"], time.perf_counter() - began, trace)
            await send(message)

        with tracing.caused_by(trace):
            await api(scope, receive, send_with_id)

    return serve


def _note(scope: Scope, status: int, seconds: float, trace: tracing.Trace) -> None:
    metrics.REQUEST_SECONDS.labels(f"{status // 100}xx").observe(seconds)
    is_change = scope["method"] not in ("GET", "HEAD") and tracing.is_followed(trace)
    # A 503 is an outage, which is logged once. The query is left out: it may hold a secret.
    level = logging.INFO if (is_change and status != 503) or status == 500 else logging.DEBUG
    fields = {"service": "gateway", "status": status, "seconds": round(seconds, 4)}
    path = without_secrets(scope["raw_path"].decode("ascii", "replace"))
    log.log(level, "%s %s answered %d", scope["method"], path, status, extra=fields)
