"""Send the reports that are due, from the group's settled intervals."""

from itertools import pairwise

import numpy as np

from stowatt.base.series import Series
from stowatt.base.timeline import HOUR, Timeline
from stowatt.openadr.reports import Flows, Request, span_of, write_report
from stowatt_prices.openadr.groups import ProgramGroup
from stowatt_prices.openadr.server import Server
from stowatt_runtime.events.openadr import TrackedOutcome
from stowatt_runtime.feeds import FeedError
from stowatt_runtime.history.deliveries import read_delivery
from stowatt_runtime.history.intervals import read_pasts
from stowatt_runtime.runtime import Runtime

MOST_REPORTS = 20
"""In one poll, so that a backlog does not hold up the next."""


class Reporter:
    """That of one poll."""

    def __init__(
        self, runtime: Runtime, server: Server, tenant: str, group: ProgramGroup, now: int
    ) -> None:
        self._runtime, self._server, self._tenant = runtime, server, tenant
        self._group, self._now, self._left = group, now, MOST_REPORTS
        self.failure: FeedError | None = None

    async def report(
        self, outcome: TrackedOutcome, request: Request, earliest: int
    ) -> TrackedOutcome:
        """Returns the outcome with what was sent. What fails is tried again at the next poll."""
        terms, done = self._server.program, outcome.reported_until.get(request.key)
        if done is None:  # Of those that were due before the event was read, only the last (7.5).
            missed = request.due(earliest, int(outcome.first_seen.timestamp()))
            done = max((span_of(earlier)[1] for earlier, _ in pairwise(missed)), default=earliest)
        for intervals in request.due(max(done, earliest), self._now):
            if not self._left:
                break
            start, end = span_of(intervals)
            flows = await self._flows(outcome.id, start, end)
            if np.isnan(flows.grid_kw).any() and self._now < end + 60 * terms.report_wait_minutes:
                break
            self._left -= 1
            try:
                await self._server.send_report(write_report(request, intervals, flows, terms))
            except FeedError as error:
                self.failure = error
                if error.retry_at or not error.status:  # The others would fare no better.
                    self._left = 0
                return outcome.model_copy(update={"report_error": str(error)})
            sent = {
                "reported_until": outcome.reported_until | {request.key: end},
                "reports_sent": outcome.reports_sent + 1,
            }
            outcome = outcome.model_copy(update=sent)
        return outcome

    async def _flows(self, event_id: str, start: int, end: int) -> Flows:
        runtime, minutes = self._runtime, Timeline.between(start // 60 * 60, end + 59, 1)
        members = await self._group.book.members()
        states = await runtime.store.sites.read(f"{self._tenant}/{site}" for site in members)
        grid_kw = np.full(minutes.count, 0.0 if states else np.nan)
        # A meter's interval may have begun up to an hour before.
        for settled, _ in await read_pasts(runtime, [*states.values()], start - HOUR, end + HOUR):
            grid_kw += Series.regular(settled.timeline, settled.grid_kw).on(minutes)

        baseline_kw, delivered_kw = np.full((2, minutes.count), np.nan)
        for record in (await self._group.called(start))[event_id]:
            event = record.event
            if event.start.timestamp() >= end:
                continue
            given = (await read_delivery(runtime, record)).delivered_kw
            given = Series.regular(event.timeline, given).on(minutes)
            planned = Series.regular(event.timeline, event.baseline_kw).on(minutes)
            np.copyto(baseline_kw, planned, where=~np.isnan(given))
            np.copyto(delivered_kw, given, where=~np.isnan(given))
        return Flows(minutes, grid_kw, baseline_kw, delivered_kw)
