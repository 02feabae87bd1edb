"""Groups of sites under a shared limit. Every record lies on its group's partition."""

from typing import Literal

from stowatt.base.model import Name
from stowatt.base.timeline import Timeline, to_text
from stowatt.groups import CalledEvent, Group
from stowatt_runtime.events.base import Body, Event, Intervals, Place, Time, Values, microseconds


class GroupEvent(Event):
    group: Name

    @property
    def key(self) -> str:
        return f"{self.tenant}/{self.group}"


class GroupRecord(GroupEvent):
    """A group was created, changed or deleted. Its members are the sites that name it."""

    topic = "groups"
    retention = "latest per key"

    revision: int
    time: Time
    settings: Group | None
    """Null once the group is deleted."""

    def places(self) -> tuple[Place, ...]:
        indexes = ((f"groups:{self.tenant}", self.group), ("groups", self.key))
        return (
            Place(f"group:{self.key}", "record", self.revision, indexes if self.settings else ()),
        )


class GroupNews(GroupEvent):
    """Some members have news, which the group's owner finds in the store."""

    topic = "group-news"
    retention = 1


class GroupPlanned(Intervals, GroupEvent):
    """The sum of the members' plans, beside the limits. A null limit is none."""

    topic = "group-plans"

    revision: int
    time: Time
    sites: list[Name]
    """The members whose flow is known, and so is counted."""
    grid_kw: list[float]
    import_limit_kw: Values
    export_limit_kw: Values
    event_limit_kw: Values
    passive_kw: list[float]
    """The part of `grid_kw` that is the load of members without a battery."""
    events: dict[str, Time]
    """The events that it allows for, each with its end."""
    basis: int
    """A fingerprint of the settings, events and prices that it was made for."""

    @property
    def timeline(self) -> Timeline:
        return self._timeline(len(self.grid_kw))

    def places(self) -> tuple[Place, ...]:
        return (Place(f"group:{self.key}", "plan", self.revision),)


class GroupLoad(GroupEvent):
    """The group's flow at one moment, beside the limits then. A null limit is none."""

    topic = "group-loads"
    retention = 1

    time: Time
    grid_kw: float
    """Measured where a site has fresh telemetry, and as planned elsewhere."""
    planned_kw: float | None
    import_limit_kw: float | None
    export_limit_kw: float | None
    event_limit_kw: float | None
    least_kw: float
    most_kw: float
    """With `least_kw`, the range in which the batteries can hold the flow now."""
    sites: int
    measured_sites: int

    def places(self) -> tuple[Place, ...]:
        return (Place(f"group:{self.key}", "load", microseconds(self.time)),)


class EventRecord(GroupEvent):
    """An event was called on a group, or cancelled."""

    topic = "group-events"
    retention = "forever"

    event: CalledEvent
    sites: list[Name]
    """The members at the call, whose flow the baseline stands for."""
    called: Time
    cancelled: Time | None = None
    source: Name | None = None
    """The OpenADR program that called it."""
    source_event: str | None = None
    """The id of the event there."""
    withdrawn: bool = False
    """It was cancelled by its source, and not by an operator."""

    def places(self) -> tuple[Place, ...]:
        by_end = f"{to_text(self.event.end.timestamp())}/{self.event.id}"
        index = ((f"event-ends:{self.key}", by_end),)
        return (Place(f"events:{self.key}", self.event.id, 2 if self.cancelled else 1, index),)


class OfferStep(Body):
    reduction_kw: float
    """Held in every interval of the window."""
    cost: float
    """What the sites' bills and wear rise by."""


class Offering(Body):
    """How much a group can give in a window, and at what cost."""

    id: Name
    start: Time
    end: Time
    time: Time
    """Of the question, and then of the answer."""
    status: Literal["pending", "ready", "failed"] = "pending"
    steps: list[OfferStep] = []
    """Rising to the most that the group can give. Empty if that is nothing."""
    currency: str | None = None
    error: str | None = None


class OfferRecord(Offering, GroupEvent):
    """The question, from the gateway, and then its answer, from the planner."""

    topic = "group-offers"

    revision: int

    def places(self) -> tuple[Place, ...]:
        indexes = ((f"open-offers:{self.key}", self.id),) if self.status == "pending" else ()
        return (Place(f"offers:{self.key}", self.id, self.revision, indexes),)
