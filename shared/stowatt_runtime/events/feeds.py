"""Which feed supplies a market, and how it is doing. Neither event ever holds a token."""

from stowatt.base.model import Name
from stowatt.base.plugins import PluginChoice
from stowatt_runtime.events.base import Body, Event, Place, Time, microseconds
from stowatt_runtime.events.meters import HISTORY_DAYS

BACKFILL_DAYS = HISTORY_DAYS
"""As far back as a price can still change a ledger."""


class _FeedEvent(Event):
    market: Name
    revision: int
    """The setting's."""
    time: Time

    @property
    def key(self) -> str:
        return f"{self.tenant}/{self.market}"


class FeedRecord(_FeedEvent):
    """A market's feed was set, changed or removed."""

    topic = "feeds"
    retention = "latest per key"

    feed: PluginChoice | None
    """Null once it is removed."""
    fallback: PluginChoice | None = None

    def places(self) -> tuple[Place, ...]:
        indexes = (("fed-markets", self.key),) if self.feed else ()
        return (Place("feeds", self.key, self.revision, indexes),)


class FeedHealth(Body):
    last_success: Time | None = None
    last_error: str | None = None
    """It stays after a recovery."""
    last_error_time: Time | None = None
    failures: int = 0
    """Polls that have failed in a row."""
    next_poll: Time | None = None
    """The provider is not asked before this, nor afterwards unless prices are due or missing."""
    next_backfill: Time | None = None
    """Nor is it asked again for gaps in the past before this."""


class FeedStatus(_FeedEvent):
    topic = "feed-status"
    retention = "latest per key"

    feed: FeedHealth = FeedHealth()
    fallback: FeedHealth = FeedHealth()

    def places(self) -> tuple[Place, ...]:
        return (Place("feed-status", self.key, microseconds(self.time)),)
