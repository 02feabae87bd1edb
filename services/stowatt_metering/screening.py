"""Decide what of each record is settled, and what goes to the dead letters."""

from stowatt_metering.intake import Intake
from stowatt_runtime.events import MeterReadings, SiteEvent, Telemetry
from stowatt_runtime.events.meters import describe_rejections, is_timely, sift
from stowatt_runtime.events.settings import NEVER_MS
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.service import Screened


async def screen(
    runtime: Runtime, events: list[Intake | Telemetry], sent_ms: list[int]
) -> list[Screened]:
    now = await runtime.clock.now()
    opened_ms = await runtime.store.sites.opened_ms(event.key for event in events)
    outcomes = []
    for event, sent in zip(events, sent_ms, strict=True):
        is_current = sent >= opened_ms[event.key]
        if isinstance(event, Telemetry):
            outcomes.append(Screened(event if is_current else None))
        elif is_current:
            outcomes.append(_sound_part(event, now))
        elif opened_ms[event.key] == NEVER_MS:
            outcomes.append(Screened(None, no_such_site(event)))
        else:
            cause = "was deleted and created again after this record's Kafka timestamp"
            outcomes.append(Screened(None, f"site: {event.site} {cause}"))
    return outcomes


def no_such_site(event: SiteEvent) -> str:
    return f"site: tenant {event.tenant} has no site {event.site}"


def _sound_part(intake: Intake, now: float) -> Screened:
    record, times = intake.source, intake.times
    is_whole = isinstance(record, bytes) or len(record.as_sent) == len(times)
    if is_whole and is_timely(min(times), now) and is_timely(max(times), now):
        return Screened(intake)
    if isinstance(record, bytes):
        record = MeterReadings.model_validate_json(record)
    sent = record.as_sent
    readings, rejections = sift(sent, now)
    if not rejections:  # Its old readings are means.
        return Screened(intake)
    causes = describe_rejections(rejections)
    if not readings:
        return Screened(None, causes)
    return Screened(
        Intake.of(MeterReadings(tenant=record.tenant, site=record.site, readings=readings)),
        f"{len(rejections)} of {len(sent)} readings were left out: {causes}",
        record.json_with([sent[one.index] for one in rejections]),
    )
