"""List, replay and discard dead letters. They stay in Kafka, so that no flood can fill Redis."""

import base64
from collections.abc import AsyncIterator, Collection
from datetime import datetime
from typing import Literal, Self

from pydantic import BaseModel, ValidationError

from stowatt.base.errors import InputError, describe
from stowatt.base.timeline import to_datetime
from stowatt_runtime.access.passwords import hide_passwords_in
from stowatt_runtime.events import Alert, DeadLetter, Event
from stowatt_runtime.kafka.archive import Archive, open_archive, parse
from stowatt_runtime.kafka.compaction import COMPACTED, outranks, read_standing
from stowatt_runtime.kafka.record_batches import without_mark
from stowatt_runtime.kafka.topics import event_kinds, topic_name
from stowatt_runtime.runtime import Runtime

Closing = Literal["replayed", "discarded"]

_SHOWN_CHARACTERS = 1000


class Letter(BaseModel):
    """A record that a service could not handle."""

    id: str
    tenant: str
    service: str
    topic: str
    time: datetime
    reason: str
    body: str
    """The record's first 1,000 characters."""
    body_is_base64: bool

    @classmethod
    def of(cls, letter: DeadLetter) -> Self:
        fields = dict(letter) | {"body": hide_passwords_in(letter.body[:_SHOWN_CHARACTERS])}
        return cls(**fields, id=letter.id, topic=letter.source_topic)


class Closed(BaseModel):
    closed: list[str]
    refused: dict[str, str]
    """Why each of these cannot be replayed. They stay on the list."""


class LetterBox:
    """One tenant's letters or everyone's, among the last `reach` of each partition or among all."""

    def __init__(self, runtime: Runtime, tenant: str | None, reach: int | None = None) -> None:
        self._runtime, self._tenant = runtime, tenant
        self._span = slice(-reach if reach else None, None)
        self._kinds = {topic_name(runtime.settings, kind): kind for kind in event_kinds()}

    async def open_letters(self) -> list[Letter]:
        """Those that are neither replayed nor discarded, oldest first."""
        letters: dict[str, Letter | None] = {}
        async for letter in self._all():
            if letter.closed:
                letters[letter.id] = None
            else:
                letters.setdefault(letter.id, Letter.of(letter))
        return sorted(filter(None, letters.values()), key=lambda letter: letter.time)

    async def close(self, ids: Collection[str], how: Closing) -> Closed:
        """A record is published before its letter is closed, so a crash between loses nothing."""
        waiting, outcome = set(ids), Closed(closed=[], refused={})
        services: set[tuple[str, str]] = set()
        async with open_archive(self._runtime.settings) as sources:
            async for letter in self._all():
                if letter.closed or letter.id not in waiting:
                    continue
                waiting.remove(letter.id)
                try:
                    if how == "replayed":
                        await self._runtime.emit([await self._event_in(letter, sources)])
                except InputError as error:
                    outcome.refused[letter.id] = str(error)
                else:
                    closing = letter.model_copy(update={"closed": how, "body": ""})
                    await self._runtime.emit([closing])
                    outcome.closed.append(letter.id)
                    services.add((letter.tenant, letter.service))
        if services:
            await self._end_alerts(services)
        return outcome

    async def _end_alerts(self, services: set[tuple[str, str]]) -> None:
        """For each tenant and service that has no open letter left."""
        now = to_datetime(
            await self._runtime.clock.now()
        )  # A later letter's alert must outrank it.
        done = services - {(one.tenant, one.service) for one in await self.open_letters()}
        await self._runtime.report([Alert.of(*one, "dead-letters", None, now) for one in done])

    async def _all(self) -> AsyncIterator[DeadLetter]:
        start = f"{self._tenant}/".encode() if self._tenant else b""
        async with open_archive(self._runtime.settings) as archive:
            for partition in range(self._runtime.partitions):
                async for records in archive.read(DeadLetter, partition, self._span):
                    for record in records:
                        letter = (record.key or b"").startswith(start) and parse(DeadLetter, record)
                        if letter and self._tenant in (None, letter.tenant):
                            yield letter

    async def _event_in(self, letter: DeadLetter, sources: Archive) -> Event:
        if (kind := self._kinds.get(letter.source_topic)) is None:
            raise InputError(f"{letter.source_topic} is not one of this deployment's topics")
        if letter.body_is_cut:
            body = await _original(letter, kind, sources)
        else:
            body = base64.b64decode(letter.body) if letter.body_is_base64 else letter.body.encode()
        try:
            event = kind.model_validate_json(without_mark(body))
        except ValidationError as error:
            raise InputError(f"it still cannot be read: {describe(error)}") from None
        if event.tenant != letter.tenant:
            raise InputError("it names another tenant")
        if kind in COMPACTED:  # The last record of a key must not be an outdated one.
            [standing] = await read_standing(self._runtime.store, kind, [event.key])
            if standing and not outranks(event, standing):
                return standing
        return event


async def _original(letter: DeadLetter, kind: type[Event], sources: Archive) -> bytes:
    _, partition, offset = letter.source
    async for records in sources.read(kind, partition, slice(offset, offset + 1)):
        if records[0].offset == offset:
            return records[0].value or b""
    raise InputError("it was too long to keep whole, and its topic no longer has it")
