"""Bring records to their handlers so that none is ever lost.

A batch is done once each of its records has been handled or dead-lettered. An outage of Kafka or
Redis is waited out; any other failure is narrowed down to the record that causes it.
"""

import base64
import json
import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Protocol

from pydantic import TypeAdapter, ValidationError

from stowatt.errors import StowattError, describe
from stowatt.model import Name
from stowatt.timeline import to_datetime
from stowatt_runtime import metrics, tracing
from stowatt_runtime.events import DeadLetter, Event
from stowatt_runtime.outages import outlast_outages as outlast_outages
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Handler, Service
from stowatt_runtime.topics import topic_name

log = logging.getLogger(__name__)

UNKNOWN_TENANT = "unknown"
_LONGEST_BODY = 450_000  # Escaping may double it, and the dead letter must fit a record of 1 MB.
_NAME: TypeAdapter[str] = TypeAdapter(Name)


class Record(Protocol):
    topic: str
    partition: int
    offset: int
    timestamp: float
    key: bytes | None
    value: bytes | None
    headers: tracing.Headers | None


def _trace_of(record: Record) -> tracing.Trace:
    return tracing.trace_of_record(record.headers, record.topic, record.partition, record.offset)


class Delivery:
    def __init__(self, runtime: Runtime, service: Service) -> None:
        self._runtime, self._service = runtime, service
        self.kinds = {topic_name(runtime.settings, kind): kind for kind in service.handlers}
        self._decoders = {
            topic: service.decoders.get(kind, kind.model_validate_json)
            for topic, kind in self.kinds.items()
        }
        # A series that first appears at 1 shows no increase, so each begins at 0.
        self._dead_letters = metrics.DEAD_LETTERS.labels(service.name)
        self._records = metrics.RECORDS.labels(service.name)
        self._batch_seconds = metrics.BATCH_SECONDS.labels(service.name)

    async def deliver(self, records: Sequence[Record]) -> None:
        with self._batch_seconds.time():
            await self._deliver(records)
        self._records.inc(len(records))

    async def _deliver(self, records: Sequence[Record]) -> None:
        runtime = self._runtime
        batches: dict[Handler, list[tuple[Record, Event]]] = defaultdict(list)
        strays = []
        for record in records:
            if runtime.settings.serves(record.key) and (event := await self._decode(record)):
                kind = self.kinds[record.topic]
                if runtime.partition(event.key) == record.partition:
                    batches[self._service.handlers[kind]].append((record, event))
                else:
                    strays.append((record, kind.model_validate_json(record.value or b"")))
        # A producer's key or partitioner may differ from ours, and a site has a single owner.
        if strays:
            await self._handle(runtime.emit, strays)
        for handler, batch in batches.items():
            await self._handle(handler, batch)
        offsets = {(record.topic, record.partition): record.offset for record in records}
        await outlast_outages(lambda: runtime.clock.note_handled(self._service.name, offsets))

    async def _decode(self, record: Record) -> Event | None:
        try:
            return self._decoders[record.topic](record.value or b"")
        except Exception as error:
            await self._dead_letter(record, error)
            return None

    async def _handle(self, handler: Handler, batch: list[tuple[Record, Event]]) -> None:
        events = [event for _, event in batch]
        sent_ms = [round(1000 * record.timestamp) for record, _ in batch]
        traces = [_trace_of(record) for record, _ in batch]

        async def attempt() -> None:
            # The sender stores an event after publishing it, so it may not be there yet.
            await self._runtime.store.documents.apply(events, sent_ms)
            await handler(events)

        try:
            with tracing.caused_by(tracing.causes_of(zip(events, traces, strict=True))):
                await outlast_outages(attempt)
        except Exception as error:
            if len(batch) == 1:
                await self._dead_letter(batch[0][0], error)
            else:
                await self._handle(handler, batch[: len(batch) // 2])
                await self._handle(handler, batch[len(batch) // 2 :])
        else:
            self._log_handled(events, traces)

    def _log_handled(self, events: list[Event], traces: list[tracing.Trace]) -> None:
        """One line for each trace and topic, however many sites the trace has spread to."""
        logs_all = log.isEnabledFor(logging.DEBUG)
        counts = Counter(
            (trace, event.topic, event.tenant)
            for event, trace in zip(events, traces, strict=True)
            if logs_all or tracing.is_followed(trace)
        )
        name = self._service.name
        for (trace, topic, tenant), count in counts.items():
            fields = {"service": name, "tenant": tenant, "trace_id": tracing.trace_id(trace)}
            level = logging.INFO if tracing.is_followed(trace) else logging.DEBUG
            log.log(level, "%s handled %d of %s", name, count, topic, extra=fields)

    async def _dead_letter(self, record: Record, error: Exception) -> None:
        is_expected = isinstance(error, ValidationError | StowattError)
        if isinstance(error, ValidationError):
            reason = describe(error)
        else:
            reason = str(error) if is_expected else repr(error)
        place = f"{record.topic}[{record.partition}]@{record.offset}"
        body, is_base64 = _as_text(record.value or b"")

        async def publish() -> None:
            letter = DeadLetter(
                tenant=_tenant_of(record),
                service=self._service.name,
                reason=reason[:2000],
                time=to_datetime(await self._runtime.clock.now()),
                source_topic=record.topic,
                source_partition=record.partition,
                source_offset=record.offset,
                source_key=record.key[:256].decode(errors="replace") if record.key else None,
                body=body[:_LONGEST_BODY].decode(errors="ignore"),
                body_is_base64=is_base64,
                body_is_cut=len(body) > _LONGEST_BODY,
            )
            await self._runtime.emit([letter])

        with tracing.caused_by(_trace_of(record)):
            log.warning(
                "dead letter from %s: %s",
                place,
                reason,
                exc_info=None if is_expected else error,
                extra={"service": self._service.name},
            )
            await outlast_outages(publish)
        self._dead_letters.inc()


def _as_text(value: bytes) -> tuple[bytes, bool]:
    try:
        if "".join(value.decode().split()).isprintable():
            return value, False
    except UnicodeDecodeError:
        pass
    return base64.b64encode(value), True


def _tenant_of(record: Record) -> str:
    """Whose record this is, as far as its body or its key tells."""
    try:
        return _NAME.validate_python(json.loads(record.value or b"")["tenant"])
    except (ValueError, TypeError, KeyError, RecursionError):
        pass
    try:
        tenant, _ = (record.key or b"").decode().split("/")
        return _NAME.validate_python(tenant)
    except ValueError:
        return UNKNOWN_TENANT
