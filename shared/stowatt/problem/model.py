"""Everything a strategy is told, and what it answers."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stowatt.base.timeline import Bools, Floats, Timeline
from stowatt.battery import Battery
from stowatt.costs import NO_CARRY, Carry
from stowatt.problem.envelope import Envelope, Limits, find_envelope, fit
from stowatt.problem.forecast import Forecast
from stowatt.site import Site
from stowatt.tariffs import Markets, Rates
from stowatt.tariffs.headroom import free_import_kw


@dataclass(frozen=True, eq=False)
class Problem:
    """One site over one horizon. Every array has a value for each interval of `timeline`."""

    site: Site
    rates: Rates
    load_kw: Floats
    """Never NaN: it reads 0 where `missing` is set."""
    initial_soc: float
    final_soc: float
    carry: Carry = NO_CARRY
    """What has been used before the horizon, such as this month's peak."""
    missing: Bools | None = None
    """Where the load is unknown. The battery rests there and nothing is billed."""
    forecast: Forecast | None = None
    """Where `load_kw` comes from in a rolling plan; None when the load is known."""
    import_limit_kw: Floats | float | None = field(default=None, kw_only=True)
    export_limit_kw: Floats | float | None = field(default=None, kw_only=True)
    """Limits for this horizon, on top of the site's own."""
    markets: Markets = field(default_factory=dict, kw_only=True)
    """The prices behind `rates`, from which a day's rule sees the part of today that is gone.

    A rolling plan must give them, reaching back to local midnight at least.
    """

    @property
    def timeline(self) -> Timeline:
        return self.rates.timeline

    @property
    def battery(self) -> Battery:
        return self.site.require_battery()

    @property
    def is_open_ended(self) -> bool:
        """Whether this is a rolling plan with no charge target, so that its end never comes."""
        has_target = self.site.planning.target_from(self.timeline.time_at(1)) is not None
        return self.forecast is not None and not has_target

    @cached_property
    def limits(self) -> Limits:
        """The hard limits, which `check_schedule` holds every strategy to."""
        grid, power_kw = self.site.grid, self.battery.power_kw
        import_room = _tightest(grid.import_limit_kw, self.import_limit_kw) - self.load_kw
        export_room = _tightest(grid.export_limit_kw, self.export_limit_kw) + self.load_kw
        # np.clip takes three times as long, which counts in a fleet's plans.
        min_kw = -np.minimum(np.maximum(export_room, 0.0), power_kw)
        max_kw = np.minimum(np.maximum(import_room, 0.0), power_kw)
        if self.missing is not None:
            min_kw[self.missing] = max_kw[self.missing] = 0
        return Limits(min_kw, max_kw, excess_kw=np.maximum(-import_room, 0))

    @cached_property
    def envelope(self) -> Envelope:
        """The limits, narrowed by the duties that every schedule has. Never empty."""
        return find_envelope(
            self.battery, self.timeline.hours, self.limits, self.initial_soc, self.final_soc
        )

    def free_import_kw(self, grid_kw: Floats) -> Floats:
        """How high each interval's import may go without adding to `grid_kw`'s demand charges."""
        free_kw = np.full(self.timeline.count, np.inf)
        for charge in self.rates.demand:
            peak_kw = free_import_kw(charge, self.carry.actual, grid_kw)
            free_kw[charge.intervals] = np.minimum(free_kw[charge.intervals], peak_kw)
        return free_kw

    def fit(self, wanted_kw: Floats) -> Floats:
        """Follow `wanted_kw` as closely as the battery and the grid allow, wherever it ends."""
        return fit(self.envelope, wanted_kw, reach_final=False)

    def finish(self, wanted_kw: Floats) -> Floats:
        """Like `fit`, but end at `final_soc`, if possible without setting a new peak."""
        gentle_kw = None
        if self.rates.demand:
            grid_kw = self.load_kw + self.fit(wanted_kw)
            gentle_kw = self.free_import_kw(grid_kw) - self.load_kw
        return fit(self.envelope, wanted_kw, gentle_kw=gentle_kw)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A strategy's answer.

    The real load will differ from the plan's. Dispatch then leaves `battery_kw` as far as it
    must to keep the grid flow between `grid_floor_kw` and `grid_cap_kw`.
    """

    battery_kw: Floats
    grid_floor_kw: Floats | float = -np.inf
    grid_cap_kw: Floats | float = np.inf
    solver: str | None = None
    notes: tuple[str, ...] = ()
    ends_freely: bool = field(default=False, kw_only=True)
    """Where the problem `is_open_ended`, the plan is not made to reach `final_soc`."""


def _tightest(site_kw: float | None, extra_kw: Floats | float | None) -> Floats | float:
    limit_kw = np.inf if site_kw is None else site_kw
    return limit_kw if extra_kw is None else np.minimum(limit_kw, extra_kw)
