"""Choose the intervals that a command works on, from its files and dates."""

from datetime import date
from operator import itemgetter

from stowatt.base.errors import InputError
from stowatt.base.series import Series
from stowatt.base.timeline import Timeline, midnight, to_text
from stowatt.site import Site
from stowatt.tariffs import Markets


def shared_timeline(
    site: Site, markets: Markets, load: Series, start: date | None = None, end: date | None = None
) -> Timeline:
    """From local date `start` up to `end`, at the finest step of the prices and the load.

    A date that is left out defaults to the edge of the span that they share.
    """
    named = {"the load": load} | {f"market {name}": prices for name, prices in markets.items()}
    for name, series in named.items():
        if not len(series):
            raise InputError(f"{name} has no values")

    def refuse(cause: str) -> InputError:
        spans = (
            f"{name} runs from {to_text(s.start)} to {to_text(s.end)}" for name, s in named.items()
        )
        return InputError(f"{cause}: {'; '.join(spans)}")

    shared_start = max(series.start for series in named.values())
    shared_end = min(series.end for series in named.values())
    if shared_start >= shared_end:
        raise refuse("the prices and the load share no time")
    if start and end and start >= end:
        raise InputError(f"the end date {end} must be after the start date {start}")
    first = midnight(start, site.zone) if start else shared_start
    last = midnight(end, site.zone) if end else shared_end
    if not shared_start <= first < last <= shared_end:
        raise refuse(f"the data does not cover {to_text(first)} to {to_text(last)}")

    within = [series.between(first, last) for series in named.values()]
    if not len(within[0]):
        raise refuse(f"the load is missing from {to_text(first)} to {to_text(last)}")
    minutes, aligned = min(map(_shortest_interval, filter(len, within)), key=itemgetter(0))
    first += (aligned - first) % (minutes * 60)
    timeline = Timeline.between(first, last, minutes)
    if not timeline.count:
        raise refuse("the prices and the load share less than one interval")
    return timeline


def _shortest_interval(series: Series) -> tuple[int, int]:
    """Its length in minutes, and its start."""
    index = series.minutes.argmin()
    return int(series.minutes[index]), int(series.starts[index])
