"""The reports that an event asks for: when each is due, and what it says (7.5 to 7.8)."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY, HOUR, Floats, Timeline, to_text
from stowatt.openadr.event import Event, Interval
from stowatt.openadr.terms import Terms
from stowatt.openadr.wire import FOREVER, ReportDescriptor

LONGEST_DAYS = 35
MOST_INTERVALS = 10_000

_UNITS = {
    "USAGE": ("KWH",),
    "DEMAND": ("KW",),
    "READING": ("KW",),
    "BASELINE": ("KWH", "KW"),
    "DELTA_USAGE": ("KWH", "KW"),
}
"""Those that each type can be given in. The first is the default."""
_READING_TYPES = (None, "DIRECT_READ", "SUMMED", "MEAN", "AVERAGE")


class Flows(NamedTuple):
    """A group's power in each minute. NaN is unknown, as are the last two outside its events."""

    timeline: Timeline
    grid_kw: Floats
    baseline_kw: Floats
    delivered_kw: Floats


@dataclass(frozen=True)
class Request:
    """Report number `k` covers `size` intervals, from number `first + k * step`."""

    event: Event
    key: str
    """Tells it from the event's other requests."""
    type: str
    units: str
    reading_type: str
    is_aggregate: bool
    first: int
    size: int
    step: int
    repeat: int
    """Negative for no end."""

    def intervals(self, report: int) -> list[Interval]:
        first, end = self.first + report * self.step, self.event.end
        found = map(self.event.interval, range(first, first + self.size))
        return [
            one._replace(end=min(one.end, end)) for one in found if one.start < min(one.end, end)
        ]

    def due(self, after: int, now: int) -> Iterator[list[Interval]]:
        """The intervals of each report that ends in (after, now], oldest first."""
        if not (numbers := self.event.numbers(after, now)):
            return
        earliest = max((numbers[0] - self.first - self.size) // self.step + 1, 0)
        stop = (numbers[-1] - self.first) // self.step + 1
        for report in range(earliest, stop if self.repeat < 0 else min(stop, self.repeat)):
            if (intervals := self.intervals(report)) and after < span_of(intervals)[1] <= now:
                after = span_of(intervals)[1]
                yield intervals


def span_of(intervals: list[Interval]) -> tuple[int, int]:
    return min(one.start for one in intervals), max(one.end for one in intervals)


def read_request(raw: object, event: Event, terms: Terms) -> Request:
    asked = ReportDescriptor.read(raw)
    name = asked.payload_type
    if name not in _UNITS:
        raise InputError(f"Stowatt does not report {name:.128}")
    if (units := (asked.units or _UNITS[name][0]).upper()) not in _UNITS[name]:
        raise InputError(f"Stowatt does not report {name} in {units:.20}")
    if not asked.historical or asked.reading_type not in _READING_TYPES:
        kind = asked.reading_type if asked.historical else "FORECAST"
        raise InputError(f"Stowatt reports {name} as measured, and not as {kind:.20}")
    if not terms.is_among(asked.targets):
        raise InputError(f"{name} is asked of other targets")
    if not terms.group:
        raise InputError(f"the program has no group whose {name} could be reported")
    reading_type = asked.reading_type or ("DIRECT_READ" if units == "KWH" else "MEAN")
    first, size = _first_report(asked, len(event.intervals))
    step = asked.frequency if asked.frequency > 0 else size
    key = f"{name}-{zlib.crc32(asked.model_dump_json().encode()):08x}"
    request = Request(
        event, key, name, units, reading_type, asked.aggregate, first, size, step, asked.repeat
    )
    if size > MOST_INTERVALS or not (intervals := request.intervals(0)) or not asked.repeat:
        raise InputError(f"{name} is asked for intervals that the event does not have")
    start, end = span_of(intervals)
    if end - start > LONGEST_DAYS * DAY:
        length = "never end" if end == FOREVER else f"last more than {LONGEST_DAYS} days"
        raise InputError(f"the intervals of {name} {length}")
    return request


def _first_report(asked: ReportDescriptor, count: int) -> tuple[int, int]:
    """The number of its first interval, and how many it has.

    In the guide's examples `startInterval` is a report's last interval if there are enough before
    it, and otherwise its first.
    """
    at, size = asked.start_interval, asked.num_intervals
    if at >= 0 and size > 0:
        return at - size + 1 if at + 1 >= size else at, size
    if asked.repeat != 1:
        size = size if size > 0 else asked.frequency
        return max(at, 0), size if size > 0 else max(count - max(at, 0), 1)
    if at >= 0:
        return at, max(count - at, 1)
    return (max(count - size, 0), size) if size > 0 else (0, count)


def write_report(
    request: Request, intervals: list[Interval], flows: Flows, terms: Terms
) -> dict[str, Any]:
    """The body for `POST /reports`. Its name is the same each time that it is written."""
    imported_kw = np.maximum(flows.grid_kw, 0)  # The standard's usage and demand are not negative.
    change_kw = flows.delivered_kw if terms.reduction_sign == "positive" else -flows.delivered_kw
    signed = {"READING": flows.grid_kw, "BASELINE": flows.baseline_kw, "DELTA_USAGE": change_kw}
    power_kw = signed.get(request.type, imported_kw)

    def entry(interval: Interval) -> dict[str, Any]:
        seconds = interval.end - interval.start
        kwh = _energy_kwh(power_kw, flows.timeline, interval)
        value = round(kwh if request.units == "KWH" else kwh * HOUR / seconds, 3) + 0.0
        payload = {"type": request.type, "values": [value]}
        missing = {"type": "DATA_QUALITY", "values": ["MISSING"]}
        return {
            "id": interval.id,
            "intervalPeriod": {"start": to_text(interval.start), "duration": f"PT{seconds}S"},
            "payloads": [missing if np.isnan(value) else payload],
        }

    descriptor = {
        "objectType": "REPORT_PAYLOAD_DESCRIPTOR",
        "payloadType": request.type,
        "readingType": request.reading_type,
        "units": request.units,
    }
    resource = "AGGREGATED_REPORT" if request.is_aggregate else terms.group
    # Some servers want a name that no other report has.
    whose = zlib.crc32(f"{terms.ven_name}/{terms.group}/{request.event.id}".encode())
    return {
        **({"programID": terms.program_id} if terms.version == "3.0" else {}),
        "eventID": request.event.id,
        "clientName": terms.ven_name,
        "reportName": f"{request.key}-{whose:08x}-{span_of(intervals)[1]}",
        "payloadDescriptors": [descriptor],
        "resources": [{"resourceName": resource, "intervals": list(map(entry, intervals))}],
    }


def _energy_kwh(power_kw: Floats, timeline: Timeline, interval: Interval) -> float:
    touched = timeline.starting_in(interval.start - timeline.seconds + 1, interval.end)
    starts = timeline.part(touched).starts
    ends = np.minimum(starts + timeline.seconds, interval.end)
    return float(power_kw[touched] @ (ends - np.maximum(starts, interval.start))) / HOUR
