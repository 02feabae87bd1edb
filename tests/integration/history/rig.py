"""The gateway and the services that make history, in this process, under a clock that tests set."""

import asyncio
from contextlib import contextmanager

import numpy as np
import polars as pl
from deltalake import DeltaTable

from stowatt.base.timeline import DAY, to_text
from stowatt_cli.platform import build_services, running
from stowatt_runtime.history.location import Location
from stowatt_runtime.kafka.topics import topic_name
from tests.builders import at
from tests.deployment import eventually
from tests.integration.calls import QUARTER, ok
from tests.integration.gateway import lone_gateway

NOW = at("2026-06-20T12:00:00Z")
TODAY = NOW // DAY * DAY


class Rig:
    def __init__(self, gateway, services):
        self.gateway, self.runtime, self.call = gateway, gateway.runtime, gateway.call
        self.location = Location.of(self.runtime.settings)
        self._subscriptions = [
            (service.name, topic_name(self.runtime.settings, kind))
            for service in services
            for kind in service.handlers
        ]

    def set_time(self, now):
        self.call(self.runtime.clock.set, now)

    def handled(self):
        """Wait until the handlers have taken all that was published."""
        self.call(self.runtime.clock.settled, self._subscriptions)

    def written(self):
        """And until the history has it. A backfill passes through both more than once."""

        async def is_quiet():
            redis, prefix = self.runtime.store.redis, self.runtime.store.prefix
            await self.runtime.clock.settled(self._subscriptions)
            look = redis.pipeline(transaction=True)
            look.zrange(f"{prefix}:clock:published", 0, -1, withscores=True)
            look.hgetall(f"{prefix}:history-offsets")
            look.hvals(f"{prefix}:history-swept")
            for pattern in ("due", "taken"):
                look.keys(f"{prefix}:history-{pattern}:*")
            published, offsets, swept, *backlogs = await look.execute()
            for place, last in published:
                topic, partition = place.decode().split(".")[1], place.decode().split(":")[1]
                reached = int(offsets.get(f"{topic}:{partition}".encode(), 0))
                if topic in ("backfills", "erasures") and reached <= last:
                    return False
            await self.runtime.clock.settled(self._subscriptions)
            later = await redis.zrange(f"{prefix}:clock:published", 0, -1, withscores=True)
            today = [b"%d" % (await self.runtime.clock.now() // DAY)] * self.runtime.partitions
            is_due = await redis.keys(f"{prefix}:history-[dt]*")
            return swept == today and later == published and not any(backlogs) and not is_due

        eventually(lambda: self.call(is_quiet))

    def table(self, name):
        return DeltaTable(f"{self.location.root}/{name}", storage_options=self.location.options)

    def rows(self, name, tenant, **equal):
        rows = pl.DataFrame(self.table(name).scan()).filter(tenant=tenant, **equal)
        return rows.sort(*(one for one in ("site", "start", "day") if one in rows.columns))


@contextmanager
def history_rig(folder, kafka, redis, **settings):
    settings = {"clock": "stepped", "history_seconds": 0.1, "kafka_fetch_wait_ms": 20} | settings
    with lone_gateway(folder, kafka, redis, **settings) as gateway:
        gateway.call(gateway.runtime.clock.set, NOW)
        services = build_services(gateway.runtime, ["prices", "metering", "accounting"])

        async def serve():
            async with running(gateway.runtime, services, None):
                await asyncio.Event().wait()

        async def begin():
            return asyncio.create_task(serve())

        async def end():
            task.cancel()
            await asyncio.wait([task])
            assert task.cancelled(), task.exception()

        task = gateway.call(begin)
        try:
            rig = Rig(gateway, services)
            rig.written()
            yield rig
        finally:
            gateway.call(end)


def as_csv(column, start, values, seconds=QUARTER):
    rows = (
        f"{to_text(start + index * seconds)},{value}"
        for index, value in enumerate(values)
        if not np.isnan(value)
    )
    return "\n".join([f"timestamp,{column}", *rows])


def upload_load(api, site, start, load_kw, seconds=QUARTER):
    content = as_csv("load_kw", start, load_kw, seconds)
    return ok(api.post(f"/v1/sites/{site}/readings/file", content=content))


def span(start, end, **more):
    return {"from": to_text(start), "to": to_text(end), **more}
