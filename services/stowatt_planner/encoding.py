"""Write a schedule's record straight from its arrays, without a Python float for each value."""

from typing import Any, Self

import orjson

from stowatt.problem.schedule import Schedule
from stowatt_runtime.events import ScheduleIssued, SiteEvent
from stowatt_runtime.events.base import Place
from stowatt_runtime.events.plans import schedule_fields, schedule_place

_IN_ORDER = dict.fromkeys(ScheduleIssued.model_fields)


class EncodedSchedule(SiteEvent):
    """A `ScheduleIssued` that is only to be published."""

    topic = ScheduleIssued.topic

    revision: int
    body: bytes

    @classmethod
    def of(cls, schedule: Schedule, **fields: Any) -> Self:
        whole = _IN_ORDER | schedule_fields(schedule) | fields
        body = orjson.dumps(whole, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_UTC_Z)
        return cls(body=body, **fields)

    def to_json(self) -> bytes:
        return self.body

    def places(self) -> tuple[Place, ...]:
        return (schedule_place(self.key, self.revision),)
