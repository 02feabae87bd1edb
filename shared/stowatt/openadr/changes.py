"""What must change in a market and in a group's events, for them to match a translation."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stowatt.base.series import PriceSeries
from stowatt.base.timeline import DAY, Bools, Floats, Timeline
from stowatt.openadr.signals import Step

_QUARTER_HOUR = 900


class PriceChanges(NamedTuple):
    new: PriceSeries
    withdrawn: PriceSeries
    outranked: set[str]
    """The events for some of whose time an uploaded price stands."""


def price_changes(
    wanted: Sequence[Step],
    held: PriceSeries,
    uploaded: PriceSeries,
    span: tuple[int, int],
    now: int,
    currency: str,
) -> PriceChanges:
    """`held` has the market's prices from this program, and the `uploaded` ones, which stay.

    Before the present quarter-hour only gaps are filled. Servers delete events that are over, and
    that must neither take their prices away nor bring back those which they had overruled.
    """
    minutes = Timeline.between(*span, 1)
    prices, opens = np.full(minutes.count, np.nan), minutes.starts % DAY == 0
    is_uploaded, outranked = ~np.isnan(uploaded.on(minutes)), set()
    for step in wanted:
        part = minutes.starting_in(step.start, step.end)
        prices[part], opens[part.start] = step.value, True
        if is_uploaded[part].any():
            outranked.add(step.event)
    old = held.on(minutes)
    is_open = (minutes.starts >= now // _QUARTER_HOUR * _QUARTER_HOUR) & ~is_uploaded
    new = np.where((is_open & (prices != old)) | np.isnan(old), prices, np.nan)
    withdrawn = np.where(is_open & (minutes.starts >= now) & np.isnan(prices), old, np.nan)
    return PriceChanges(
        _series(minutes, new, opens, currency),
        _series(minutes, withdrawn, opens, currency),
        outranked,
    )


def _series(minutes: Timeline, values: Floats, opens: Bools, currency: str) -> PriceSeries:
    """Equal values in a row make one interval, up to the next minute that `opens` another."""
    firsts = np.flatnonzero(opens | (values != np.roll(values, 1)))
    lengths, known = np.diff(firsts, append=minutes.count), ~np.isnan(values[firsts])
    return PriceSeries(
        minutes.starts[firsts][known], lengths[known], values[firsts][known], currency
    )


def is_wanted(called: Step, wanted: Sequence[Step], now: int) -> bool:
    """Whether its event still asks for all that is left of a group event."""
    return any(
        (step.event, step.value) == (called.event, called.value)
        and step.start <= max(called.start, now)
        and called.end <= step.end
        for step in wanted
    )


def uncalled(wanted: Sequence[Step], called: Sequence[Step], now: int) -> Iterator[Step]:
    """What is wanted from now on, less what has been called."""
    for step in wanted:
        start = max(step.start, now)
        for other in sorted(called):
            if start < min(other.start, step.end):
                yield step._replace(start=start, end=min(other.start, step.end))
            start = max(start, other.end)
        if start < step.end:
            yield step._replace(start=start)


def within_plan(step: Step, plan: Timeline) -> Step | None:
    """The part that can be called now. One that outlasts the plan is called in long pieces."""
    part = step._replace(start=max(step.start, plan.start), end=min(step.end, plan.end))
    is_worthwhile = step.end <= plan.end or step.start < (plan.start + plan.end) / 2
    return part if is_worthwhile and part.start < part.end else None
