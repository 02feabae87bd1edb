"""A single Apache Kafka node in KRaft mode, from the jars that Maven resolves."""

import base64
import hashlib
import os
import shutil
import subprocess
import tempfile
import uuid
from collections.abc import Sequence
from pathlib import Path

from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.local.process import LOOPBACK, Process, free_port

_POM = Path(__file__).with_name("pom.xml")
_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"

_PROPERTIES = """\
process.roles=broker,controller
node.id=1
controller.quorum.voters=1@{host}:{controller_port}
controller.listener.names=CONTROLLER
listeners={listeners},CONTROLLER://{host}:{controller_port}
advertised.listeners={listeners}
log.dirs={records}
auto.create.topics.enable=false
offsets.topic.num.partitions=1
offsets.topic.replication.factor=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
share.coordinator.state.topic.replication.factor=1
share.coordinator.state.topic.min.isr=1
group.initial.rebalance.delay.ms=0
"""


def missing_tools() -> list[str]:
    return [tool for tool in ("java", "mvn") if not shutil.which(tool)]


def apache_kafka(
    folder: Path,
    port: int | None = None,
    *,
    more_listeners: Sequence[str] = (),
    more_properties: str = "",
) -> Process:
    """The node, not yet started. It keeps its records in `folder` from one run to the next."""
    if missing := missing_tools():
        raise UnavailableError(f"Apache Kafka needs Java 17 and Maven; not found: {missing}")
    port = port or free_port()
    java = ["java", "-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
    java += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{maven_jars(_POM)}/*"]
    records, properties = folder / "records", folder / "server.properties"
    listeners = ",".join([f"PLAINTEXT://{LOOPBACK}:{port}", *more_listeners])
    properties.write_text(
        _PROPERTIES.format(
            host=LOOPBACK, listeners=listeners, controller_port=free_port(), records=records
        )
        + more_properties
    )
    if not (records / "meta.properties").exists():
        cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        formatter = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster}"]
        _run([*java, *formatter, "--config", str(properties)])
    return Process([*java, "kafka.Kafka", properties], folder / "kafka.log", port)


def maven_jars(pom: Path) -> Path:
    """A folder with all that `pom` depends on, which Maven fills the first time."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "stowatt"
    jars = cache / f"kafka-{hashlib.sha256(pom.read_bytes()).hexdigest()[:12]}"
    if not jars.is_dir():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            copy = shutil.copy(pom, scratch)
            _run(["mvn", "-B", "-q", "-f", copy, _COPY_JARS, f"-DoutputDirectory={scratch}/jars"])
            if not jars.is_dir():
                Path(scratch, "jars").rename(jars)
    return jars


def _run(command: list[str]) -> None:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise UnavailableError(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-1500:]}")
