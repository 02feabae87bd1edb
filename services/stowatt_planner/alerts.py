"""What the planner raises alerts about."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import HOUR, Timeline, to_datetime, to_text
from stowatt.problem.schedule import Schedule
from stowatt_planner.situation import Outcome, Situation
from stowatt_runtime.events import Alert
from stowatt_runtime.runtime import Runtime

PRICE_NOTICE_HOURS = 6
"""Prices that are still unknown this close to their time are late."""


class Finding(NamedTuple):
    """An alert in the making. Nearly all say that all is still well, and go no further."""

    tenant: str
    subject: str
    code: str
    trouble: str | None


async def report(runtime: Runtime, findings: Iterable[Finding], now: float) -> None:
    """Publish an alert for each finding that begins or ends a condition."""
    findings = list(findings)
    were_active = await runtime.store.documents.are_active(findings)
    await runtime.emit(
        Alert.of(*finding, to_datetime(now))
        for finding, was_active in zip(findings, were_active, strict=True)
        if was_active != (finding.trouble is not None)
    )


def site_findings(outcomes: Sequence[tuple[Situation, Outcome]], now: float) -> Iterator[Finding]:
    for situation, outcome in outcomes:
        about = situation.state.tenant, situation.state.site.id
        if isinstance(outcome, Schedule):
            breach = f"The load will exceed the import limit by up to {outcome.breach_kw:.4g} kW."
            yield Finding(*about, "plan-failed", None)
            yield Finding(*about, "import-limit", breach if outcome.breach_kw else None)
        else:
            trouble = f"Planning failed, so any earlier schedule stands: {outcome}"
            yield Finding(*about, "plan-failed", trouble[:2000])
    yield from _price_findings([situation for situation, _ in outcomes], now)


def _price_findings(planned: list[Situation], now: float) -> Iterator[Finding]:
    """One for each market, however many sites follow it."""
    soon = Timeline(int(now // 300) * 300, 5, PRICE_NOTICE_HOURS * HOUR // 300)
    markets = {
        (one.state.tenant, name): market for one in planned for name, market in one.markets.items()
    }
    for (tenant, name), market in markets.items():
        absent = soon.starts[np.isnan(market.prices.on(soon))]
        trouble = None
        if len(absent):
            trouble = f"There is no price for {to_text(absent[0])}; plans use an estimate."
        yield Finding(tenant, name, "prices-late", trouble)
