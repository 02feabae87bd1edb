"""The `stowatt` command, with wires that hold it at a chosen point in the middle of a batch.

A wire is a file that names the point. On reaching it the process renames the file, and waits until
the file has gone. Meanwhile the fault run kills the process, or a server under it.
"""

import asyncio
import os
import signal
import sys
from contextvars import ContextVar
from pathlib import Path

from stowatt_cli.main import main
from stowatt_metering.reading_store import SiteUpdate
from stowatt_runtime.clock import SteppedClock
from stowatt_runtime.kafka.delivery import Delivery
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.documents import Documents

BEFORE_PUBLISHING = "before publishing"
BEFORE_STORING = "between publishing and storing"
BEFORE_ACKNOWLEDGING = "before acknowledging"
BEFORE_WRITING = "between reading and writing"
"""Metering only. There the whole process freezes, heartbeats and all, until SIGCONT."""

_is_publishing = ContextVar("is_publishing", default=False)
_is_first_delivery = ContextVar("is_first_delivery", default=False)


class Wire:
    def __init__(self, stem):
        self._laid, self._tripped = Path(f"{stem}.wire"), Path(f"{stem}.tripped")
        self.twice = Path(f"{stem}.twice")
        """While this exists each batch is delivered twice, and adds its size to the file."""

    def lay(self, point):
        self._laid.write_text(point)

    def is_tripped(self):
        return self._tripped.exists()

    def release(self):
        self._tripped.unlink(missing_ok=True)

    def trips_at(self, point):
        return (
            self._laid.exists()
            and self._laid.read_text() == point
            and self._laid.rename(self._tripped)
        )

    async def hold_at(self, point):
        if self.trips_at(point):
            while self.is_tripped():  # noqa: ASYNC110
                await asyncio.sleep(0.02)


def install(wire):
    emit, apply, deliver = Runtime.emit, Documents.apply, Delivery.deliver
    note_handled, update = SteppedClock.note_handled, SiteUpdate.update

    async def wired_emit(runtime, events, **options):
        if events := list(events):
            await wire.hold_at(BEFORE_PUBLISHING)
        token = _is_publishing.set(True)
        try:
            await emit(runtime, events, **options)
        finally:
            _is_publishing.reset(token)

    async def wired_apply(*arguments, **options):
        if _is_publishing.get():
            await wire.hold_at(BEFORE_STORING)
        await apply(*arguments, **options)

    async def wired_deliver(delivery, records):
        if wire.twice.exists():
            token = _is_first_delivery.set(True)
            await deliver(delivery, records)
            _is_first_delivery.reset(token)
            with wire.twice.open("a") as sizes:
                print(len(records), file=sizes)
        await deliver(delivery, records)

    async def wired_note_handled(*arguments):
        if not _is_first_delivery.get():
            await wire.hold_at(BEFORE_ACKNOWLEDGING)
            await note_handled(*arguments)

    def wired_update(*arguments):
        if wire.trips_at(BEFORE_WRITING):
            os.kill(os.getpid(), signal.SIGSTOP)
        return update(*arguments)

    Runtime.emit, Documents.apply, Delivery.deliver = wired_emit, wired_apply, wired_deliver
    SteppedClock.note_handled, SiteUpdate.update = wired_note_handled, wired_update


if __name__ == "__main__":
    install(Wire(sys.argv[1]))
    sys.exit(main(sys.argv[2:]))
