"""Turn all of a program's events into prices, dated limits, reductions and requests for reports."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY, to_datetime, to_text
from stowatt.groups import DatedLimit
from stowatt.openadr.event import Event, id_of, read_event
from stowatt.openadr.reports import Request, read_request
from stowatt.openadr.signals import (
    LIMITS,
    PRICES,
    Signal,
    Step,
    destination,
    prevailing,
    read_signal,
)
from stowatt.openadr.terms import Status, Terms
from stowatt.openadr.wire import PayloadDescriptor

PAST_DAYS = 7
"""How far back prices are filled in, and reports are sent."""
AHEAD_DAYS = 8
"""Beyond the longest horizon that a site can have."""
MOST_LIMITS = 2000
"""The earliest so many, since a group's settings must fit in one record."""


@dataclass
class Verdict:
    event: Event | None = None
    """None if it cannot be read."""
    uses: dict[Signal, str] = field(default_factory=dict)
    """What it does, by signal."""
    waits: list[str] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    requests: list[Request] = field(default_factory=list)

    @property
    def status(self) -> Status:
        only_asks = self.event and not any(one.payloads for one in self.event.intervals)
        if self.uses or (self.requests and only_asks):
            return "applied"
        return "waiting" if self.waits else "passed-over"

    @property
    def reason(self) -> str:
        reports = (f"{one.type} is reported in {one.units}." for one in self.requests)
        return " ".join(dict.fromkeys([*self.uses.values(), *self.waits, *self.refusals, *reports]))

    def refuse(self, signals: Sequence[Signal], reason: str) -> None:
        """For a destination that turns out not to take them."""
        if [self.uses.pop(signal) for signal in signals if signal in self.uses]:
            self.refusals.append(reason)


@dataclass(frozen=True)
class Translation:
    span: tuple[int, int]
    """The whole UTC days that it covers."""
    steps: dict[Signal, list[Step]]
    """What prevails. Only prices reach into the past."""
    verdicts: dict[str, Verdict]
    """One for each event, by its id."""

    def limits(self, source: str) -> list[DatedLimit]:
        found = sorted((step, signal) for signal in LIMITS for step in self.steps[signal])
        return [
            DatedLimit(
                start=to_datetime(step.start),
                end=to_datetime(step.end),
                import_limit_kw=None if signal == "export limit" else step.value,
                export_limit_kw=step.value if signal == "export limit" else None,
                source=source,
            )
            for step, signal in found[:MOST_LIMITS]
        ]

    @property
    def reductions(self) -> list[Step]:
        """A reduction of nothing has only served to overrule others."""
        return [step for step in self.steps["reduction"] if step.value]


def translate(
    raw_events: Sequence[object],
    terms: Terms,
    now: int,
    defaults: Sequence[PayloadDescriptor] = (),
    anchors: Mapping[str, int | None] | None = None,
) -> Translation:
    """`defaults` are the program's descriptors, and `anchors` those of the events read before."""
    today = now // DAY * DAY
    span = today - PAST_DAYS * DAY, today + (AHEAD_DAYS + 1) * DAY
    verdicts: dict[str, Verdict] = {}
    asked: dict[Signal, list[Step]] = defaultdict(list)
    for name, raw in {id_of(raw): raw for raw in raw_events}.items():
        verdict = verdicts[name] = Verdict()
        try:
            event = verdict.event = read_event(raw, now, (anchors or {}).get(name))
        except InputError as error:
            verdict.refusals.append(f"It cannot be read: {error}.")
            continue
        if refusal := _refusal(event, terms, span[0]):
            verdict.refusals.append(refusal)
        elif event.start >= span[1]:
            verdict.waits.append(f"It starts in more than {AHEAD_DAYS} days.")
        else:
            for descriptor in _descriptors(event, defaults):
                try:
                    signal, steps = read_signal(event, descriptor, terms, *span)
                    asked[signal] += steps
                except InputError as error:
                    verdict.refusals.append(f"{descriptor.payload_type:.128}: {error}.")
            _take_requests(verdict, event, terms)

    events = {name: verdict.event for name, verdict in verdicts.items() if verdict.event}
    held: dict[Signal, list[Step]] = {}
    for signal in (*PRICES, *LIMITS, "reduction"):
        since = span[0] if signal in PRICES else now
        held[signal] = [one for one in prevailing(signal, asked[signal], events) if one.end > since]
        _judge(verdicts, signal, terms, [s for s in asked[signal] if s.end > since], held[signal])
    for name, event in events.items():
        if (verdict := verdicts[name]).status == "passed-over" and not verdict.refusals:
            idle = f"It asks for nothing in the next {AHEAD_DAYS} days."
            verdict.refusals.append(_ended(event) if event.end <= now else idle)
    return Translation(span, held, verdicts)


def _ended(event: Event) -> str:
    return f"It ended at {to_text(event.end)}."


def _refusal(event: Event, terms: Terms, earliest: int) -> str | None:
    sent = event.sent
    if sent.program_id not in (None, terms.program_id):
        return f"It belongs to program {sent.program_id:.128}."
    if not terms.is_among(sent.targets):
        return f"It is for {', '.join(sent.targets):.200}, and not for the program's targets."
    if not event.intervals:
        return "It has no intervals."
    if event.end <= event.start:
        asks = " Stowatt reports only on intervals." if sent.report_descriptors else ""
        return f"It lasts no time.{asks}"
    return _ended(event) if event.end <= earliest else None


def _descriptors(event: Event, defaults: Sequence[PayloadDescriptor]) -> list[PayloadDescriptor]:
    """One for each type of payload. What the event leaves unsaid, its program may say (7.6)."""
    types = {payload.type: None for one in event.intervals for payload in one.payloads}
    said: dict[str, dict[str, str]] = defaultdict(dict)
    for one in (*defaults, *event.sent.payload_descriptors):
        said[one.payload_type] |= one.model_dump(by_alias=True, exclude_none=True)
    return [PayloadDescriptor.read(said[name] | {"payloadType": name}) for name in types]


def _take_requests(verdict: Verdict, event: Event, terms: Terms) -> None:
    for raw in event.sent.report_descriptors:
        try:
            verdict.requests.append(read_request(raw, event, terms))
        except InputError as error:
            verdict.refusals.append(f"A report is not sent: {error}.")


def _judge(
    verdicts: dict[str, Verdict], signal: Signal, terms: Terms, asked: list[Step], held: list[Step]
) -> None:
    """Tell each event what became of its steps."""
    field_name, winners = destination(signal), {step.event for step in held}
    place = f"{field_name.removeprefix('export_')} {getattr(terms, field_name)}"
    starts = [step.start for step in held]
    rivals: dict[str, set[str]] = defaultdict(set)
    for step in asked:
        over = held[max(bisect_right(starts, step.start) - 1, 0) : bisect_left(starts, step.end)]
        rivals[step.event] |= {one.event for one in over if one.end > step.start} - {step.event}
    for name, others in rivals.items():
        if name in winners:
            verdicts[name].uses[signal] = f"Its {signal} goes to {place}."
        if others:
            extent = " in part" if name in winners else ""
            verdicts[name].refusals.append(f"Event {min(others)} overrules its {signal}{extent}.")
