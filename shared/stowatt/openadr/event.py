"""An event with its intervals laid out in time (7.3 and 7.4)."""

import json
import zlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from stowatt.base.errors import InputError
from stowatt.openadr.wire import FOREVER, Payload, WireEvent, WireInterval, read_time

MOST_INTERVALS = 25_000
"""Of one event in the span that is looked at, which allows for intervals of a minute."""


class Interval(NamedTuple):
    id: int
    start: int
    end: int
    payloads: list[Payload]


@dataclass(frozen=True)
class Event:
    id: str
    sent: WireEvent
    intervals: list[Interval]
    """They repeat until `end`, which may also cut them short."""
    end: int
    anchor: int | None
    """The time that "now" stands for, if the event starts "now"."""

    @cached_property
    def start(self) -> int:
        return min((one.start for one in self.intervals), default=self.end)

    @cached_property
    def _cycle(self) -> int:
        return max((one.end for one in self.intervals), default=self.end) - self.start

    def interval(self, number: int) -> Interval:
        """Counted from 0, and on through the repeats. It may lie beyond `end`."""
        rounds, index = divmod(number, len(self.intervals))
        one, shift = self.intervals[index], rounds * self._cycle
        own_id = one.id if self.sent.intervals else number
        return Interval(own_id, one.start + shift, one.end + shift, one.payloads)

    def numbers(self, start: int, end: int) -> list[int]:
        """Those of the intervals that overlap [start, end)."""
        start, end, count = max(start, self.start), min(end, self.end), len(self.intervals)
        if start >= end or not self._cycle:
            return []
        first, last = ((time - self.start) // self._cycle for time in (start, end - 1))
        if (last - first) * count > MOST_INTERVALS:
            raise InputError("its intervals repeat too often")
        near = ((n, self.interval(n)) for n in range(first * count, (last + 1) * count))
        return [n for n, one in near if max(one.start, start) < min(one.end, end)]


def id_of(raw: object) -> str:
    """A server gives each event an id. One without is known by its content."""
    given = raw.get("id") if isinstance(raw, dict) else None
    if isinstance(given, str | int) and 0 < len(str(given)) <= 128 and str(given).isprintable():
        return str(given)
    return f"no-id-{zlib.crc32(json.dumps(raw, sort_keys=True).encode()):08x}"


def last_change(sent: WireEvent) -> int | None:
    with suppress(ValueError):
        time = read_time(sent.modification_date_time or sent.created_date_time)
        return None if time == "open" else time
    return None


def read_event(raw: object, now: int, anchor: int | None = None) -> Event:
    """`anchor` is that of the event as it was last read, so that its "now" does not move on."""
    sent = WireEvent.read(raw)
    period, listed = sent.interval_period, sent.intervals
    is_implied = not listed and bool(sent.report_descriptors and period.duration)
    if is_implied:  # It asks for reports at this step, for good (7.5).
        listed = [WireInterval()]
    opening = anchor or min(last_change(sent) or now, now) // 60 * 60
    intervals, following, starts_now = [], period.start, False
    for index, one in enumerate(listed):
        own = one.interval_period
        start = own.start if isinstance(own.start, int) else following or own.start
        duration = own.duration or period.duration
        if start is None or duration is None:
            raise InputError(f"interval {index} has no {'start' if start is None else 'duration'}")
        if start == "open":
            start, starts_now = opening, True
        following = duration.after(start)
        own_id = index if one.id is None else one.id
        intervals.append(Interval(own_id, start, following, one.payloads))

    first = min((one.start for one in intervals), default=0)
    end = max((one.end for one in intervals), default=0)
    if end > first and (sent.duration or is_implied):
        end = sent.duration.after(first) if sent.duration else FOREVER
    return Event(id_of(raw), sent, intervals, end, opening if starts_now and end > first else None)
