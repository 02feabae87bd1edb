"""One site that lives through the real services, and a fleet of copies of what it left in Kafka."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import dataclass

import numpy as np
from confluent_kafka import Producer

from stowatt.base.timeline import DAY, HOUR, to_datetime
from stowatt_cli.platform import build_services, running
from stowatt_runtime.events import MeterReadings, PriceUpload, Reading, SiteRecord, Telemetry
from stowatt_runtime.events.checkpoints import Checkpoint, Closing
from stowatt_runtime.history.backlog import Backlog
from stowatt_runtime.kafka.archive import open_archive, parse
from stowatt_runtime.kafka.topics import event_kinds, partition_of, topic_name
from stowatt_runtime.recovery.checkpointer import find_reached, write_checkpoint
from stowatt_runtime.runtime import connect
from tests.benchmarks.fleet import OFFICE, load_kw, prices, site_for
from tests.builders import at

START = at("2024-03-01T00:00:00Z")
NAME, QUARTER = "original", 900
_PLAIN = site_for(OFFICE, site_id=NAME, demand_rate=10)
SITE = _PLAIN.model_validate(_PLAIN.model_dump() | {"pv": {"curtailable": True}})


@dataclass
class Remains:
    """What a rebuild at `now` reads of the site."""

    now: int
    checkpoint: list[Checkpoint]
    since: dict[type, list[bytes]]
    load_kw: np.ndarray
    """What it must come to."""


class AgedSite:
    """The office's real load on a meter's registers, beside a synthetic battery and solar."""

    def __init__(self, runtime, services):
        self.runtime, self.now = runtime, START
        self._subscriptions = [
            (one.name, topic_name(runtime.settings, kind))
            for one in services
            for kind in one.handlers
        ]
        self._edges = START + QUARTER * np.arange(100 * 96 + 1)
        battery_kw = SITE.battery.power_kw / 4 * np.sin(np.arange(100 * 96) / 5)
        clouds = np.random.default_rng(0).uniform(0.5, 1, 100 * 96)
        solar_kw = -50 * clouds * np.cos(2 * np.pi * np.arange(100 * 96) / 96)
        grid_kw = load_kw(OFFICE)[: 100 * 96] + battery_kw
        flows_kw = grid_kw, battery_kw, -battery_kw, solar_kw, solar_kw - 35
        self._counts = 250_000 + np.pad(np.fmax(flows_kw, 0).cumsum(axis=1) / 4, [(0, 0), (1, 0)])

    async def live(self, seconds, step, telemetry_seconds=QUARTER):
        """The meter is read each minute, and sends its readings in each step."""
        for start in range(self.now, self.now + seconds, step):
            self.now = start + step
            await self.runtime.clock.set(self.now)
            if start % DAY == 0:
                tomorrow = prices().between(start + DAY * (start > START), start + 2 * DAY)
                await self.runtime.emit(PriceUpload.split("bench", "spot", tomorrow))
            reports = self._reports(np.arange(start, self.now, telemetry_seconds) + 23)
            readings = self._readings(np.arange(start, self.now, 60) + 23)
            parts = [[one] for one in readings] if step < HOUR else [readings]
            await self.runtime.emit(reports)
            await self.runtime.emit(
                record for part in parts for record in MeterReadings.split("bench", NAME, part)
            )
            await self.runtime.clock.settled(self._subscriptions)

    async def archived(self):
        """Wait for a whole round of the history's writer, which also prunes Redis."""
        for _ in range(2):
            await Backlog(self.runtime, "intervals").add({f"bench/{NAME}": self.now})
            while await Backlog(self.runtime, "intervals").waiting([f"bench/{NAME}"]):  # noqa: ASYNC110
                await asyncio.sleep(0.1)

    async def last_hour(self):
        """A checkpoint, and then the longest that it waits for the next, at dispatch's pace."""
        runtime, kinds = self.runtime, {kind.topic: kind for kind in event_kinds()}
        [reached] = (await find_reached(runtime, [0])).values()
        async with open_archive(runtime.settings) as archive:

            async def values(kind):
                span = slice(ends[kind, 0], None)
                return [one async for records in archive.read(kind, 0, span) for one in records]

            ends = await archive.ends(kinds.values(), 1)
            await write_checkpoint(runtime, 0, reached)
            checkpoint = [parse(Checkpoint, one) for one in await values(Checkpoint)]
            await self.live(HOUR, QUARTER, telemetry_seconds=30)
            since = {
                kinds[topic]: [one.value for one in await values(kinds[topic])]
                for topic in reached.covers
            }
        run = checkpoint[0].run
        settled = await runtime.store.history.read(f"bench/{NAME}", START, self.now, 15)
        own = [one for one in checkpoint if one.run == run and not one.closing]
        return Remains(self.now, own, since, settled.load_kw)

    def _count(self, row, times):
        """Registers count watt-hours. The control loop's own counts of solar are finer."""
        return np.interp(times, self._edges, self._counts[row]).round(3 if row < 3 else 6).tolist()

    def _readings(self, times):
        rows = zip(times.tolist(), self._count(0, times), strict=True)
        return [Reading(time=to_datetime(time), import_kwh=count) for time, count in rows]

    def _reports(self, times):
        socs = (0.5 - 0.3 * np.cos((times - START) / QUARTER / 5)).round(4).tolist()
        counters = enumerate(("charged_kwh", "discharged_kwh", "pv_kwh", "curtailed_kwh"), 1)
        columns = {"soc": socs} | {name: self._count(row, times) for row, name in counters}
        about = {"tenant": "bench", "site": NAME, "mode": "schedule", "battery_kw": 1, "grid_kw": 9}
        return [
            Telemetry(**about, time=to_datetime(time), **dict(zip(columns, row, strict=True)))
            for time, *row in zip(times.tolist(), *columns.values(), strict=True)
        ]


