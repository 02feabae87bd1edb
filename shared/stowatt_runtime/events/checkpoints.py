"""Copies of what Redis holds, which spare a rebuild from reading the topics from their start."""

from pydantic import ConfigDict

from stowatt.base.model import Name
from stowatt_runtime.events.base import Body, Event

Offsets = dict[str, int]
"""For one partition, by each topic's short name."""


class Closing(Body):
    """Says that a partition's checkpoint is complete."""

    partitions: int
    """How many there were. Under another number, the partition has other sites."""
    first_offset: int
    bulk_offset: int
    """The records before this one have all that dispatch needs."""
    covers: Offsets
    """The checkpoint has the effect of every record before these."""
    surely_covers: Offsets
    """Less than that for a day after Redis was restarted or replaced, and may have lost writes."""
    history_roots: list[str] = []
    """Where the tables are that hold the days which it lacks."""


class Checkpoint(Event):
    """Fields of one hash in Redis, as they were stored. A long hash takes several records."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")
    topic = "checkpoints"
    retention = 2

    subject: Name
    """A site, group or market of the partition."""
    run: str
    """The same in all records of one checkpoint."""
    name: str = ""
    """The hash's key, without the deployment's prefix."""
    fields: dict[str, bytes] = {}
    effects: dict[str, str] = {}
    """For a document, what it adds to indexes and totals."""
    opened_ms: int | None = None
    """For a site's hash, this tells the site from others that had or will have its id."""
    restate_since: float | None = None
    """For a site whose old ledger days are waiting to be worked out again."""
    closing: Closing | None = None

    @property
    def key(self) -> str:
        return f"{self.tenant}/{self.subject}"
