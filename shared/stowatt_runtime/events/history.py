"""Changes to the history beyond the days that Redis keeps."""

from stowatt.base.timeline import Timeline
from stowatt_runtime.events.base import Intervals, SiteEvent, Time, Values


class Backfill(Intervals, SiteEvent):
    """What the meter read in intervals that are too old to be settled in Redis."""

    topic = "backfills"
    retention = 40

    meter_kw: Values
    """Null leaves an interval as it is."""
    estimated: list[bool]
    driven_since: Time | None
    """The site's first telemetry. Until then its battery is taken to have rested."""

    @property
    def timeline(self) -> Timeline:
        return self._timeline(len(self.meter_kw))


class Erasure(SiteEvent):
    """A deleted site's history is to be erased."""

    topic = "erasures"
    retention = 40

    revision: int
    """That of the site's deletion. A site that takes the id later keeps its own history."""
