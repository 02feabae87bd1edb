"""Services as processes of their own, in a namespace of their own, on a real Kafka and Redis."""

import contextlib
import json
import os
import secrets
import signal
import subprocess
import sys
import time

import httpx
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from stowatt_runtime.access.credentials import kafka_options
from stowatt_runtime.kafka.topics import ensure_topics
from stowatt_runtime.local.apache_kafka import missing_tools
from stowatt_runtime.local.process import Process, free_port
from stowatt_runtime.settings import Settings

SERVICES = ("prices", "metering", "planner", "dispatch", "accounting", "gateway")
STOWATT = [sys.executable, "-m", "stowatt_cli"]


def clean_environment(**settings):
    """This process's environment, with these as its only STOWATT_ settings."""
    inherited = {name: v for name, v in os.environ.items() if not name.startswith("STOWATT_")}
    return inherited | {f"STOWATT_{name.upper()}": str(v) for name, v in settings.items()}


def run_stowatt(*arguments, environment=None, timeout=900):
    """Run the command as a process, and return what it printed."""
    done = subprocess.run(
        [*STOWATT, *map(str, arguments)],
        env=environment or clean_environment(),
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def eventually(probe, seconds=90):
    """The first true result of `probe`. The limit only keeps a failing test from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := probe()):
        assert time.monotonic() < deadline, f"still {result!r} after {seconds} s"
        time.sleep(0.05)
    return result


def _as_object(value):
    """Other tests leave poison on the topics that they share."""
    with contextlib.suppress(TypeError, ValueError):
        return body if isinstance(body := json.loads(value), dict) else None


class Deployment:
    def __init__(self, folder, kafka, redis, **settings):
        given = {
            "kafka": kafka,
            "redis": redis,
            "namespace": f"test{secrets.token_hex(4)}",
            "partitions": 2,
            "history": str(folder / "history"),
            "allowed_devices": "127.0.0.1",
            "port": free_port(),
            "operations_port": 0,
            "kafka_fetch_wait_ms": 25 if missing_tools() else 200,
        } | settings
        self.folder, self.settings = folder, Settings(**given)
        self.environment = clean_environment(**given)
        self.url = f"http://127.0.0.1:{self.settings.port}"
        self.processes = {}
        ensure_topics(self.settings)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes.values():
            if process.exit_code is None:
                os.kill(process.pid, signal.SIGTERM)  # All at once, so that they stop side by side.
        for process in self.processes.values():
            process.stop()

    def start(self, *services, label=""):
        """Start services. A label tells a second worker from the first."""
        for service in services:
            port = self.settings.port if service in ("gateway", "up") else None
            command = [*STOWATT, *(["up"] if service == "up" else ["serve", service])]
            log = self.folder / f"{service}{label}.log"
            self.processes[service + label] = process = Process(
                command, log, port, self.environment
            )
            process.start()

    def log_lines(self, name, **wanted):
        """The lines that a process has logged so far with the wanted fields."""
        *whole, _ = self.processes[name].log.read_text().split("\n")
        lines = [json.loads(line) for line in whole if line.startswith("{")]
        return [line for line in lines if wanted.items() <= line.items()]

    def operations(self, name, path):
        """Ask a process for /healthz, /readyz or /metrics."""
        urls = eventually(
            lambda: [*filter(None, (line.get("operations_url") for line in self.log_lines(name)))]
        )
        return httpx.get(urls[-1] + path, timeout=60, trust_env=False)

    def await_ready(self, *names):
        """Wait for processes, or else for all. Not for one that has only just been restarted."""
        for name in names or self.processes:
            eventually(lambda name=name: self.operations(name, "/readyz").is_success)

    def client(self, tenant):
        """An HTTP client with a new key for `tenant`."""
        key = run_stowatt("keys", "create", "--tenant", tenant, environment=self.environment)
        headers = {"Authorization": f"Bearer {key.strip()}"}
        return httpx.Client(base_url=self.url, headers=headers, timeout=60, trust_env=False)

    def topic(self, name):
        return f"{self.settings.namespace}.{name}.v1"

    def produce(self, name, *values, key=None, partition=None):
        """Write to a topic as an outside integrator would, with kafka-python alone."""
        producer = KafkaProducer(**kafka_options(self.settings), enable_idempotence=False)
        try:
            for value in values:
                body = value if isinstance(value, bytes) else json.dumps(value).encode()
                producer.send(self.topic(name), body, key=key, partition=partition).get(30)
        finally:
            producer.close()

    def records(self, name, **wanted):
        """The bodies on a topic so far that have the wanted fields."""
        consumer = KafkaConsumer(
            **kafka_options(self.settings),
            auto_offset_reset="earliest",
            consumer_timeout_ms=700,
            fetch_max_wait_ms=50,
        )
        try:
            partitions = range(self.settings.partitions)
            consumer.assign([TopicPartition(self.topic(name), number) for number in partitions])
            bodies = [body for record in consumer if (body := _as_object(record.value))]
        finally:
            consumer.close()
        return [body for body in bodies if wanted.items() <= body.items()]
