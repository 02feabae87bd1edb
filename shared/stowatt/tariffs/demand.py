"""A demand charge laid over a timeline: how its demand is measured, and what that costs."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import Floats, Ints
from stowatt.tariffs.usage import Tally

_ROUNDING = 1 + 1e-9
"""A mean that is exactly on an edge reaches it, however it was summed."""


@dataclass(frozen=True, eq=False)
class Windows:
    """The clock windows whose mean import is measured. Arrays follow the charge's intervals."""

    opening: Ints
    """When each interval's window begins."""
    factor: Floats
    day: Ints
    """The local day, counted from 1970."""
    size: int
    """The intervals in a whole window."""

    @cached_property
    def firsts(self) -> Ints:
        """The position of each window's first interval."""
        return np.flatnonzero(np.diff(self.opening, prepend=-1))

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.firsts, append=len(self.opening))

    def part(self, chosen: slice) -> "Windows":
        return Windows(self.opening[chosen], self.factor[chosen], self.day[chosen], self.size)


class BandChange(NamedTuple):
    """What the prices change by, from some usage hours on."""

    from_hours: float
    rate_per_kw: float
    price_per_kwh: float


@dataclass(frozen=True, eq=False)
class DemandCharge:
    """A charge on the highest import among some intervals of one month or year. VAT is included."""

    key: str
    """Names the demand in `Usage.peaks_kw`: the month or year, a slash, and the charge's name."""
    rate_per_kw: float
    intervals: Ints
    steps: tuple[tuple[float, float], ...] = ()
    """Tiers: each is a demand in kW, and the change in the rate above it."""
    looks_back: tuple[tuple[str, float], ...] = ()
    """A ratchet: the keys of earlier peaks, and the share of each that is billed at least."""
    _: KW_ONLY
    end_day: date = date.max
    """The first day after its month or year."""
    windows: Windows | None = None
    """None if demand is simply the highest interval."""
    top_days: int = 1
    minimum_kw: float = 0.0
    averages: tuple[str, ...] = ()
    """The keys of the earlier months whose demand is averaged with this one's."""
    jumps: tuple[tuple[float, float], ...] = ()
    """Flat steps: each is a demand in kW, and what reaching it adds."""
    bands: tuple[BandChange, ...] = ()
    year_hours: float = 0.0
    """The length of its year, to which a rolling plan projects the usage hours so far."""
    vat_rate: float = 0.0
    stated_kw: tuple[tuple[str, float], ...] = ()
    """The tariff's `earlier_peaks`, by key."""
    paid_kw: float | None = None
    """In a linear stand-in for a charge, the demand that costs nothing more."""

    @property
    def month(self) -> str:
        """Its month, or its year."""
        return self.key.partition("/")[0]

    @property
    def name(self) -> str:
        return self.key.partition("/")[2]

    @property
    def is_yearly(self) -> bool:
        return self.key[4] == "/"

    @property
    def is_simple(self) -> bool:
        """Whether it is priced per kW of the highest interval."""
        return not (self.windows or self.averages or self.jumps or self.bands)

    @property
    def remembers(self) -> tuple[str, ...]:
        return (*self.averages, *(key for key, _ in self.looks_back))

    def with_stated(self, peaks_kw: Mapping[str, float]) -> Mapping[str, float]:
        if not self.stated_kw:
            return peaks_kw
        return {**peaks_kw, **{k: max(kw, peaks_kw.get(k, 0.0)) for k, kw in self.stated_kw}}

    def billed_kw(self, peaks_kw: Mapping[str, float]) -> float:
        if self.paid_kw is not None:
            return self.paid_kw
        peaks_kw = self.with_stated(peaks_kw)
        billed_kw = max(peaks_kw.get(self.key, 0.0), self.minimum_kw)
        if self.averages:
            earlier = [max(peaks_kw[k], self.minimum_kw) for k in self.averages if k in peaks_kw]
            billed_kw = (billed_kw + sum(earlier)) / (1 + len(earlier))
        for key, share in self.looks_back:
            billed_kw = max(billed_kw, share * peaks_kw.get(key, 0.0))
        return billed_kw

    def cost(self, peaks_kw: Mapping[str, float]) -> float:
        """The charge so far, but for `band_costs`. A floor falls due with the first reading."""
        if self.key not in peaks_kw and self.paid_kw is None:
            return 0.0
        billed_kw = self.billed_kw(peaks_kw)
        cost = self.rate_per_kw * billed_kw
        for above_kw, change in self.steps:
            cost += change * max(billed_kw - above_kw, 0.0)
        for from_kw, amount in self.jumps:
            cost += amount * reaches(billed_kw, from_kw)
        return cost

    def year_so_far(self, totals: Mapping[str, float]) -> tuple[float, float]:
        """The kWh imported, and the hours with a reading, that count for usage hours."""
        return totals.get(f"{self.key}/kwh", 0.0), totals.get(f"{self.key}/hours", 0.0)

    def band_prices(self, tally: Tally, scale: float = 1.0) -> tuple[float, float]:
        """What `scale` × the usage hours so far add to the rate per kW and to the price per kWh."""
        kwh, billed_kw = self.year_so_far(tally.year_totals)[0], self.billed_kw(tally.peaks_kw)
        usage_hours = scale * kwh / billed_kw if billed_kw else 0.0
        reached = [band for band in self.bands if reaches(usage_hours, band.from_hours)]
        return sum(one.rate_per_kw for one in reached), sum(one.price_per_kwh for one in reached)

    def band_costs(self, tally: Tally) -> tuple[float, float]:
        """What those prices come to so far: on demand, and on energy."""
        if not self.bands or self.key not in tally.peaks_kw:
            return 0.0, 0.0
        rate, price = self.band_prices(tally)
        return rate * self.billed_kw(tally.peaks_kw), price * self.year_so_far(tally.year_totals)[0]

    def record(
        self, tally: Tally, grid_kw: Floats, hours: float, span: slice | None = None
    ) -> None:
        """Add its intervals to the tally, or those of them within `span`."""
        chosen = slice(*self.intervals.searchsorted((span.start, span.stop))) if span else None
        flow_kw = grid_kw[self.intervals[chosen] if chosen else self.intervals]
        if not len(flow_kw):
            return
        if self.bands:
            tally.add(f"{self.key}/kwh", float(np.fmax(flow_kw, 0).sum()) * hours)
            tally.add(f"{self.key}/hours", np.count_nonzero(~np.isnan(flow_kw)) * hours)
        if self.windows:
            windows = self.windows.part(chosen) if chosen else self.windows
            means_kw = self.window_means_kw(windows, flow_kw, tally.open_windows_kw)
            self._keep_open(tally, windows, means_kw.item(-1))
            flow_kw = means_kw * windows.factor[windows.firsts]
            if self.top_days > 1:
                self._record_days(tally, flow_kw, windows.day[windows.firsts])
                return
        highest_kw = float(np.fmax.reduce(flow_kw))
        if highest_kw == highest_kw:  # Not NaN.
            tally.peaks_kw[self.key] = max(tally.peaks_kw.get(self.key, 0.0), highest_kw)

    def window_means_kw(
        self, windows: Windows, flow_kw: Floats, open_kw: Mapping[str, float]
    ) -> Floats:
        """Each window's mean import; NaN without a reading. An export takes nothing off it."""
        means_kw = np.add.reduceat(np.fmax(flow_kw, 0), windows.firsts) / windows.size
        means_kw[np.logical_and.reduceat(np.isnan(flow_kw), windows.firsts)] = np.nan
        if (begun_kw := open_kw.get(self.window_key(windows.opening[0]))) is not None:
            means_kw[0] = np.nan_to_num(means_kw[0]) + begun_kw
        return means_kw

    def window_key(self, opening: int) -> str:
        return f"{self.key}@{opening}"

    def _keep_open(self, tally: Tally, windows: Windows, last_kw: float) -> None:
        tally.open_windows_kw.pop(self.window_key(windows.opening[0]), None)
        if windows.lengths[-1] < windows.size and not np.isnan(last_kw):
            others = tally.open_windows_kw.items()
            tally.open_windows_kw = {k: kw for k, kw in others if k.rpartition("@")[0] != self.key}
            tally.open_windows_kw[self.window_key(windows.opening[-1])] = last_kw

    def _record_days(self, tally: Tally, demand_kw: Floats, day: Ints) -> None:
        days_kw = dict(tally.top_days_kw.get(self.key, {}))
        firsts = np.flatnonzero(np.diff(day, prepend=-1))
        for name, kw in zip(
            day_names(day[firsts]), np.fmax.reduceat(demand_kw, firsts), strict=True
        ):
            if not np.isnan(kw):
                days_kw[name] = max(days_kw.get(name, 0.0), float(kw))
        if top := sorted(days_kw.items(), key=lambda item: (-item[1], item[0]))[: self.top_days]:
            tally.top_days_kw[self.key] = dict(top)
            tally.peaks_kw[self.key] = sum(kw for _, kw in top) / len(top)


def reaches(value: float, edge: float) -> bool:
    return value * _ROUNDING >= edge


def day_names(days: Ints) -> list[str]:
    return [str(day) for day in days.astype("datetime64[D]")]
