"""`make kafka`: Apache Kafka and a Redis on their usual ports, until Ctrl-C."""

import argparse
import contextlib
import signal
import socket
import sys
from pathlib import Path

from stowatt.base.errors import StowattError
from stowatt_runtime.local.apache_kafka import apache_kafka
from stowatt_runtime.local.embedded import valkey
from stowatt_runtime.local.process import LOOPBACK

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="where both keep their data")
parser.add_argument("--kafka-port", type=int, default=9092)
parser.add_argument("--redis-port", type=int, default=6379)
args = parser.parse_args()
folder = args.folder.resolve()
folder.mkdir(parents=True, exist_ok=True)
for port in (args.kafka_port, args.redis_port):
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        sys.exit(f"port {port} is in use")

signal.signal(signal.SIGTERM, signal.default_int_handler)
try:
    with (
        contextlib.suppress(KeyboardInterrupt),
        apache_kafka(folder, args.kafka_port),
        valkey(folder, args.redis_port, durable=True),
    ):
        print(f"STOWATT_KAFKA={LOOPBACK}:{args.kafka_port}")
        print(f"STOWATT_REDIS=redis://{LOOPBACK}:{args.redis_port}/0")
        print("Both are running. Ctrl-C stops them.", flush=True)
        signal.pause()
except StowattError as error:
    sys.exit(str(error))
