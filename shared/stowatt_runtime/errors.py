"""Failures of Kafka or Redis, as opposed to faults of an event."""

from aiokafka.errors import KafkaError
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import OutOfMemoryError, ReadOnlyError, RedisError
from redis.exceptions import TimeoutError as RedisTimeoutError

from stowatt.base.errors import StowattError


class UnavailableError(StowattError):
    """Kafka or Redis cannot be reached."""


class UnreachableError(UnavailableError):
    """One of them did not answer as this process started."""


class IncompleteStoreError(UnavailableError):
    """Redis answers, but has lost its data or is being rebuilt."""


class HistoryUnavailableError(UnavailableError):
    """The folder or the bucket with the history cannot be read or written."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"the history is unavailable ({cause})")


class HistoryConflictError(HistoryUnavailableError):
    """Another writer changed the same rows first. The work must be done again from the start."""


OUTAGES = (
    UnavailableError,
    KafkaError,
    RedisConnectionError,
    RedisTimeoutError,
    OutOfMemoryError,
    ReadOnlyError,
)
"""What passes with time. Work that meets one of these is tried again, never dead-lettered."""


def describe_outage(error: Exception) -> str:
    if isinstance(error, UnavailableError):
        return str(error)
    server = "Redis" if isinstance(error, RedisError) else "Kafka"
    return f"{server} is unavailable ({str(error).rstrip('.') or type(error).__name__})"
