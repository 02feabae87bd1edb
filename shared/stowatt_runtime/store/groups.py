"""Read one group's documents."""

import asyncio

from stowatt.base.errors import StowattError
from stowatt.base.timeline import to_text
from stowatt.groups import Group
from stowatt_runtime.events.groups import (
    EventRecord,
    GroupLoad,
    GroupPlanned,
    GroupRecord,
    OfferRecord,
)
from stowatt_runtime.store.codec import ModelT
from stowatt_runtime.store.documents import Documents

_PLAN_POLLS, _PLAN_POLL_SECONDS = 100, 0.1


class NoPlanError(StowattError):
    """The group has no plan that could be an event's baseline."""


class GroupBook:
    def __init__(self, documents: Documents, key: str) -> None:
        self._documents, self._key = documents, key
        self.lock = f"group:{key}"
        """To hold between reading the settings and saving them, since they have two writers."""

    async def record(self) -> GroupRecord | None:
        """The latest record, which may be that of the group's deletion."""
        return await self._one(GroupRecord, "group", "record")

    async def members(self) -> list[str]:
        return await self._documents.names(f"members:{self._key}")

    async def settings(self) -> Group | None:
        """The group with its members, if it exists."""
        record = await self.record()
        if record is None or record.settings is None:
            return None
        return record.settings.model_copy(update={"sites": tuple(await self.members())})

    async def plan(self) -> GroupPlanned | None:
        return await self._one(GroupPlanned, "group", "plan")

    async def baseline_plan(self, now: float) -> GroupPlanned:
        """A plan from before the last call or cancellation would be a false baseline, so wait."""
        group_id = self._key.partition("/")[2]
        for _ in range(_PLAN_POLLS):
            plan = await self.plan()
            if plan is None:
                raise NoPlanError(f"group {group_id} has no plan yet to measure an event from")
            planned_for = {name for name, end in plan.events.items() if end.timestamp() > now}
            if planned_for == {record.event.id for record in await self.standing_events(now)}:
                return plan
            await asyncio.sleep(_PLAN_POLL_SECONDS)
        raise NoPlanError(f"group {group_id} is still being planned again")

    async def load(self) -> GroupLoad | None:
        return await self._one(GroupLoad, "group", "load")

    async def event(self, event_id: str) -> EventRecord | None:
        return await self._one(EventRecord, "events", event_id)

    async def events(self, after: str | None, most: int = -1) -> dict[str, EventRecord]:
        """In order of their ends, each under the `after` that leads to the next."""
        places = await self._documents.names(f"event-ends:{self._key}", after, most)
        ids = [place.partition("/")[2] for place in places]
        records = await self._documents.get(EventRecord, f"events:{self._key}", ids)
        return {place: record for place, record in zip(places, records, strict=True) if record}

    async def standing_events(self, now: float) -> list[EventRecord]:
        """Those that are neither over nor cancelled, in the order of calling."""
        found = sorted((await self.events(to_text(now))).values(), key=lambda one: one.called)
        return [one for one in found if not one.cancelled and one.event.end.timestamp() > now]

    async def offer(self, offer_id: str) -> OfferRecord | None:
        return await self._one(OfferRecord, "offers", offer_id)

    async def open_offers(self) -> list[OfferRecord]:
        ids = await self._documents.names(f"open-offers:{self._key}")
        found = await self._documents.get(OfferRecord, f"offers:{self._key}", ids)
        return [offer for offer in found if offer]

    async def _one(self, kind: type[ModelT], place: str, field: str) -> ModelT | None:
        return (await self._documents.get(kind, f"{place}:{self._key}", [field]))[0]
