"""Run a service as a Faust app, embedded in this process's event loop."""

import asyncio
import logging
import time
from typing import Any

from faust.contrib.asgi import faust_app_running
from faust.types import TP, StreamT

from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.kafka.delivery import Delivery
from stowatt_runtime.kafka.faust_app import Gap, new_app
from stowatt_runtime.kafka.topics import warn_of_added_partitions
from stowatt_runtime.observability.outages import current_outage, outlast_outages
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Service

log = logging.getLogger(__name__)

BATCH_RECORDS = 500
"""A record that names many sites counts once for each."""
STUCK_SECONDS = 60
"""A worker that has spent this long on one batch is not ready."""
FINISH_SECONDS = 15
"""How long a stopping worker may take to finish its batch."""
LEAVE_SECONDS = 10
"""And then to commit and leave its group."""


def group_name(runtime: Runtime, service: Service) -> str:
    return f"{runtime.settings.scope}-{service.name}"


class Worker:
    """One member of a service's consumer group."""

    def __init__(self, runtime: Runtime, service: Service) -> None:
        self.name, self._service = service.name, service
        self._partitions = runtime.partitions
        self._app = new_app(group_name(runtime, service), runtime.settings, 2 * BATCH_RECORDS)
        self._delivery = Delivery(runtime, service)
        self._owned: set[TP] | None = None
        """None while it is outside its group. A member may own nothing."""
        self._busy_since: float | None = None
        self._agent: asyncio.Task[Any] | None = None
        self._is_stopping = False

    def trouble(self) -> str | None:
        if self._owned is None or self._app.rebalancing:
            return "is joining its consumer group"
        since = self._busy_since
        if since is not None and (seconds := time.monotonic() - since) > STUCK_SECONDS:
            return f"has been at one batch for {seconds:.0f} s"
        return None

    async def lag(self) -> dict[str, int]:
        """Asks the broker, because what a stuck worker last fetched says nothing of what waits."""
        lag = dict.fromkeys(self._delivery.kinds, 0)
        if owned := self._owned:
            consumer: Any = self._app.consumer
            ends = await consumer.highwaters(*owned)
            done = {place: consumer._committed_offset.get(place) or 0 for place in ends}
            if behind := [place for place in ends if done[place] < ends[place]]:
                for place, oldest in (await consumer.earliest_offsets(*behind)).items():
                    lag[place.topic] += max(ends[place] - max(done[place], oldest), 0)
        return lag

    async def run(self) -> None:
        """Consume until cancelled, then finish the batch in hand and commit it.

        If consuming stops for any other reason, this raises.
        """
        app = self._app
        failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

        @app.agent(app.topic(*self._delivery.kinds, key_serializer="raw", value_serializer="raw"))
        async def consume(stream: StreamT[bytes]) -> None:
            self._agent = asyncio.current_task()
            try:
                await self._deliver_forever(stream)
            except StopAsyncIteration:
                pass  # The app is stopping.
            except asyncio.CancelledError:
                if not self._is_stopping:  # Otherwise Faust would take it for a crash.
                    raise
            except Exception as error:
                # Faust would restart the agent and skip what it held. Ending loses nothing.
                failure.set_exception(error)

        @app.on_partitions_revoked.connect
        async def revoked(*_: object, **__: object) -> None:
            self._owned = None
            await self._service.on_assignment(frozenset())

        @app.on_partitions_assigned.connect  # type: ignore[arg-type]
        async def assigned(_: object, partitions: set[TP], **__: object) -> None:
            added = {tp for tp in partitions if tp.partition >= self._partitions}
            warn_of_added_partitions({tp.topic for tp in added}, self._partitions)
            numbers = frozenset(tp.partition for tp in partitions - added)
            await outlast_outages(lambda: self._service.on_assignment(numbers))
            self._owned = set(partitions)
            log.info("%s owns partitions %s", self.name, sorted(numbers))

        try:
            async with faust_app_running(app, stop_timeout=LEAVE_SECONDS):
                try:
                    await self._await_failure(failure)
                finally:
                    await self._finish_batch()
        except TimeoutError as error:
            task = asyncio.current_task()
            if not (task and task.cancelling()):
                raise UnavailableError(f"{self.name} stopped consuming") from error
            log.warning("%s could not commit in time; its successor repeats that work", self.name)
            raise asyncio.CancelledError from None

    async def _await_failure(self, failure: asyncio.Future[None]) -> None:
        while not failure.done():
            if self._app.crashed or self._app.should_stop:
                raise UnavailableError(f"{self.name} stopped consuming: {self._app.crash_reason!r}")
            await asyncio.wait([failure], timeout=1)
        await failure

    async def _finish_batch(self) -> None:
        """Take no further batch. One that cannot be finished is left unacknowledged."""
        self._is_stopping = True
        deadline = time.monotonic() + FINISH_SECONDS
        while self._agent and self._busy_since is not None:
            if self._agent.done() or current_outage() or time.monotonic() > deadline:
                log.warning("%s leaves an unfinished batch to its successor", self.name)
                self._agent.cancel()
                # Faust would wait for ever for these, even when it is cancelled.
                self._app.consumer._unacked_messages.clear()  # type: ignore[attr-defined]
                return
            await asyncio.sleep(0.02)

    async def _deliver_forever(self, stream: StreamT[bytes]) -> None:
        """Take what has arrived, deliver it, and only then acknowledge it.

        This reads the stream's queue and does not iterate it. Iteration acknowledges the records
        that it skips during a rebalance, and `take` makes every batch wait for its time-out.
        """
        app = self._app
        channel: Any = stream.channel
        app.waiting_bytes = lambda: sum(_size(event.message) for event in channel.queue._queue)
        app.has_room = lambda: not channel.queue.full()
        await stream.maybe_start()
        while True:
            events = [await channel.queue.get()]
            work = self._delivery.work_in(events[0].message)
            while work < BATCH_RECORDS and not channel.queue.empty():
                events.append(channel.queue.get_nowait())
                work += self._delivery.work_in(events[-1].message)
            # Records fetched before a rebalance are fetched again, by whoever owns them now.
            is_active = app.flow_control.is_active() and not self._is_stopping
            generation = app.consumer_generation_id if is_active else None
            events = [event for event in events if event.message.generation_id == generation]
            for event in events:
                app.consumer.track_message(event.message)
            if records := [one.message for one in events if not isinstance(one.message.value, Gap)]:
                self._busy_since = time.monotonic()
                await self._delivery.deliver(records)
                self._busy_since = None
            for event in events:
                event.ack()


def _size(message: Any) -> int:
    headers = sum(len(name) + len(value or b"") for name, value in message.headers or ())
    return len(message.key or b"") + len(message.value or b"") + headers
