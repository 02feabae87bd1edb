"""Stretches of time, as (start, end) with the end excluded."""

from collections.abc import Iterable
from zoneinfo import ZoneInfo

from stowatt.base.series import PriceSeries
from stowatt.base.timeline import local_date, midnight, next_day

Span = tuple[int, int]


def gaps(start: int, end: int, known: Iterable[PriceSeries]) -> list[Span]:
    """The parts of [start, end) for which no series has a price."""
    covered = [zip(one.starts.tolist(), one.ends.tolist(), strict=True) for one in known]
    found = []
    for first, last in sorted(span for spans in covered for span in spans):
        if start < min(first, end):
            found.append((start, min(first, end)))
        start = max(start, last)
    return [*found, (start, end)] if start < end else found


def whole_days(spans: Iterable[Span], zone: ZoneInfo) -> list[Span]:
    """The runs of local days that hold the spans, newest first."""
    runs: list[Span] = []
    for first, last in sorted(spans):
        start = midnight(local_date(first, zone), zone)
        end = midnight(next_day(local_date(last - 1, zone)), zone)
        if runs and start <= runs[-1][1]:
            start, earlier_end = runs.pop()
            end = max(end, earlier_end)
        runs.append((start, end))
    return runs[::-1]
