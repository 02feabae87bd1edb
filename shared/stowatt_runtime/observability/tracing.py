"""The id that follows an event from service to service, in a W3C `traceparent` header.

The header is passed on as it came. Its last flag says whether every service should log the event.
"""

import re
import secrets
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NewType

from stowatt_runtime.events import Event

Trace = NewType("Trace", bytes)
Headers = Sequence[tuple[str, bytes]]

HEADER = "traceparent"
_is_well_formed = re.compile(rb"00-(?!0{32})[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}").fullmatch

_ANYTHING = ""
_causes: ContextVar[dict[str, Trace]] = ContextVar("causes")
"""The traces of the work in hand, by the key or the tenant of the outputs that they pass to."""


def trace_id(trace: Trace) -> str:
    return trace[3:35].decode()


def is_followed(trace: Trace) -> bool:
    return trace[-1] in b"13579bdf"


def trace_of_request(header: bytes | None) -> Trace:
    """The caller's own, or else a new one that is followed."""
    if header and _is_well_formed(header):
        return Trace(header)
    return Trace(f"00-{secrets.token_hex(16)}-{secrets.token_hex(8)}-01".encode())


def trace_of_record(headers: Headers | None, topic: str, partition: int, offset: int) -> Trace:
    """A record without one is named by its place, so all who read it arrive at the same id."""
    for name, value in headers or ():
        if name == HEADER and value and _is_well_formed(value):
            return Trace(value)
    place = (zlib.crc32(topic.encode()), partition, offset)
    return Trace(b"00-%08x%08x%016x-0000000000000001-00" % place)


def causes_of(inputs: Iterable[tuple[Event, Trace]]) -> dict[str, Trace]:
    """An output continues its own site's input or, failing that, its tenant's market or group.

    Of several inputs for one site the last counts, except that a followed one is not displaced.
    """
    causes: dict[str, Trace] = {}
    traces = set()
    for event, trace in inputs:
        traces.add(trace)
        for key in getattr(event, "site_keys", None) or (event.key, event.tenant):
            if key not in causes or is_followed(trace) or not is_followed(causes[key]):
                causes[key] = trace
    if len(traces) == 1:
        causes[_ANYTHING] = traces.pop()
    return causes


@contextmanager
def caused_by(causes: Trace | dict[str, Trace]) -> Iterator[None]:
    """What is published or logged in this block carries these traces."""
    current = dict(causes) if isinstance(causes, dict) else {_ANYTHING: causes}
    token = _causes.set(current)
    try:
        yield
    finally:
        _causes.reset(token)
        current.clear()  # A task that was started in the block, and lives on, has other causes.


def headers_for(key: str, tenant: str) -> Headers | None:
    if causes := _causes.get(None):
        trace = causes.get(key) or causes.get(tenant) or causes.get(_ANYTHING)
        return [(HEADER, trace)] if trace else None
    return None


def current_trace_id() -> str | None:
    """There is none in a batch with several causes."""
    trace = _causes.get({}).get(_ANYTHING)
    return trace_id(trace) if trace else None
