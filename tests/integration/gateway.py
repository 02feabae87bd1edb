"""A gateway alone, on a thread of this process. No worker runs, so no device or feed is called."""

import asyncio
import json
import time
from contextlib import ExitStack, contextmanager

import httpx
from anyio.from_thread import start_blocking_portal

from stowatt.base.timeline import to_datetime
from stowatt.costs import NO_CARRY
from stowatt_gateway.app import listen, serve
from stowatt_gateway.limits import Limits
from stowatt_runtime.access.keys import create_key
from stowatt_runtime.events import Ledger, Telemetry
from stowatt_runtime.runtime import connect
from tests.deployment import Deployment

NEVER_CALLED = {
    "allowed_openadr": "127.0.0.1:1",
    "allowed_webhooks": "127.0.0.1:1",
    "allowed_recipients": "desk.test",
    "smtp_host": "127.0.0.1",
    "smtp_port": 1,
    "smtp_from": "stowatt@platform.test",
}
"""Settings under which the gateway accepts addresses that only a worker would call."""


class Gateway:
    def __init__(self, deployment, portal, runtime, stack):
        self.deployment, self.runtime = deployment, runtime
        self.call, self._portal, self._stack, self._task = portal.call, portal, stack, None

    def start(self, **limits):
        """Serve with these limits, in place of the gateway that ran before."""
        self.stop()

        async def begin():
            listener = listen("127.0.0.1", self.deployment.settings.port)
            return asyncio.create_task(serve(self.runtime, listener, Limits(**limits)))

        self._task = self.call(begin)
        return self

    def stop(self):
        async def end(task):
            task.cancel()
            await asyncio.wait([task])
            assert task.cancelled(), task.exception()

        if self._task:
            self.call(end, self._task)
        self._task = None

    def inside(self, context):
        """An asynchronous context manager as a plain one, on the gateway's thread."""
        return self._portal.wrap_async_context_manager(context)

    def emit(self, *events):
        self.call(self.runtime.emit, events)

    def client(self, tenant, role="admin"):
        return self.client_with(self.call(create_key, self.runtime, tenant, role))

    def client_with(self, secret):
        client = httpx.Client(
            base_url=self.deployment.url,
            headers={"Authorization": f"Bearer {secret}"} if secret else {},
            timeout=60,
            trust_env=False,
            verify=False,  # There is no TLS here, and loading the certificates is slow.
        )
        return self._stack.enter_context(client)


@contextmanager
def lone_gateway(folder, kafka, redis, **settings):
    deployment = Deployment(
        folder, kafka, redis, **NEVER_CALLED | {"allowed_devices": ""} | settings
    )
    with ExitStack() as stack:
        portal = stack.enter_context(start_blocking_portal())
        connection = portal.wrap_async_context_manager(connect(deployment.settings))
        gateway = Gateway(deployment, portal, stack.enter_context(connection), stack)
        stack.callback(gateway.stop)
        yield gateway.start()


def stream_events(response):
    """The name and the data of each event of a live stream."""
    name = "message"
    for line in response.iter_lines():
        field, _, value = line.partition(": ")
        if field == "event":
            name = value
        elif field == "data":
            yield name, json.loads(value)
            name = "message"


def telemetry(tenant, site, **fields):
    return Telemetry(tenant=tenant, site=site, time=to_datetime(time.time()), **fields)


def ledger_day(tenant, site, day, **figures):
    nothing = {name: 0 for name, field in Ledger.model_fields.items() if field.is_required()}
    whole = {"intervals": 96, "settled_intervals": 96, "currency": "EUR", "carry": NO_CARRY}
    return Ledger(**nothing | whole | {"tenant": tenant, "site": site, "day": day} | figures)
