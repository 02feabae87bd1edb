"""Bring records to their handlers so that none is ever lost.

A batch is done once each of its records has been handled or dead-lettered. An outage of Kafka or
Redis is waited out; any other failure is narrowed down to the record that causes it.
"""

import asyncio
import base64
import json
import logging
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Protocol

from aiokafka.errors import InvalidTimestampError, MessageSizeTooLargeError
from pydantic import TypeAdapter, ValidationError

from stowatt.base.errors import InputError, StowattError, describe
from stowatt.base.model import Name
from stowatt.base.timeline import to_datetime
from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.events import Alert, DeadLetter, Event, SiteBatch
from stowatt_runtime.kafka.record_batches import UnreadableBatch
from stowatt_runtime.kafka.topics import topic_name
from stowatt_runtime.observability import metrics, tracing
from stowatt_runtime.observability.outages import outlast_outages as outlast_outages
from stowatt_runtime.runtime import PUBLISH_SECONDS, Runtime
from stowatt_runtime.service import Handler, Screen, Screened, Service

log = logging.getLogger(__name__)

UNKNOWN_TENANT = "unknown"
DEAD_LETTERS_ALERT = "dead-letters"
_LONGEST_BODY = 900_000  # Once escaped. The dead letter must fit a record of 1 MB.
_has_control_codes = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]").search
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

    def work_in(self, record: Record) -> int:
        """The number of sites that a record calls for work on."""
        kind = self.kinds[record.topic]
        if issubclass(kind, SiteBatch):
            with suppress(ValidationError):
                return len(kind.model_validate_json(record.value or b"").sites)
        return 1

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
                    strays.append((record, event))
        # A producer's key or partitioner may differ from ours, and a site has a single owner.
        if strays:
            await self._move(strays)
        for handler, batch in batches.items():
            await self._handle(handler, batch, self._service.screen)
        offsets = {(record.topic, record.partition): record.offset for record in records}
        await outlast_outages(lambda: runtime.clock.note_handled(self._service.name, offsets))

    async def _decode(self, record: Record) -> Event | None:
        try:
            if isinstance(record.value, UnreadableBatch):
                raise InputError(record.value.reason)
            if record.value is None:
                raise InputError("the record has no value (it is a tombstone)")
            return self._decoders[record.topic](record.value)
        except Exception as error:
            await self._dead_letter(record, error)
            return None

    async def _move(self, strays: list[tuple[Record, Event]]) -> None:
        """Publish records again on their own partitions, with their values and times unchanged."""
        try:
            await outlast_outages(lambda: self._forward(strays))
        except InputError as error:
            if len(strays) > 1:
                await self._move(strays[: len(strays) // 2])
                await self._move(strays[len(strays) // 2 :])
                return
            # One that fitted only when compressed may fit in our own, compact JSON.
            record = strays[0][0]
            try:
                event = self.kinds[record.topic].model_validate_json(record.value or b"")
            except ValidationError:
                await self._dead_letter(record, error)
            else:
                await self._handle(self._runtime.emit, [(record, event)])

    async def _forward(self, strays: list[tuple[Record, Event]]) -> None:
        runtime = self._runtime
        try:
            async with asyncio.timeout(PUBLISH_SECONDS):
                sendings = [
                    await runtime.producer.send(
                        record.topic,
                        record.value,
                        event.key.encode(),
                        partition=runtime.partition(event.key),
                        timestamp_ms=round(1000 * record.timestamp),
                        headers=[(tracing.HEADER, _trace_of(record))],
                    )
                    for record, event in strays
                ]
                receipts = await asyncio.gather(*sendings)
        except TimeoutError:
            raise UnavailableError(f"Kafka did not answer within {PUBLISH_SECONDS} s") from None
        except (MessageSizeTooLargeError, InvalidTimestampError) as error:
            raise InputError(f"it cannot be moved to its site's partition: {error}") from error
        await runtime.clock.note_published({(r.topic, r.partition): r.offset for r in receipts})

    async def _handle(
        self, handler: Handler, batch: list[tuple[Record, Event]], screen: Screen | None = None
    ) -> None:
        events = [event for _, event in batch]
        sent_ms = [round(1000 * record.timestamp) for record, _ in batch]
        traces = [_trace_of(record) for record, _ in batch]
        outcomes: list[Screened] = []

        async def attempt() -> None:
            # The sender stores an event after publishing it, so it may not be there yet.
            await self._runtime.store.documents.apply(events, sent_ms)
            outcomes[:] = await screen(events, sent_ms) if screen else []
            await handler([one.event for one in outcomes if one.event] if screen else events)

        try:
            with tracing.caused_by(tracing.causes_of(zip(events, traces, strict=True))):
                await outlast_outages(attempt)
        except Exception as error:
            if len(batch) == 1:
                await self._dead_letter(batch[0][0], error)
            else:
                await self._handle(handler, batch[: len(batch) // 2], screen)
                await self._handle(handler, batch[len(batch) // 2 :], screen)
        else:
            self._log_handled(events, traces)
            for (record, _), outcome in zip(batch, outcomes, strict=False):
                if outcome.reason:
                    await self._dead_letter(
                        record, InputError(outcome.reason), outcome.refused_part
                    )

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

    async def _dead_letter(
        self, record: Record, error: Exception, part: bytes | None = None
    ) -> None:
        is_expected = isinstance(error, ValidationError | StowattError)
        if isinstance(error, ValidationError):
            reason = describe(error)
        else:
            reason = str(error) if is_expected else repr(error)
        reason = reason[:2000].encode(errors="replace").decode()
        place = f"{record.topic}[{record.partition}]@{record.offset}"
        tenant, service = _tenant_of(record), self._service.name
        body, is_base64 = _as_text(part or record.value or b"")
        is_cut = len(body) + sum(map(body.count, b'"\\\t\n\r')) > _LONGEST_BODY

        async def publish() -> None:
            letter = DeadLetter(
                tenant=tenant,
                service=service,
                reason=reason,
                time=to_datetime(await self._runtime.clock.now()),
                source_topic=record.topic,
                source_partition=record.partition,
                source_offset=record.offset,
                source_key=record.key[:256].decode(errors="replace") if record.key else None,
                body=body[: _LONGEST_BODY // 2 if is_cut else None].decode(errors="ignore"),
                body_is_base64=is_base64,
                body_is_cut=is_cut,
                partial=part is not None,
            )
            try:
                await self._runtime.emit([letter])
            except InputError:  # The topic's limit is below Kafka's usual one.
                start = {"body": letter.body[:1000], "body_is_cut": True}
                await self._runtime.emit([letter.model_copy(update=start)])

        async def alert() -> None:
            trouble = (
                f"Some records could not be handled, and are dead letters. The first: {reason}"
            )
            now = to_datetime(await self._runtime.clock.now())
            await self._runtime.report(
                [Alert.of(tenant, service, DEAD_LETTERS_ALERT, trouble, now)]
            )

        with tracing.caused_by(_trace_of(record)):
            log.warning(
                "dead letter from %s: %s",
                place,
                reason,
                exc_info=None if is_expected else error,
                extra={"service": self._service.name},
            )
            await outlast_outages(publish)
            await outlast_outages(alert)
        self._dead_letters.inc()


def _as_text(value: bytes) -> tuple[bytes, bool]:
    try:
        if not _has_control_codes(value) and "".join(value.decode().split()).isprintable():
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
