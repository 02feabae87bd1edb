"""Lay a tariff's demand charges, tiers and standing charges over the months of a timeline."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.timeline import Ints, Timeline, local_date, midnight, next_day, next_month
from stowatt.tariffs.charges import (
    DemandCharge,
    EnergyStep,
    EnergyTiers,
    StandingCharges,
    TieredPeriod,
)
from stowatt.tariffs.model import Tariff, TariffVersion
from stowatt.tariffs.terms import FLAT_DEMAND, Period, Ratchet
from stowatt.tariffs.windows import ALWAYS, NO_PERIOD, Clock, timetable


def month_name(day: date) -> str:
    return f"{day.year:04}-{day.month:02}"


@lru_cache(maxsize=16)
def months_of(timeline: Timeline, zone: ZoneInfo) -> tuple[tuple[str, date, slice], ...]:
    """Each local month's name, first day and intervals. One plan asks this several times."""
    return tuple((month_name(day), day, span) for day, span in timeline.months(zone))


@dataclass(frozen=True, eq=False)
class Stretch:
    """The intervals that one version of the tariff prices. There may be none."""

    version: TariffVersion
    first_day: date
    end_day: date
    span: slice
    first_period: int
    """Where this version's periods begin among those of the whole tariff."""


def stretches_on(timeline: Timeline, tariff: Tariff, zone: ZoneInfo) -> list[Stretch]:
    stretches, first_day, first, first_period = [], date.min, 0, 0
    for version, following in zip(tariff.versions, (*tariff.replaced_by, None), strict=True):
        end_day, stop = date.max, timeline.count
        if following and following.valid_from:
            end_day = following.valid_from
            stop = timeline.starting_in(timeline.start, midnight(end_day, zone)).stop
        stretches.append(Stretch(version, first_day, end_day, slice(first, stop), first_period))
        first_day, first, first_period = end_day, stop, first_period + len(version.periods)
    return stretches


class Month:
    """The part of a timeline that lies in one local month."""

    def __init__(
        self,
        first_day: date,
        span: slice,
        timeline: Timeline,
        zone: ZoneInfo,
        stretches: list[Stretch],
    ) -> None:
        self.first_day, self.span, self.timeline, self.zone = first_day, span, timeline, zone
        self.name = month_name(first_day)
        end_day = next_month(first_day)
        self.days = (end_day - first_day).days
        self.parts: list[tuple[Stretch, float, slice]] = []
        """Each version of the month, with its share of the days and its intervals."""
        for stretch in stretches:
            days = (min(end_day, stretch.end_day) - max(first_day, stretch.first_day)).days
            if days > 0:
                first = max(span.start, stretch.span.start)
                stop = max(first, min(span.stop, stretch.span.stop))
                self.parts.append((stretch, days / self.days, slice(first, stop)))

    def demand_charges(self) -> Iterator[DemandCharge]:
        """A charge that goes on through a change has one peak, and its rates weighted by days."""
        rates: dict[str, float] = {}
        steps: dict[str, list[tuple[float, float]]] = {}
        intervals: dict[str, list[Ints]] = {}
        for stretch, share, span in self.parts:
            clock = None
            for charge in stretch.version.all_demand_charges:
                if self.first_day.month not in charge.months:
                    continue
                weight, rate = share * (self.days if charge.per == "day" else 1), charge.rate_per_kw
                rates[charge.name] = rates.get(charge.name, 0.0) + weight * rate
                for tier in charge.tiers:
                    step = (tier.above_kw, weight * (tier.rate_per_kw - rate))
                    steps.setdefault(charge.name, []).append(step)
                    rate = tier.rate_per_kw
                within = np.arange(span.start, span.stop)
                if charge.when != ALWAYS and len(within):
                    clock = clock or self._clock(span, stretch.version)
                    within = within[timetable((charge.when,)).period_at(clock) != NO_PERIOD]
                intervals.setdefault(charge.name, []).append(within)
        for name, rate in rates.items():
            if len(within := np.concatenate(intervals[name])):
                tiers = tuple(steps.get(name, ()))
                yield DemandCharge(f"{self.name}/{name}", rate, within, tiers, self._ratchet(name))

    def energy_tiers(self, period_index: Ints) -> EnergyTiers | None:
        periods = tuple(
            TieredPeriod(
                f"{self.name}/{index}",
                span.start + np.flatnonzero(period_index[span] == index),
                tuple(self._energy_steps(period)),
            )
            for stretch, _, span in self.parts
            for index, period in enumerate(stretch.version.periods, stretch.first_period)
            if period.tiers and any(self.first_day.month in w.months for w in period.when)
        )
        if not periods:
            return None
        demand = None
        if any(math.isfinite(step.above_kwh_per_kw) for one in periods for step in one.steps):
            every = np.arange(self.span.start, self.span.stop)
            demand = DemandCharge(f"{self.name}/", 0.0, every, (), self._ratchet(FLAT_DEMAND))
        is_net = all(stretch.version.net_metering for stretch, _, _ in self.parts)
        return EnergyTiers(self.name, self.span, periods, demand, is_net)

    def standing_charges(self) -> StandingCharges:
        fixed_cost, minimum_cost, settled_in = 0.0, 0.0, None
        for stretch, _, span in self.parts:
            fixed, minimum = stretch.version.fixed_charge, stretch.version.minimum_charge
            days = self._day_number(span.stop) - self._day_number(span.start)
            if fixed:
                fixed_cost += days * fixed.per_day(self.days)
            if minimum:
                minimum_cost += days * minimum.per_day(self.days)
                settled_in = self.name[:4] if minimum.per == "year" else self.name
        return StandingCharges(fixed_cost, minimum_cost, settled_in)

    def _clock(self, span: slice, version: TariffVersion) -> Clock:
        return Clock.at(self.timeline.part(span).local_seconds(self.zone), version.holidays)

    def _day_number(self, index: int) -> float:
        """Days from the month's start to an interval's, each counting 1 however long it is."""
        time = self.timeline.time_at(index)
        day = local_date(time, self.zone)
        opening, closing = midnight(day, self.zone), midnight(next_day(day), self.zone)
        return (day - self.first_day).days + (time - opening) / (closing - opening)

    def _ratchet(self, name: str) -> tuple[tuple[str, float], ...]:
        for stretch, _, _ in reversed(self.parts):
            if (ratchet := stretch.version.ratchet) and name in ratchet.charges:
                return tuple(remembered_peaks(ratchet, self.first_day, name))
        return ()

    def _energy_steps(self, period: Period) -> Iterator[EnergyStep]:
        price = period.import_price.adder_per_kwh if period.import_price else 0.0
        for tier in period.tiers:
            kwh, daily, per_kw, per_kw_daily = (math.inf if x is None else x for x in tier.limits)
            yield EnergyStep(
                min(kwh, daily * self.days),
                min(per_kw, per_kw_daily * self.days),
                tier.price_per_kwh - price,
            )
            price = tier.price_per_kwh


def remembered_peaks(ratchet: Ratchet, day: date, name: str) -> Iterator[tuple[str, float]]:
    """The keys of the peaks that `day`'s month looks back on, each with its share."""
    for back in range(1, ratchet.lookback_months + 1):
        year, month = divmod(day.year * 12 + day.month - 1 - back, 12)
        if share := ratchet.share_of(month + 1):
            yield f"{year:04}-{month + 1:02}/{name}", share
