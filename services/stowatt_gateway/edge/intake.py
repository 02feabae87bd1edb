"""Check the agents' reports, and publish those of many agents together."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from pydantic import ValidationError

from stowatt.base.errors import describe
from stowatt.base.timeline import to_datetime, to_text
from stowatt_gateway.edge.session import Session
from stowatt_runtime.edge_protocol import Receipt, Report
from stowatt_runtime.errors import OUTAGES
from stowatt_runtime.events import Alert, Event, MeterReadings, Telemetry
from stowatt_runtime.events.meters import sift
from stowatt_runtime.events.operations import AGENT_ALERTS, DEVICE_ALERTS
from stowatt_runtime.runtime import Runtime

CLOCK_SKEW_SECONDS = 60
_MEASUREMENTS_AT_ONCE = 1000
_LONGEST_MESSAGE, _MOST_CAUSES = 1000, 5


class Intake:
    def __init__(self, runtime: Runtime, gather_seconds: Callable[[], float]) -> None:
        """Waiting for more reports makes larger batches, which every service handles cheaper."""
        self._runtime, self._gather_seconds = runtime, gather_seconds
        self._waiting: deque[tuple[Session, Report, asyncio.Future[Receipt]]] = deque()
        self._has_work = asyncio.Event()

    def take(self, session: Session, report: Report) -> asyncio.Future[Receipt]:
        receipt = asyncio.get_running_loop().create_future()
        self._waiting.append((session, report, receipt))
        self._has_work.set()
        return receipt

    async def run(self) -> None:
        while await self._has_work.wait():
            await asyncio.sleep(self._gather_seconds())
            while self._waiting:
                await self._publish_some()
            self._has_work.clear()

    async def _publish_some(self) -> None:
        batch, size = [], 0
        while self._waiting and size < _MEASUREMENTS_AT_ONCE:
            batch.append(entry := self._waiting.popleft())
            size += len(entry[1].telemetry) + len(entry[1].readings) // 10 + 1
        receipts = [Receipt(time=0, is_taken=False)] * len(batch)
        try:
            with suppress(*OUTAGES):
                receipts = await self._publish([entry[:2] for entry in batch])
        finally:
            for (*_, awaited), receipt in zip(batch, receipts, strict=True):
                if not awaited.done():
                    awaited.set_result(receipt)

    async def _publish(self, batch: list[tuple[Session, Report]]) -> list[Receipt]:
        now = await self._runtime.clock.now()
        checked = [_measurements(*entry, now) for entry in batch]
        await self._runtime.emit((one for events, _ in checked for one in events), must_store=False)
        alerts = {(one.key, one.code): one for entry in batch for one in _alerts(*entry, now)}
        await self._runtime.report(list(alerts.values()))
        now = await self._runtime.clock.now()
        return [Receipt(time=now, rejected=causes[:_MOST_CAUSES]) for _, causes in checked]


def _measurements(session: Session, report: Report, now: float) -> tuple[list[Event], list[str]]:
    """The sound ones, always as the key's own site's, and why each of the others is not."""
    events: list[Event] = []
    causes, address = [], {"tenant": session.tenant, "site": session.site_id}
    for index, fields in enumerate(report.telemetry):
        try:
            seen = Telemetry.model_validate(fields | address)
        except ValidationError as error:
            causes.append(f"telemetry.{index}: {describe(error)}")
            continue
        if (time := seen.time.timestamp()) > now + CLOCK_SKEW_SECONDS:
            causes.append(f"telemetry.{index}.time: {to_text(time)} is in the future")
        else:
            events.append(seen)
    readings, rejections = sift(report.readings, now)
    events += MeterReadings.split(session.tenant, session.site_id, readings)
    return events, causes + [one.cause for one in rejections]


def _alerts(session: Session, report: Report, now: float) -> list[Alert]:
    """Once dispatch has the site, the alerts about its device are dispatch's."""
    return [
        Alert.of(
            session.tenant,
            session.site_id,
            code,
            trouble and trouble[:_LONGEST_MESSAGE],
            to_datetime(now),
        )
        for code, trouble in report.troubles.items()
        if code in AGENT_ALERTS or (code in DEVICE_ALERTS and session.is_edge)
    ]
