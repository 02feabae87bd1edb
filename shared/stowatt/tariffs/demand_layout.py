"""Lay a tariff's demand charges over one billing month or year."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from itertools import pairwise

import numpy as np

from stowatt.base.timeline import DAY, Floats, Ints, next_month
from stowatt.tariffs.cycle import month_name, months_later
from stowatt.tariffs.demand import BandChange, DemandCharge, Windows
from stowatt.tariffs.demand_terms import Demand, Ratchet
from stowatt.tariffs.layout import Term, TermPart
from stowatt.tariffs.model import Tariff
from stowatt.tariffs.windows import ALWAYS, NO_PERIOD, Clock, timetable


@dataclass
class _Entries:
    """The entries that share a name in one term. The last says how demand is measured."""

    entries: list[tuple[Demand, TermPart]] = field(default_factory=list)
    rate_per_kw: float = 0.0
    tiers: list[tuple[float, float]] = field(default_factory=list)
    jumps: list[tuple[float, float]] = field(default_factory=list)
    bands: list[BandChange] = field(default_factory=list)

    def add(self, charge: Demand, part: TermPart, weight: float) -> None:
        self.entries.append((charge, part))
        self.rate_per_kw += weight * charge.rate_per_kw
        rate, amount = charge.rate_per_kw, 0.0
        for tier in charge.tiers:
            self.tiers.append((tier.above_kw, weight * (tier.rate_per_kw - rate)))
            rate = tier.rate_per_kw
        for step in charge.steps:
            self.jumps.append((step.from_kw, weight * (step.amount - amount)))
            amount = step.amount
        prices = [(0.0, 0.0), *((b.rate_per_kw, b.price_per_kwh) for b in charge.by_usage_hours)]
        for band, (below, own) in zip(charge.by_usage_hours, pairwise(prices), strict=True):
            changes = weight * (own[0] - below[0]), weight * (own[1] - below[1])
            self.bands.append(BandChange(band.from_hours, *changes))


def demand_charges(term: Term, *, yearly: bool) -> Iterator[DemandCharge]:
    """A charge that goes on through a change has one peak, and its rates weighted by days.

    Some may have no intervals.
    """
    named: dict[str, _Entries] = {}
    for part in term.parts:
        for charge in part.version.all_demand_charges:
            if (charge.per == "year") == yearly and (days := _days_in_season(charge, part)):
                weight = (1 + term.vat_rate) * (days if charge.per == "day" else days / term.days)
                named.setdefault(charge.name, _Entries()).add(charge, part, weight)
    for name, found in named.items():
        last = found.entries[-1][0]
        intervals, windows = _measured(term, found.entries)
        # A price per kWh is paid on its own days' energy alone, so its weights must add up to 1.
        share = sum(part.days for one, part in found.entries if one.by_usage_hours) / term.days
        yield DemandCharge(
            f"{term.name}/{name}",
            found.rate_per_kw,
            intervals,
            tuple(found.tiers),
            () if yearly else ratchet_of(term, name),
            end_day=term.end_day,
            windows=windows,
            top_days=last.top_days,
            minimum_kw=last.minimum_kw,
            averages=earlier_keys(term.first_day, last.mean_of_months - 1, name),
            jumps=tuple(found.jumps),
            bands=tuple(b._replace(price_per_kwh=b.price_per_kwh / share) for b in found.bands),
            year_hours=term.hours,
            vat_rate=term.vat_rate,
            stated_kw=_stated(term, name, yearly=yearly),
        )


def _stated(term: Term, name: str, *, yearly: bool) -> tuple[tuple[str, float], ...]:
    peaks = [peak for peak in term.layout.tariff.earlier_peaks if peak.charge == name]
    if not (yearly and peaks):
        return tuple((f"{peak.month}/{name}", peak.peak_kw) for peak in peaks)
    first, end = month_name(term.first_day), month_name(term.end_day)
    highest_kw = max((peak.peak_kw for peak in peaks if first <= peak.month < end), default=0.0)
    return ((f"{term.name}/{name}", highest_kw),)


def _days_in_season(charge: Demand, part: TermPart) -> int:
    """A billing month may begin in one season and end in another."""
    if charge.per == "year":
        return part.days
    months, turn = charge.months, min(next_month(part.first_day), part.end_day)
    early, late = (turn - part.first_day).days, (part.end_day - turn).days
    return early * (part.first_day.month in months) + late * (turn.month in months)


def _measured(term: Term, entries: list[tuple[Demand, TermPart]]) -> tuple[Ints, Windows | None]:
    """A charge's intervals, and its windows unless each interval is one that counts in full."""
    layout, last = term.layout, entries[-1][0]
    timeline = layout.timeline
    seconds = 60 * layout.tariff.window_minutes(last, layout.meter_minutes)
    size = 1 if seconds % timeline.seconds else seconds // timeline.seconds
    intervals = np.concatenate([np.arange(part.span.start, part.span.stop) for _, part in entries])
    is_simple = size == 1 and last.top_days == 1 and not any(one.weights for one, _ in entries)
    if not len(intervals) or (is_simple and all(one.when == ALWAYS for one, _ in entries)):
        return intervals, None

    local = layout.local_seconds
    into = local % seconds // timeline.seconds * timeline.seconds if size > 1 else 0
    factor = np.full(timeline.count, np.nan)
    for charge, part in entries:
        if part.span.start < part.span.stop:
            clock = Clock.at((local - into)[part.span], part.version.holidays)
            own = _factors(charge, clock, layout.tariff)
            factor[part.span] = np.fmax(factor[part.span], own)
    intervals = (~np.isnan(factor)).nonzero()[0]
    if is_simple:
        return intervals, None
    opening = (timeline.starts - into)[intervals]
    return intervals, Windows(opening, factor[intervals], local[intervals] // DAY, size)


def _factors(charge: Demand, clock: Clock, tariff: Tariff) -> Floats:
    """What each time counts at; NaN outside the charge's hours."""
    applies = timetable((charge.when,)).period_at(clock, tariff.called) != NO_PERIOD
    if not charge.weights:
        return np.where(applies, 1.0, np.nan)
    entry = timetable(tuple(one.when for one in charge.weights)).period_at(clock, tariff.called)
    return np.where(applies, np.array([*(one.factor for one in charge.weights), 1])[entry], np.nan)


def ratchet_of(month: Term, name: str) -> tuple[tuple[str, float], ...]:
    for part in reversed(month.parts):
        if (ratchet := part.version.ratchet) and name in ratchet.charges:
            return _remembered_peaks(ratchet, month.first_day, name)
    return ()


@lru_cache(maxsize=1024)
def _remembered_peaks(ratchet: Ratchet, day: date, name: str) -> tuple[tuple[str, float], ...]:
    """The keys of the peaks that `day`'s month looks back on, each with its share."""
    keys = earlier_keys(day, ratchet.lookback_months, name)
    return tuple((key, share) for key in keys if (share := ratchet.share_of(int(key[5:7]))))


@lru_cache(maxsize=1024)
def earlier_keys(day: date, months: int, name: str) -> tuple[str, ...]:
    return tuple(f"{month_name(months_later(day, -n))}/{name}" for n in range(1, months + 1))


def remembered_keys(tariff: Tariff, day: date) -> set[str]:
    """The peaks of the months before `day`'s that any version of the tariff looks back on."""
    keys: set[str] = set()
    for version in tariff.versions:
        for name in version.ratchet.charges if version.ratchet else ():
            assert version.ratchet
            keys.update(key for key, _ in _remembered_peaks(version.ratchet, day, name))
        for charge in version.demand_charges:
            keys.update(earlier_keys(day, charge.mean_of_months - 1, charge.name))
    return keys
