"""Put the measurements that wait, and the site's troubles, into reports."""

import json
import logging
from collections.abc import Callable
from typing import NamedTuple

from stowatt_edge.clock import SiteClock
from stowatt_edge.state import State
from stowatt_runtime.edge_protocol import (
    LARGEST_REPORT_BYTES,
    MEASUREMENTS_PER_REPORT,
    Fields,
    Receipt,
    Report,
)

log = logging.getLogger(__name__)

Troubles = dict[str, str | None]


class Batch(NamedTuple):
    report: Report
    last_id: int | None
    timeless: int
    """How many measurements were left out, since their time will never be known."""


class Outbox:
    def __init__(self, state: State, clock: SiteClock, troubles: Callable[[], Troubles]) -> None:
        self._state, self._clock, self._troubles = state, clock, troubles
        self._told: Troubles = {}

    @property
    def has_untold_troubles(self) -> bool:
        return bool(self._troubles().items() - self._told.items())

    def note_new_line(self) -> None:
        self._told = {}

    async def next_batch(self, *, wants_orders: bool) -> Batch | None:
        """None if there is nothing to say."""
        rows = await self._state.unsent(MEASUREMENTS_PER_REPORT)
        if not (rows or wants_orders or self.has_untold_troubles):
            return None
        lists: dict[str, list[Fields]] = {"telemetry": [], "readings": []}
        last_id, timeless, size = None, 0, 0
        for row in rows:
            if (time := self._clock.time_of(row.stamp, row.boot)) is None:
                timeless += 1
            else:
                lists[row.kind].append(json.loads(row.body) | {"time": time})
            last_id, size = row.id, size + len(row.body)
            if size > LARGEST_REPORT_BYTES / 2:
                break
        # Those that last are told every time, in case a hand-over from dispatch has ended them.
        troubles = {
            code: trouble
            for code, trouble in self._troubles().items()
            if trouble or self._told.get(code, "") is not None
        }
        report = Report(
            telemetry=lists["telemetry"],
            readings=lists["readings"],
            troubles=troubles,
            wants_orders=wants_orders,
        )
        return Batch(report, last_id, timeless)

    def note_taken(self, batch: Batch, receipt: Receipt) -> None:
        self._told |= batch.report.troubles
        if batch.last_id:
            self._state.note_sent(batch.last_id)
        if batch.timeless:
            log.warning("%d measurements are dropped, since their time is unknown", batch.timeless)
        if receipt.rejected:
            log.warning("the gateway left measurements out: %s", "; ".join(receipt.rejected))
