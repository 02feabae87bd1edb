"""A load forecast, as a strategy is given it."""

from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from stowatt.base.model import Frozen
from stowatt.base.series import Series
from stowatt.base.timeline import Floats, Timeline

USEFUL_CAPACITY_SHARE = 2 / 3
"""The share of a battery that goes where it should on a hard day which was not foreseen."""


class Outlook(Frozen):
    """What the history says about the rest of the month, for a site with a demand charge."""

    hard_day_kw: Annotated[tuple[float, ...], Field(min_length=1, max_length=1440)]
    """From local midnight, a day's load that the rest of the month will probably match or pass."""


@dataclass(frozen=True, eq=False)
class Forecast:
    timeline: Timeline
    load_kw: Floats
    low_kw: Floats | None = None
    high_kw: Floats | None = None
    """With `low_kw`, the band that the load should stay in about nine times in ten."""
    outlook: Outlook | None = None
    pv_kw: Floats | None = field(default=None, kw_only=True)
    """The solar output that `load_kw` is net of."""

    def shifted(self, by_kw: float) -> "Forecast":
        """With a steady load added, such as a battery's standby."""
        if not by_kw:
            return self
        outlook = self.outlook
        if outlook:
            hard_day_kw = tuple(kw + by_kw for kw in outlook.hard_day_kw)
            outlook = outlook.model_copy(update={"hard_day_kw": hard_day_kw})
        return replace(
            self,
            load_kw=self.load_kw + by_kw,
            low_kw=None if self.low_kw is None else self.low_kw + by_kw,
            high_kw=None if self.high_kw is None else self.high_kw + by_kw,
            outlook=outlook,
        )


def values_on(timeline: Timeline, given_on: Timeline, values: Floats) -> Floats:
    """One of a forecast's arrays on a plan's timeline; NaN where it says nothing.

    If it starts or ends inside an interval, its outermost value holds to that interval's edge.
    """
    if timeline == given_on:
        return values
    gaps = given_on.start - timeline.start, timeline.start - given_on.end
    before, after = (-(-(gap % timeline.seconds) // given_on.seconds) for gap in gaps)
    wider = Timeline(given_on.time_at(-before), given_on.minutes, before + given_on.count + after)
    padded = np.concatenate([values[:1].repeat(before), values, values[-1:].repeat(after)])
    return Series.regular(wider, padded).on(timeline)
