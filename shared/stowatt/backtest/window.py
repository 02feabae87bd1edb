"""What the control step has seen of a demand window that is longer than the backtest's step."""

from typing import Self

import numpy as np

from stowatt.base.timeline import Timeline
from stowatt.control import Measurement
from stowatt.site import Site


class WindowMean:
    def __init__(self, site: Site, timeline: Timeline) -> None:
        self._site, self._timeline = site, timeline
        self._imports_kw = np.zeros(timeline.count)

    @classmethod
    def of(cls, site: Site, timeline: Timeline) -> Self | None:
        """None where each interval is a window of its own."""
        site = site.metered_every(timeline.minutes)
        return cls(site, timeline) if site.demand_window_minutes > timeline.minutes else None

    def record(self, index: int, grid_kw: float) -> None:
        self._imports_kw[index] = np.fmax(grid_kw, 0)

    def added_to(self, measured: Measurement, index: int) -> Measurement:
        now, seconds = self._timeline.time_at(index), self._timeline.seconds
        opening, length = self._site.demand_window_at(now)
        seen_kw = self._imports_kw[max(index - int(now - opening) // seconds, 0) : index]
        return measured._replace(
            mean_grid_kw=float(seen_kw.mean()) if len(seen_kw) else None,
            elapsed_seconds=len(seen_kw) * seconds,
            remaining_seconds=opening + length - now,
        )
