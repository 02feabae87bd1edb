"""Everything a strategy is told, and what it answers."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stowatt.base.timeline import Bools, Floats, Timeline
from stowatt.battery import Battery
from stowatt.costs import NO_CARRY, Carry
from stowatt.problem.coupled import Coupled
from stowatt.problem.envelope import Envelope, Limits, find_envelope, fit, under_coupled
from stowatt.problem.forecast import Forecast
from stowatt.problem.limits import power_limits
from stowatt.problem.storage import SLACK_KWH
from stowatt.site import Site
from stowatt.site.flows import curtailment
from stowatt.site.solar import Curtailment, output_kw
from stowatt.tariffs import Markets, Rates
from stowatt.tariffs.headroom import free_import_kw


@dataclass(frozen=True, eq=False)
class Problem:
    """One site over one horizon. Every array has a value for each interval of `timeline`."""

    site: Site
    rates: Rates
    load_kw: Floats
    """With the battery's standby. Never NaN: it reads 0 where `missing` is set."""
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
    pv_kw: Floats | None = field(default=None, kw_only=True)
    """The solar output that `load_kw` is net of; NaN where it is unknown."""
    delivered_today_kwh: float = field(default=0.0, kw_only=True)
    """From local midnight to the horizon's start, for a battery with a daily cycle limit."""
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    """Passed on to the schedule."""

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
        given_kw = self.import_limit_kw, self.export_limit_kw
        limits = power_limits(self.site, self.load_kw, self.pv_kw, *given_kw)
        if self.missing is not None:
            limits.min_kw[self.missing] = limits.max_kw[self.missing] = 0
        return limits

    @cached_property
    def coupled(self) -> Coupled | None:
        """Self-discharge, taper and cycle limit, if the battery has any. `fit` keeps to them."""
        if not (battery := self.battery).has_coupled_limits:
            return None
        return Coupled.of(battery, self.timeline, self.rates.zone, self.delivered_today_kwh)

    @property
    def waypoint(self) -> tuple[int, float] | None:
        """The interval before the last that is to end at the site's charge target, and that."""
        planning = self.site.planning
        if planning.target is None:
            return None
        index = planning.target_index(self.timeline)
        return (
            None
            if index is None or index == self.timeline.count - 1
            else (index, planning.target.soc)
        )

    @cached_property
    def envelope(self) -> Envelope:
        """The limits, narrowed by the duties that every schedule has. Never empty."""
        socs = self.initial_soc, self.final_soc, self.waypoint
        boxes = find_envelope(self.battery, self.timeline.hours, self.limits, *socs)
        return under_coupled(boxes, self.coupled)

    @property
    def solar_kw(self) -> Floats:
        """`pv_kw`, with the site's surplus standing in where that is unknown."""
        return output_kw(self.load_kw, self.pv_kw)

    @property
    def curtailment(self) -> Curtailment | None:
        """None unless solar is given up in some interval, at some power of the battery."""
        if self.site.pv is None:
            return None
        solar_kw = self.solar_kw if self.missing is None else self.solar_kw * ~self.missing
        rule = curtailment(self.site, self.rates, self.load_kw, solar_kw)
        lost_kw = rule.of_flow(self.load_kw + self.limits.min_kw)
        return rule if lost_kw.max() > SLACK_KWH else None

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
