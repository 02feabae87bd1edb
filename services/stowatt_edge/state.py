"""What the agent must not forget. It is changed in memory, and `save` takes that to the disk."""

import asyncio
import logging
import sqlite3
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from stowatt.base.errors import describe
from stowatt_edge.database import Database, Measurement

log = logging.getLogger(__name__)

MOST_UNSAVED = 30_000
"""Measurements that wait in memory while the disk is full: over a week at the usual pace."""
_GOOD_SAVES_TO_RECOVER = 20
"""A disk that is still full takes a few, in the space of the measurements that were sent."""

ModelT = TypeVar("ModelT", bound=BaseModel)


class State:
    def __init__(self, folder: Path) -> None:
        self._database = Database(folder)
        self._thread = ThreadPoolExecutor(1, "state")  # An SD card can stall for seconds.
        self._documents, self._last_id = self._database.documents(), self._database.last_id()
        self._changed: dict[str, str] = {}
        self._unsaved: deque[Measurement] = deque(maxlen=MOST_UNSAVED)
        self._sent = self._good_saves = 0
        self._busy = asyncio.Lock()
        self.trouble: str | None = None
        """Why a recent `save` failed."""

    def close(self) -> None:
        self._thread.shutdown()
        self._database.close()

    def get(self, name: str, kind: type[ModelT]) -> ModelT | None:
        try:
            body = self._documents.get(name)
            return kind.model_validate_json(body) if body else None
        except ValidationError as error:
            log.error("the stored %s cannot be read, and is passed over: %s", name, describe(error))
            return None

    def put(self, name: str, document: BaseModel | None) -> None:
        body = document.model_dump_json(exclude_unset=True) if document else ""
        if body != self._documents.get(name, ""):
            self._documents[name] = self._changed[name] = body

    def add(self, kind: str, stamp: float, boot: str | None, body: str) -> None:
        self._last_id += 1
        self._unsaved.append(Measurement(self._last_id, kind, stamp, boot, body))

    async def unsent(self, most: int) -> list[Measurement]:
        """The oldest first."""
        async with self._busy:
            stored: list[Measurement] = []
            try:
                read = self._thread.submit(self._database.measurements, self._sent, most)
                stored = await asyncio.wrap_future(read)
            except sqlite3.Error as error:
                log.error("the stored measurements cannot be read: %s", error)
            return [*stored, *islice(self._unsaved, most - len(stored))]

    def note_sent(self, last_id: int) -> None:
        """They leave the disk with the next `save`. Sending them twice would do no harm."""
        self._sent = last_id
        self._drop_unsaved(last_id)

    def drop_unsent(self) -> None:
        self.note_sent(self._last_id)

    async def save(self) -> None:
        """What a failing disk does not take stays in memory, for the next call."""
        async with self._busy:
            if not (self._changed or self._unsaved):
                return
            documents, added = dict(self._changed), list(self._unsaved)
            error = await self._write(documents, added)
            if error is None and added:
                self._drop_unsaved(added[-1].id)
            if error:  # Orders matter more than measurements.
                await asyncio.wrap_future(self._thread.submit(self._database.give_up_reserve))
            if error is None or await self._write(documents, []) is None:
                self._changed = dict(self._changed.items() - documents.items())
            self._note_trouble(error)

    async def _write(self, documents: dict[str, str], added: list[Measurement]) -> str | None:
        try:
            write = self._thread.submit(self._database.write, documents, added, self._sent)
            await asyncio.wrap_future(write)
        except sqlite3.Error as error:
            return str(error)
        return None

    def _drop_unsaved(self, last_id: int) -> None:
        while self._unsaved and self._unsaved[0].id <= last_id:
            self._unsaved.popleft()

    def _note_trouble(self, error: str | None) -> None:
        self._good_saves = 0 if error else self._good_saves + 1
        if not error and self._good_saves < _GOOD_SAVES_TO_RECOVER:
            return
        trouble = error and (
            f"The agent cannot write to its state folder ({error}). It goes on, but a restart "
            "would lose the measurements that it has not sent."
        )
        if trouble != self.trouble:
            log.warning("%s", trouble or "the state folder can be written to again")
        self.trouble = trouble
