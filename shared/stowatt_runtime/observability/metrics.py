"""Everything that /metrics shows.

No label names a tenant, a site or a device, so a million sites cost no more series than one.
Each worker counts only what it owns: add the workers up, or take their maximum.
"""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)

_QUICK_SECONDS = (0.0001, 0.00025, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 30)
_AGE_SECONDS = (60, 300, 900, 1800, 3600, 7200, 21_600, 86_400)
_SHARES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1)


def _counter(name: str, meaning: str, *labels: str) -> Counter:
    return Counter(f"stowatt_{name}", meaning, labels, registry=REGISTRY)


def _gauge(name: str, meaning: str, *labels: str) -> Gauge:
    return Gauge(f"stowatt_{name}", meaning, labels, registry=REGISTRY)


def _histogram(name: str, meaning: str, buckets: tuple[float, ...], *labels: str) -> Histogram:
    return Histogram(f"stowatt_{name}", meaning, labels, registry=REGISTRY, buckets=buckets)


# Recorded by the runtime, for every service.
READY = _gauge("ready", "1 while /readyz would answer 200, else 0")
CONSUMER_LAG = _gauge(
    "consumer_lag_records",
    "Records in this worker's partitions that it has not yet handled",
    "service",
    "topic",
)
RECORDS = _counter("records", "Records handled or dead-lettered", "service")
BATCH_SECONDS = _histogram(
    "batch_seconds", "Time to handle one batch of records", _QUICK_SECONDS, "service"
)
DEAD_LETTERS = _counter("dead_letters", "Records that could not be handled", "service")
OUTAGE_RETRIES = _counter("outage_retries", "Attempts that failed because Kafka or Redis was away")
REDIS_REFUSALS = _counter(
    "redis_refusals", "Writes that Redis refused, by cause (read_only, out_of_memory)", "cause"
)
REDIS_MEMORY = _gauge("redis_memory_ratio", "The share of Redis's maxmemory in use; 0 without one")
REQUEST_SECONDS = _histogram(
    "http_request_seconds",
    "Time until the gateway begins its answer, by class of status (2xx, 4xx, 5xx)",
    _QUICK_SECONDS,
    "status",
)

# Recorded by the planner.
SOLVE_SECONDS = _histogram(
    "solve_seconds",
    "Time that a strategy takes to plan one site; one observation for each plan",
    _QUICK_SECONDS,
)
PLAN_AGE_SECONDS = _histogram(
    "plan_age_seconds",
    "Age of a site's current schedule, observed whenever the planner considers planning it again",
    _AGE_SECONDS,
)

# Recorded by dispatch.
TRACKING_ERROR = _histogram(
    "tracking_error_ratio",
    "Gap between the power asked of a battery and that measured, as a share of its rated power; "
    "one observation for each control step of a commanded device",
    _SHARES,
)
DEVICES = _gauge("devices", "Devices that this worker drives, whether they answer or not")
DEVICES_OFFLINE = _gauge("devices_offline", "Of those, the devices that do not answer now")

# Recorded by the notifier.
NOTIFICATIONS = _counter(
    "notification_attempts", "Attempts to send a message, by outcome (delivered, failed)", "outcome"
)
