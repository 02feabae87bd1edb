"""Spread a device's daily writes over the day."""

from math import ceil, inf

from stowatt.base.timeline import DAY

REFRESH_SHARE, STEADY_SHARE, BURST_SHARE = 0.5, 0.4, 0.1
"""Of a day's writes: for the revert timer, for changes at a steady pace, and for a run of them."""


def revert_seconds(writes_per_day: int) -> int:
    """The shortest timer that its share of the writes can refresh, each time half of it has run."""
    return 2 * ceil(DAY / (REFRESH_SHARE * writes_per_day))


class WriteBudget:
    """A token bucket. A write that safety demands is made on credit, and paid back."""

    def __init__(self, spare: float | None = None, counted_at: float = -inf) -> None:
        self.spare, self._counted_at = spare, counted_at

    def can_afford(self, now: float, writes_per_day: int) -> bool:
        earned = max(now - self._counted_at, 0) * STEADY_SHARE * writes_per_day / DAY
        spare = inf if self.spare is None else self.spare + earned
        self.spare, self._counted_at = min(spare, BURST_SHARE * writes_per_day), now
        return self.spare >= 1

    def spend(self, writes: int = 1) -> None:
        self.spare = (self.spare or 0) - writes
