"""The operator's list of what became of each event, from one poll to the next."""

from collections.abc import Mapping, Sequence
from typing import Any

from stowatt.base.timeline import to_datetime, to_text
from stowatt.openadr.translation import Verdict
from stowatt.openadr.wire import FOREVER
from stowatt_runtime.events.base import EARLIEST
from stowatt_runtime.events.groups import EventRecord
from stowatt_runtime.events.openadr import TrackedOutcome

MOST_OUTCOMES = 500
"""Those nearest to now are kept, since the list is one record."""
_MOST_GROUP_EVENTS, _LONGEST_REASON = 20, 600


def next_outcomes(
    before: Sequence[TrackedOutcome],
    verdicts: Mapping[str, Verdict],
    called: Mapping[str, list[EventRecord]],
    now: int,
) -> list[TrackedOutcome]:
    """Latest first."""
    known = {one.id: one for one in before}
    outcomes = [_deleted(one, now) for one in before if one.id not in verdicts]
    outcomes += [
        _listed(name, verdict, known.get(name), called.get(name, []), now)
        for name, verdict in verdicts.items()
    ]
    nearest = sorted(outcomes, key=lambda one: (_distance(one, now), one.id))[:MOST_OUTCOMES]
    return sorted(nearest, key=lambda one: (one.start or one.first_seen, one.id), reverse=True)


def _listed(
    name: str, verdict: Verdict, old: TrackedOutcome | None, called: list[EventRecord], now: int
) -> TrackedOutcome:
    event = verdict.event
    fields: dict[str, Any] = dict(old) if old else {"id": name, "first_seen": to_datetime(now)}
    ids = [*fields.get("group_events", []), *(record.event.id for record in called)]
    fields |= {"group_events": [*dict.fromkeys(ids)][-_MOST_GROUP_EVENTS:]}
    fields |= {"deleted": None, "report_error": None}
    if event and event.end <= event.start and old and old.start:
        # It was cut to nothing, which is the other way to cancel (7.9).
        return _cancelled(TrackedOutcome(**fields), "The server has cancelled it.", now)
    if not (event and event.end <= now and old and old.status == "applied"):
        fields |= {"status": verdict.status, "reason": _printable(verdict.reason, _LONGEST_REASON)}
    if event:
        sent, has_time = event.sent, event.start < event.end
        fields |= {
            "name": sent.event_name and _printable(sent.event_name, 128),
            "priority": sent.priority,
            "anchor": event.anchor,
            "start": max(to_datetime(event.start), EARLIEST) if has_time else None,
            "end": max(to_datetime(event.end), EARLIEST)
            if has_time and event.end < FOREVER
            else None,
        }
    return TrackedOutcome(**fields)


def _deleted(old: TrackedOutcome, now: int) -> TrackedOutcome:
    if old.deleted:
        return old
    gone = old.model_copy(update={"deleted": to_datetime(now)})
    return _cancelled(gone, f"The server had deleted it by {to_text(now)}.", now)


def _cancelled(old: TrackedOutcome, reason: str, now: int) -> TrackedOutcome:
    """One that was over keeps its outcome."""
    if old.status == "cancelled" or (old.end and old.end.timestamp() <= now):
        return old
    return old.model_copy(update={"status": "cancelled", "reason": reason})


def _distance(outcome: TrackedOutcome, now: int) -> float:
    start, end = outcome.start or outcome.first_seen, outcome.end
    if outcome.deleted or not outcome.start:
        return now - min(outcome.deleted or start, end or to_datetime(now)).timestamp()
    return max(start.timestamp() - now, now - end.timestamp() if end else 0, 0)


def _printable(text: str, most: int) -> str:
    """JSON can spell characters that UTF-8 cannot."""
    return "".join(one if one.isprintable() else " " for one in text[:most])
