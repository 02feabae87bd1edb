"""What a service is: topics wired to handlers."""

from collections.abc import Awaitable, Callable, Coroutine, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from stowatt_runtime.events import Event

Handler = Callable[[list[Any]], Awaitable[None]]
"""Takes the events that have arrived together. It must be safe to call again with any of them."""


class Screened(NamedTuple):
    """What a service takes of one record. With a `reason`, the rest becomes a dead letter."""

    event: Event | None
    reason: str | None = None
    refused_part: bytes | None = None
    """As a record's value, if `event` is only a part of the record."""


Screen = Callable[[list[Any], list[int]], Awaitable[list[Screened]]]
"""Takes events with their Kafka timestamps in milliseconds, and has an outcome for each."""


async def _nothing(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Service:
    name: str
    handlers: Mapping[type[Event], Handler]
    """Topics that share a handler reach it in one call."""
    background: Callable[[], Coroutine[Any, Any, None]] = field(default=_nothing)
    """Runs beside the handlers until it is cancelled."""
    on_assignment: Callable[[frozenset[int]], Awaitable[None]] = field(default=_nothing)
    """Told which partitions this worker owns, whenever that changes."""
    decoders: Mapping[type[Event], Callable[[bytes], Event]] = field(default_factory=dict)
    """For a topic whose handler takes another form of its events. Each refuses what they refuse."""
    screen: Screen | None = None
    """Sees each batch before its handler does."""
    is_control: bool = False
    """Whether it goes on during a rebuild, as soon as sites, commands and schedules are back."""
