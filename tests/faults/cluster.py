"""A deployment on the stepped clock whose processes carry wires, and the servers under it."""

import asyncio
import os
import socket
import sys
import time
from contextlib import AsyncExitStack
from pathlib import Path

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from stowatt_runtime.kafka.topics import kafka_admin
from stowatt_runtime.local.process import Process
from tests.deployment import Deployment, run_stowatt
from tests.faults import plugin
from tests.faults.tripwire import Wire

PATIENCE_SECONDS = 240
"""Only keeps a run that has gone wrong from hanging."""
_ROOT = Path(__file__).parents[2]


async def until(probe, what):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (await found if asyncio.iscoroutine(found := probe()) else found):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        await asyncio.sleep(0.05)


def _reserved_port():
    """Left in TIME_WAIT, or a Kafka client of the starting services might take it first."""
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        socket.create_connection(server.getsockname()),
    ):
        server.accept()[0].close()
        return server.getsockname()[1]


class Cluster(Deployment):
    def __init__(self, folder, broker, redis):
        folder.mkdir()
        addresses = f"127.0.0.1:{broker.port}", f"redis://127.0.0.1:{redis.port}/0"
        super().__init__(folder, *addresses, clock="stepped", port=_reserved_port())
        self.broker, self.redis = broker, redis
        plugin.install(folder)
        paths = filter(None, (os.environ.get("PYTHONPATH"), _ROOT, folder))
        self.environment |= {
            "PYTHONPATH": os.pathsep.join(map(str, paths)),
            "STOWATT_PLUGIN_SECONDS": "3",
        }

    def start(self, *services, label=""):
        for service in services:
            name = service + label
            command = [sys.executable, "-m", "tests.faults.tripwire", self.folder / name]
            command += ["up"] if service == "up" else ["serve", service]
            log = self.folder / f"{name}.log"
            self.processes[name] = Process(command, log, environment=self.environment)
            self.processes[name].start()

    def wire(self, name):
        return Wire(self.folder / name)

    def ended(self):
        return [name for name, one in self.processes.items() if one.exit_code is not None]

    async def stowatt(self, *arguments):
        return await asyncio.to_thread(run_stowatt, *arguments, environment=self.environment)

    async def drain(self, subscriptions):
        """Wait until every service has committed all of its topics. This asks only Kafka."""
        servers, scope = {"bootstrap_servers": self.settings.servers}, self.settings.scope
        wanted = [
            (service, TopicPartition(topic, partition))
            for service, topic in subscriptions
            for partition in range(self.settings.partitions)
        ]
        async with AsyncExitStack() as stack:
            consumer = await stack.enter_async_context(AIOKafkaConsumer(**servers))
            stack.push_async_callback((admin := AIOKafkaAdminClient(**servers)).close)
            await admin.start()

            async def is_drained():
                done = {
                    (service, place): committed.offset
                    for service in dict(wanted)
                    for place, committed in (
                        await admin.list_consumer_group_offsets(f"{scope}-{service}")
                    ).items()
                }
                ends = await consumer.end_offsets([*{place for _, place in wanted}])
                return all(done.get(one, 0) >= ends[one[1]] for one in wanted)

            await until(is_drained, "the services have committed everything")

    def forget_offsets(self, services):
        with kafka_admin(self.settings) as admin:
            admin.delete_groups([f"{self.settings.scope}-{service}" for service in services])
            assert not [group for group in admin.list_groups() if self.settings.scope in str(group)]
