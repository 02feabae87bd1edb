"""Bring a group's dated limits and events into line with a program's."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from stowatt.base.timeline import Timeline, to_datetime, to_text
from stowatt.groups import DatedLimit, Event, call_event
from stowatt.openadr.changes import is_wanted, uncalled, within_plan
from stowatt.openadr.signals import LIMITS, Step
from stowatt.openadr.translation import Translation
from stowatt_runtime.events.groups import EventRecord
from stowatt_runtime.events.openadr import ProgramRecord
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.groups import GroupBook, NoPlanError
from stowatt_runtime.store.locks import locked


class ProgramGroup:
    """One program's part in one of its tenant's groups. It touches nothing of anyone else's."""

    def __init__(self, runtime: Runtime, record: ProgramRecord, group: str, now: int) -> None:
        self._runtime, self._group, self._now = runtime, group, now
        self._tenant, self._source = record.tenant, record.program
        self.book = GroupBook(runtime.store.documents, f"{record.tenant}/{group}")

    async def release(self) -> None:
        await self._set_limits([])
        await self._set_events([])

    async def follow(self, translation: Translation) -> None:
        """Its verdicts are told of what could not be done."""
        if not await self.book.settings():
            for verdict in translation.verdicts.values():
                verdict.refuse([*LIMITS, "reduction"], f"There is no group {self._group}.")
            return
        await self._set_limits(translation.limits(self._source))
        hindrance = await self._set_events(translation.reductions)
        called = await self.called(self._now)
        for name in {step.event for step in translation.reductions}:
            verdict = translation.verdicts[name]
            live = [one for one in called[name] if not one.withdrawn]
            if not live:
                del verdict.uses["reduction"]
                verdict.waits.append(f"Its reduction waits: {hindrance}.")
            elif all(one.cancelled for one in live):
                verdict.refuse(["reduction"], "An operator has cancelled its group event.")

    async def called(self, after: int) -> dict[str, list[EventRecord]]:
        """The program's group events that end after a time, by the event that each is for."""
        found = defaultdict(list)
        for record in (await self.book.events(to_text(after))).values():
            if record.source == self._source and record.event.end.timestamp() > after:
                found[record.source_event or ""].append(record)
        return found

    async def _set_limits(self, limits: list[DatedLimit]) -> None:
        async with locked(self._runtime.store, [self.book.lock]):
            record, now = await self.book.record(), to_datetime(self._now)
            if not record or not record.settings:
                return
            own = [one for one in record.settings.dated if one.source == self._source]
            # Saving has the group planned again, which the passing of a limit does not call for.
            if [one for one in own if one.end > now or not limits] == limits:
                return
            others = [one for one in record.settings.dated if one.source != self._source]
            settings = record.settings.model_copy(update={"dated": (*others, *limits)})
            changes = {"revision": record.revision + 1, "time": now, "settings": settings}
            await self._runtime.emit([record.model_copy(update=changes)])

    async def _set_events(self, wanted: Sequence[Step]) -> str:
        """Returns why a reduction may not have been called.

        One that an operator has cancelled is not called again, unless its event changes.
        """
        now = self._now
        known = [one for records in (await self.called(now)).values() for one in records]
        kept = [one for one in known if not one.withdrawn and is_wanted(_step(one), wanted, now)]
        stale = [one for one in known if one not in kept and not one.cancelled]
        ending = {"cancelled": to_datetime(now), "withdrawn": True}
        records, unplanned = [one.model_copy(update=ending) for one in stale], []
        for step in uncalled(wanted, [*map(_step, kept)], now):
            # A changed event keeps its baseline. A new plan would start from what it has spent.
            if old := next((one for one in stale if _covers(one, step)), None):
                baseline = old.event.timeline, old.event.baseline_kw, old.sites
                records.append(self._call(step, known, *baseline))
            else:
                unplanned.append(step)
        await self._runtime.emit(records)
        try:
            if unplanned:
                await self._call_on_plan(unplanned, known)
        except NoPlanError as error:
            return str(error)
        return "the group's plan does not reach that far yet"

    async def _call_on_plan(self, steps: list[Step], known: list[EventRecord]) -> None:
        if not await self.book.members():
            raise NoPlanError(f"group {self._group} has no sites")
        plan = await self.book.baseline_plan(self._now)
        timeline = plan.timeline
        parts = filter(None, (within_plan(step, timeline) for step in steps))
        await self._runtime.emit(
            self._call(part, known, timeline, plan.grid_kw, plan.sites) for part in parts
        )

    def _call(
        self,
        step: Step,
        known: list[EventRecord],
        timeline: Timeline,
        baseline_kw: Sequence[float],
        sites: list[str],
    ) -> EventRecord:
        """Its id is the same if a poll is repeated, and another if it was withdrawn meanwhile."""
        attempt = sum(_step(one) == step for one in known)
        digest = hashlib.sha256(repr((self._source, step, attempt)).encode()).hexdigest()
        event = Event(
            id=f"openadr-{digest[:12]}",
            start=to_datetime(step.start),
            end=to_datetime(step.end),
            reduction_kw=step.value,
        )
        return EventRecord(
            tenant=self._tenant,
            group=self._group,
            event=call_event(event, timeline, np.array(baseline_kw)),
            sites=sites,
            called=to_datetime(self._now),
            source=self._source,
            source_event=step.event,
        )


def _step(record: EventRecord) -> Step:
    event = record.event
    start, end = int(event.start.timestamp()), int(event.end.timestamp())
    return Step(start, end, event.reduction_kw, record.source_event or "")


def _covers(record: EventRecord, step: Step) -> bool:
    timeline = record.event.timeline
    return timeline.start <= step.start and step.end <= timeline.end
