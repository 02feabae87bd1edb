"""All that is known of one site now, and whether its schedule still fits that."""

import zlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from stowatt.ageing import faded
from stowatt.base.errors import StowattError
from stowatt.base.timeline import DAY, local_date, to_datetime
from stowatt.costs import NO_CARRY, Carry
from stowatt.drivers import as_driven
from stowatt.problem import Problem
from stowatt.problem.schedule import Schedule
from stowatt.rolling import DRIFT_SOC, horizon, needs_replan, problem_ahead
from stowatt.tariffs.price_estimates import HISTORY_DAYS
from stowatt_planner.encoding import EncodedSchedule
from stowatt_runtime.events import ForecastIssued, ScheduleIssued, Telemetry
from stowatt_runtime.events.plans import ScheduleOutline
from stowatt_runtime.observability.metrics import PLAN_AGE_SECONDS
from stowatt_runtime.store.prices import Market, MarketCache, PriceBook
from stowatt_runtime.store.sites import SiteState

Outcome = Schedule | StowattError
"""A site's new plan, or why it has none."""

_CANNOT_CURTAIL = "pv.curtailable has no effect: the site has no driver that can turn solar down."


@dataclass(frozen=True)
class Situation:
    state: SiteState
    forecast: ForecastIssued
    markets: dict[str, Market]
    now: float

    @property
    def carry(self) -> Carry:
        return self.state.latest_ledger.carry if self.state.latest_ledger else NO_CARRY

    @cached_property
    def basis(self) -> dict[str, int]:
        capacity_kwh = faded(self.state.site.require_battery(), self.carry.ageing).capacity_kwh
        used = f"{self.carry.actual.model_dump_json()} {capacity_kwh}"
        return {
            "settings": self.state.settings_fingerprint,
            "prices": sum(market.revision for market in self.markets.values()),
            f"forecast-{self.forecast.source}": self.forecast.revision,
            "usage": zlib.crc32(used.encode()),
        }

    def needs_plan(self, group: str | None = None) -> bool:
        """`group` is the one with which the site is to be planned."""
        current = self.state.schedule_outline
        if current is None:
            return True
        PLAN_AGE_SECONDS.observe(self.now - current.time.timestamp())
        if current.group != group or current.timeline.index_at(self.now) is None:
            return True
        try:
            return self._has_outgrown(current)
        except StowattError:  # The strategy is gone, which the attempt to plan will report.
            return True

    def problem(self) -> Problem:
        prices = {name: market.prices for name, market in self.markets.items()}
        forecast, soc = self.forecast.forecast(), self._opening_soc()
        site = as_driven(self.state.site)
        if self.forecast.source == "history" and site.meter.includes_battery:
            forecast = forecast.shifted(-site.require_battery().standby_kw)  # The meter saw it.
        delivered_kwh = self._delivered_today_kwh()
        problem = problem_ahead(
            site, self.now, prices, forecast, soc, self.carry, delivered_today_kwh=delivered_kwh
        )
        return problem if site is self.state.site else replace(problem, notes=(_CANNOT_CURTAIL,))

    def issue(self, schedule: Schedule, **fields: Any) -> ScheduleIssued:
        return ScheduleIssued.of(schedule, **self._heading(), **fields)

    def encode(self, schedule: Schedule) -> EncodedSchedule:
        return EncodedSchedule.of(schedule, **self._heading())

    def _heading(self) -> dict[str, Any]:
        return {
            "tenant": self.state.tenant,
            "site": self.state.site.id,
            "revision": self.state.revision("schedule") + 1,
            "time": to_datetime(self.now),
            "currency": self.state.site.tariff.currency,
            "basis": self.basis,
        }

    def _has_outgrown(self, current: ScheduleOutline) -> bool:
        site, planned = self.state.site, current.timeline
        drift_soc = current.drift_soc(self.state.telemetry)
        if current.basis != self.basis:
            # A plan made in this very interval may have just missed the interval's own news.
            changed = planned.index_at(self.now) == 0 or any(
                current.basis.get(name) != self.basis[name] for name in ("settings", "prices")
            )
            return needs_replan(site, self.now, planned, drift_soc, changed=changed)
        reach = min(horizon(site, self.now, planned.minutes).end, self.forecast.timeline.end)
        is_running_out = planned.end < reach and 2 * self.now >= planned.start + planned.end
        return is_running_out or (
            abs(drift_soc) > DRIFT_SOC
            and needs_replan(site, self.now, planned, drift_soc, changed=False)
        )

    def _delivered_today_kwh(self) -> float:
        seen, zone = self.state.telemetry, self.state.site.zone
        if seen is None or not seen.delivered_today_kwh:
            return 0.0
        is_today = local_date(seen.time.timestamp(), zone) == local_date(self.now, zone)
        return seen.delivered_today_kwh if is_today else 0.0

    def _opening_soc(self) -> float:
        """The charge at this interval's start: as measured, less what the plan has moved since."""
        seen, current = self.state.telemetry, self.state.schedule_outline
        length = 60 * (current.minutes if current else self.state.site.meter.interval_minutes)
        opening = self.now // length * length
        if seen is None or seen.soc is None:
            return (
                current.soc_at(opening)
                if current
                else self.state.site.require_battery().initial_soc
            )
        if current is None or seen.time.timestamp() <= opening:
            return seen.soc
        return min(max(current.soc_at(opening) + current.drift_soc(self.state.telemetry), 0.0), 1.0)


def is_on_course(current: ScheduleOutline | None, seen: Telemetry, now: float) -> bool:
    """Whether this telemetry alone is sure to call for no new plan.

    It never is once the plan is older than the last interval, since renewing it may have failed.
    """
    if current is None or current.group or abs(current.drift_soc(seen)) > DRIFT_SOC:
        return False
    planned = current.timeline
    if not planned.start <= now < min(planned.time_at(2), (planned.start + planned.end) / 2):
        return False
    PLAN_AGE_SECONDS.observe(now - current.time.timestamp())
    return True


async def situations_of(
    states: Collection[SiteState], prices: PriceBook, now: float
) -> list[Situation]:
    """Of the sites that can be planned: those with a battery and a forecast."""
    ends = (horizon(state.site, now, 5).end + DAY for state in states)
    cache = MarketCache(prices, int(now) - (HISTORY_DAYS + 1) * DAY, max(ends, default=0))
    situations = []
    for state in states:
        if state.site.battery and (forecast := state.forecast_at(now)):
            markets = {
                name: await cache.get(state.tenant, name) for name in state.site.tariff.markets
            }
            situations.append(Situation(state, forecast, markets, now))
    return situations
