"""Faust, adapted to run inside another program and to read any producer's records."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Mapping
from typing import Any, cast

import faust
from aiokafka import ConsumerRecord
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment
from faust.tables import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from stowatt_runtime.access.credentials import kafka_options
from stowatt_runtime.kafka import record_batches
from stowatt_runtime.settings import Settings

METADATA_SECONDS = 10
"""How soon a worker learns of partitions that have been added."""
IDLE_SECONDS, IDLE_WAITS = 2, 5
"""A worker that has had no record for this long lets each fetch last this many times as long.

Empty fetches are most of what an idle platform costs. Kafka answers as soon as a record comes."""
MOST_WAITING_BYTES = 64 << 20
"""Faust bounds only the number of records that it fetches ahead."""


class Gap(bytes):
    """The value of a record that stands for offsets with nothing to handle.

    Transactions leave such offsets. Acknowledging this commits them, so they do not count as lag.
    """


class _SameOwnerInEveryTopic(RangePartitionAssignor):  # type: ignore[misc]
    """Deals partitions by number, whatever each topic's count.

    It keeps the name `range`, so that a worker of an earlier release can be in the same group.
    """

    @classmethod
    def assign(cls, cluster: Any, members: Mapping[str, Any]) -> dict[str, Any]:
        shares: dict[str, list[tuple[str, list[int]]]] = {member: [] for member in members}
        for topic in sorted({topic for one in members.values() for topic in one.subscription}):
            readers = sorted(name for name, one in members.items() if topic in one.subscription)
            partitions = sorted(cluster.partitions_for_topic(topic) or ())
            for turn, member in enumerate(readers):
                shares[member].append((topic, partitions[turn :: len(readers)]))
        return {
            member: ConsumerProtocolMemberAssignment(cls.version, share, b"")
            for member, share in shares.items()
        }


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    logger = logging.getLogger("faust.consumer")

    def _create_worker_consumer(self, transport: Any) -> Any:
        record_batches.install()
        self._fetched_to: dict[TP, int] = {}
        self._found_at = time.monotonic()
        consumer = super()._create_worker_consumer(transport)
        consumer._fetch_max_wait_ms = cast("App", self.app).fetch_wait_ms  # Faust fixes 1500.
        consumer._isolation_level = "read_committed"  # Faust ties it to `exactly_once`.
        consumer._partition_assignment_strategy = [_SameOwnerInEveryTopic]
        return consumer

    async def getmany(self, active_partitions: set[TP] | None, timeout: float) -> Any:  # noqa: ASYNC109
        if cast("App", self.app).waiting_bytes() > MOST_WAITING_BYTES:
            await asyncio.sleep(0.05)
            return {}
        return await super().getmany(active_partitions, timeout)

    async def _fetch_records(
        self, consumer: Any, active_partitions: set[TP], *args: Any, **options: Any
    ) -> Any:
        found: Any = await super()._fetch_records(consumer, active_partitions, *args, **options)
        self._set_fetch_wait(consumer, has_found=bool(found))
        subscription = consumer._fetcher._subscriptions.subscription
        assignment = subscription and subscription.assignment
        if not (assignment and assignment.active and self.consumer.flow_active):
            return found
        for place in list(active_partitions):  # Another thread changes the set.
            state = assignment.state_value(place)
            if state and state.has_valid_position:
                last = (
                    found[place][-1].offset + 1 if place in found else self._fetched_to.get(place)
                )
                if state.position > (last or 0):
                    gap = ConsumerRecord(*place, state.position - 1, 0, 0, None, Gap(), 0, 0, 0, ())
                    found.setdefault(place, []).append(gap)
                self._fetched_to[place] = state.position
        return found

    def _set_fetch_wait(self, consumer: Any, *, has_found: bool) -> None:
        if has_found:
            self._found_at = time.monotonic()
        waits = IDLE_WAITS if time.monotonic() - self._found_at > IDLE_SECONDS else 1
        consumer._fetcher._fetch_max_wait_ms = waits * cast("App", self.app).fetch_wait_ms

    def verify_event_path(self, now: float, tp: TP) -> None:
        pass  # Faust would log an error for each idle partition every few seconds.

    async def on_thread_stop(self) -> None:
        # While Kafka is away aiokafka lets this escape, and the thread would never report its end.
        with contextlib.suppress(asyncio.CancelledError):
            await super().on_thread_stop()


class _Consumer(driver.Consumer):
    logger = logging.getLogger("faust.consumer")

    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def wait_first(self, *waits: Any, timeout: Any = None) -> Any:  # noqa: ASYNC109
        """Faust queues each record with four tasks, in case a rebalance comes while it waits.

        While the queue has room, it cannot have to wait.
        """
        if not (self.app.flow_control.is_active() and cast("App", self.app).has_room()):
            return await super().wait_first(*waits, timeout=timeout)
        queuing, suspension = waits
        suspension.close()
        return await queuing

    def _new_offset(self, tp: TP) -> int | None:
        """A worker acknowledges in order, so the highest offset speaks for all before it.

        Faust commits only unbroken runs, and can stall at a gap from a transaction or compaction.
        """
        acked = self._acked.pop(tp, None)
        self._acked_index.pop(tp, None)
        return max(acked) + 1 if acked else None

    async def _add_gap(self, tp: TP, offset_from: int, offset_to: int) -> None:
        pass  # `_new_offset` has no need of them.


class _Transport(driver.Transport):
    Consumer = _Consumer


class _NoTables(TableManager):
    logger = logging.getLogger("faust.tables")

    async def on_start(self) -> None:
        # Faust would first sleep for a second, in case a table is still to be declared.
        await self._update_channels()
        await self.recovery.start()


class App(faust.App):
    logger = logging.getLogger("faust.app")
    fetch_wait_ms: int
    waiting_bytes: Callable[[], int]
    """The size of the records that have been fetched and not yet taken."""
    has_room: Callable[[], bool]

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self, loop=self.loop)

    def _create_directories(self) -> None:
        pass  # They are for tables, and the working directory may be read-only.


def new_app(group: str, settings: Settings, buffered_records: int) -> App:
    options = kafka_options(settings)
    tls = options.get("ssl_context")
    credentials: Any = faust.SSLCredentials(tls) if tls else None
    if "sasl_mechanism" in options:
        credentials = faust.SASLCredentials(
            username=options["sasl_plain_username"],
            password=options["sasl_plain_password"],
            mechanism=options["sasl_mechanism"],
            ssl_context=tls,
        )
    app = App(
        group,
        broker=[f"kafka://{server}" for server in settings.servers],
        broker_credentials=credentials,
        web_enabled=False,
        topic_allow_declare=False,
        topic_disable_leader=True,
        table_standby_replicas=0,
        consumer_auto_offset_reset="earliest",
        TableManager=_NoTables,
        broker_session_timeout=settings.kafka_session_seconds,
        broker_heartbeat_interval=1,
        broker_commit_interval=1,
        stream_buffer_maxsize=buffered_records,
        consumer_metadata_max_age_ms=METADATA_SECONDS * 1000,
    )
    app.fetch_wait_ms = settings.kafka_fetch_wait_ms
    app.waiting_bytes, app.has_room = lambda: 0, lambda: False
    return app
