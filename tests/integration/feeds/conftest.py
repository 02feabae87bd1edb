import secrets
from contextlib import aclosing
from dataclasses import dataclass, field, fields

import pytest
import pytest_asyncio

from stowatt.base.plugins import PluginChoice
from stowatt.base.timeline import to_datetime
from stowatt_prices.client import Client, Connections
from stowatt_prices.poll import poll
from stowatt_prices.uploads import take_uploads
from stowatt_runtime.clock import SystemClock
from stowatt_runtime.events import PriceUpload
from stowatt_runtime.events.feeds import FeedRecord
from stowatt_runtime.feeds import FEEDS
from stowatt_runtime.runtime import Runtime, connect
from stowatt_runtime.store import Store
from stowatt_runtime.store.feeds import read_status
from tests.deployment import Deployment
from tests.integration.feeds.provider import TOKEN, Provider, at


@pytest.fixture(autouse=True)
def provider(monkeypatch):
    """The address of every feed, so that no test can reach a real one."""
    with Provider() as server:
        for name in FEEDS.names():
            monkeypatch.setenv(f"STOWATT_{name.upper().replace('-', '_')}_URL", server.url)
        monkeypatch.setenv("STOWATT_ENTSOE_TOKEN", TOKEN)
        monkeypatch.setenv("no_proxy", "*")
        yield server


@pytest.fixture
def mirror():
    """A second server, and the only one on the allow-list."""
    with Provider() as server:
        yield server


@pytest.fixture
def stranger():
    with Provider() as server:
        yield server


@pytest.fixture(scope="session")
def feed_deployment(tmp_path_factory, kafka, redis):
    return Deployment(tmp_path_factory.mktemp("feeds"), kafka, redis)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def connected(feed_deployment):
    async with connect(feed_deployment.settings) as runtime, aclosing(Connections()) as connections:
        yield runtime, connections


@dataclass
class _SetClock(SystemClock):
    time: float

    async def now(self):
        return self.time


@dataclass(frozen=True)
class _Recording(Runtime):
    events: list = field(default_factory=list)

    async def emit(self, events):
        events = list(events)
        await super().emit(events)
        self.events.extend(events)


class Rig:
    """The prices service's steps, called by hand at a chosen time, on real Kafka and Redis."""

    def __init__(self, runtime, connections, allowed):
        self.clock, self.connections = _SetClock(at("2026-01-10T09:00Z")), connections
        parts = {one.name: getattr(runtime, one.name) for one in fields(runtime)} | {
            "settings": runtime.settings.model_copy(update={"allowed_feeds": allowed}),
            "store": Store(runtime.store.redis, f"feeds{secrets.token_hex(4)}"),
            "clock": self.clock,
        }
        self.runtime, self.revision = _Recording(**parts), 0

    def client(self, name, **options):
        feed = FEEDS.create(PluginChoice(name=name, **options))
        return feed, Client(self.runtime, self.connections, name, feed, self.clock.time)

    async def fetch(self, name, start, end, **options):
        feed, client = self.client(name, **options)
        return [page async for page in feed.fetch(client, at(start), at(end))]

    def record(self, feed, fallback=None, tenant="acme"):
        self.revision += 1
        return FeedRecord(
            tenant=tenant,
            market="spot",
            revision=self.revision,
            time=to_datetime(self.clock.time),
            feed=feed,
            fallback=fallback,
        )

    async def poll(self, record, time=None):
        """Poll, take in what that brought, and return the status."""
        self.clock.time = at(time) if time else self.clock.time
        self.runtime.events.clear()
        await poll(self.runtime, self.connections, record)
        await take_uploads(self.runtime, self.emitted(PriceUpload))
        return await read_status(self.runtime.store.documents, record)

    def emitted(self, kind):
        """Since the last poll began."""
        return [event for event in self.runtime.events if isinstance(event, kind)]

    async def market(self, start, end, tenant="acme"):
        return await self.runtime.store.prices.read(tenant, "spot", at(start), at(end))


@pytest.fixture
def rig(connected, mirror):
    return Rig(*connected, allowed=f"127.0.0.1:{mirror.server_port}")