@asynccontextmanager
async def aged_site(settings):
    async with connect(settings) as runtime:
        await runtime.clock.set(START)
        services = build_services(runtime, ["prices", "metering", "planner", "accounting"])
        async with running(runtime, services, gateway=None):
            await runtime.emit([SiteRecord.after(None, "bench", SITE, to_datetime(START))])
            yield AgedSite(runtime, services)


def publish_copies(settings, remains, sites):
    """The site's settings, checkpoint and last hour, under that many names.

    The documents inside a checkpoint keep the original's name, since a rebuild does not open them.
    """
    producer = Producer({"bootstrap.servers": settings.kafka, "linger.ms": 100, "acks": 1})
    names = [f"site-{number:05}" for number in range(sites)]
    homes = {name: partition_of(f"bench/{name}", settings.partitions) for name in [*names, "spot"]}
    sent = [0] * settings.partitions

    def send(kind, value, name):
        while True:
            try:
                topic = topic_name(settings, kind)
                return producer.produce(topic, value, f"bench/{name}", partition=homes[name])
            except BufferError:
                producer.poll(0.1)

    def copy(kind, value):
        parts = value.split(NAME.encode())
        for name in names if len(parts) > 1 else ["spot"]:
            send(kind, name.encode().join(parts), name)
            sent[homes[name]] += kind is Checkpoint
        producer.poll(0)

    copy(SiteRecord, SiteRecord.after(None, "bench", SITE, to_datetime(START)).to_json())
    offsets = []
    for is_bulk in (False, True):
        for record in remains.checkpoint:
            is_own = record.name.endswith((f"/{NAME}", "/spot"))
            if is_own and is_bulk != record.name.startswith("site:"):
                copy(Checkpoint, record.to_json())
        offsets.append(list(sent))
    covers = {kind.topic: 0 for kind in remains.since}
    for partition, name in {home: name for name, home in homes.items()}.items():
        closing = Closing(
            partitions=settings.partitions,
            first_offset=0,
            bulk_offset=offsets[0][partition],
            covers=covers,
            surely_covers=covers,
        )
        run = remains.checkpoint[0].run
        record = Checkpoint(tenant="bench", subject=name, run=run, closing=closing)
        send(Checkpoint, record.to_json(), name)
    for kind, values in remains.since.items():
        for value in values:
            copy(kind, value)
    assert producer.flush(300) == 0
    return names
