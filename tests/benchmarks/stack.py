"""Apache Kafka and Valkey for the benchmarks that need them."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

from stowatt_runtime.local.apache_kafka import apache_kafka
from stowatt_runtime.local.embedded import valkey


@contextmanager
def servers(*, durable=False):
    """Yields a scratch folder and the two addresses, as `Deployment` takes them."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with apache_kafka(folder) as kafka, valkey(folder, durable=durable) as redis:
            yield folder, f"127.0.0.1:{kafka.port}", f"redis://127.0.0.1:{redis.port}/0"
