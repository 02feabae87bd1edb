"""What all events share."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field

from stowatt.base.model import Name
from stowatt.base.timeline import Floats, Timeline

EARLIEST, _LATEST = datetime(1990, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)


def _in_utc(time: datetime) -> datetime:
    return time.astimezone(UTC)


TimeAsSent = Annotated[AwareDatetime, Field(ge=EARLIEST, lt=_LATEST)]
"""Keeps its offset, which spares a call into Python for each of many readings."""
Time = Annotated[TimeAsSent, AfterValidator(_in_utc)]
Minutes = Annotated[int, Field(ge=1, le=1440)]
Kilowatts = Annotated[float, Field(ge=-1e7, le=1e7)]
Values = list[float | None]
"""One value for each interval; null is missing."""


class Body(BaseModel):
    """Unknown fields are passed over, so that an older worker reads a newer one's events."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


@dataclass(frozen=True, slots=True)
class Place:
    """Where in Redis an event is kept as a document."""

    key: str
    field: str
    revision: int
    """A document never replaces one with a higher revision."""
    indexes: tuple[tuple[str, str], ...] = ()
    """Sorted sets, and the name that this document puts in each."""
    totals: tuple[tuple[str, str, float], ...] = ()
    """Hashes, fields, and what this document adds to each."""
    most: int | None = None
    """The hash keeps so many documents: the last in their first index, which names their fields."""


class Event(Body):
    topic: ClassVar[str]
    """The middle of `stowatt.<name>.v1`."""
    retention: ClassVar[int | Literal["forever", "latest per key"]] = 7
    """How long the topic keeps a record; a number is days."""

    tenant: Name

    @property
    def key(self) -> str:
        """The record's key, which chooses its partition."""
        raise NotImplementedError

    def places(self) -> tuple[Place, ...]:
        """An event that is not current state has none."""
        return ()

    def to_json(self) -> bytes:
        return self.__pydantic_serializer__.to_json(self)


class SiteEvent(Event):
    site: Name

    @property
    def key(self) -> str:
        return f"{self.tenant}/{self.site}"

    @property
    def site_keys(self) -> list[str]:
        return [self.key]


class Intervals(Body):
    """Consecutive intervals. Each list beside these fields has one value for each."""

    start: Time
    minutes: Minutes

    def _timeline(self, count: int) -> Timeline:
        return Timeline(int(self.start.timestamp()), self.minutes, count)


def to_values(array: Floats, digits: int) -> Any:
    """An array as JSON holds it: rounded, with null for what is not finite."""
    return with_nulls(array.round(digits) + 0.0)  # Adding zero turns -0.0 into 0.0.


def with_nulls(rounded: Floats) -> Any:
    finite = np.isfinite(rounded)
    return rounded.tolist() if finite.all() else np.where(finite, rounded, None).tolist()  # type: ignore[call-overload]


def to_array(values: Values | list[float]) -> Floats:
    return np.array(values, dtype=np.float64)


def microseconds(time: datetime) -> int:
    """A time as a revision."""
    return round(time.timestamp() * 1e6)
