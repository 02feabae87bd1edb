"""The two forecast modes: what each asks of the solver, and tells dispatch beside its answer."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from stowatt.base.timeline import Floats
from stowatt.problem import Problem, Proposal
from stowatt.problem.check import TOLERANCE
from stowatt.problem.envelope import Envelope
from stowatt.problem.peak_cap import fullest
from stowatt.problem.reach import reachable
from stowatt.solver import Solution
from stowatt.solver.kernel import Task
from stowatt.strategies.hedging.band import Band, following
from stowatt.strategies.hedging.marginal_value import Prospects, first_step_bounds
from stowatt.strategies.hedging.peaks import peak_targets, storage_of
from stowatt.strategies.hedging.reserves import Reserves


def forecast_mode(problem: Problem) -> "Deterministic | Hedged":
    band = Band.of(problem)
    return Hedged.of(problem, band) if band else Deterministic(problem, Task.of(problem))


class Deterministic(NamedTuple):
    """The load is known, or its forecast is taken at its word."""

    problem: Problem
    task: Task

    def as_problem(self) -> Problem:
        return self.problem

    def proposal(self, solution: Solution) -> Proposal:
        problem, (battery_kw, solver) = self.problem, solution
        peak_kw = problem.free_import_kw(problem.load_kw + battery_kw)
        if problem.forecast is None:
            return Proposal(battery_kw, grid_cap_kw=peak_kw, solver=solver)
        floor_kw, cap_kw = following(problem, battery_kw)
        return Proposal(battery_kw, floor_kw, np.minimum(cap_kw, peak_kw), solver)


class Hedged(NamedTuple):
    """The task is narrowed to the peak targets, the reserve and a first move."""

    problem: Problem
    task: Task
    band: Band
    peak_kw: Floats
    certain_kw: float
    first_room_kw: float
    first_bounds_kw: tuple[float, float] | None

    @classmethod
    def of(cls, problem: Problem, band: Band) -> "Hedged":
        """Set the peak targets, and choose the first move with the whole band in view.

        Only the first move is carried out before the next plan, so only it is worth that much care.
        """
        task, timeline = Task.of(problem), problem.timeline
        load_kw = task.load_kw
        open_end = problem.is_open_ended
        if task.demand is None:
            peak_kw, certain_kw = load_kw + np.inf, np.inf
            reserves = Reserves(np.zeros((1, timeline.count)), np.zeros(1), 0.0)
        else:
            peak_kw, certain_kw = peak_targets(problem, task, band, open_end=open_end)
            reserves = Reserves.of(task, band, peak_kw, problem.battery.discharge_kw)

        # Charging must not set a peak that rests on the forecast alone.
        room_kw, first_kw = peak_kw - load_kw, load_kw.item(0)
        room_kw[0] = first_room_kw = min(room_kw.item(0), max(certain_kw - first_kw, 0.0))
        first_bounds_kw = None
        if open_end and _has_marginal_value(problem, task):
            first_bounds_kw = _first_step_bounds(problem, task, band, room_kw, reserves)
            room_kw[0] = min(max(-first_kw, first_bounds_kw[0]), first_bounds_kw[1], first_room_kw)

        task = _narrowed(task, room_kw, reserves.kwh[0], first_is_fixed=bool(first_bounds_kw))
        return cls(problem, task, band, peak_kw, certain_kw, first_room_kw, first_bounds_kw)

    def as_problem(self) -> Problem:
        return _Narrowed.of(self.problem, self.task)

    def proposal(self, solution: Solution) -> Proposal:
        battery_kw, slack_kw = solution.battery_kw, TOLERANCE * self.problem.battery.power_kw
        grid_kw, first_kw = self.task.load_kw + battery_kw, battery_kw.item(0)
        floor_kw, cap_kw = following(self.problem, battery_kw)
        if self.first_bounds_kw and self.first_bounds_kw[1] <= first_kw + slack_kw:
            floor_kw[0] = -np.inf
        if self.first_bounds_kw and self.first_bounds_kw[0] >= first_kw - slack_kw:
            cap_kw[0] = np.inf
        if first_kw >= self.first_room_kw - slack_kw:
            # Only the target holds the battery back, so what a lower load leaves over is stored.
            held_kw = min(grid_kw[0], max(self.certain_kw, self.band.low_kw[0]))
            floor_kw[0] = max(floor_kw[0], held_kw)
        if first_kw > slack_kw:
            cap_kw[0] = min(cap_kw[0], max(self.certain_kw, grid_kw[0]))
        cap_kw = np.minimum(cap_kw, np.maximum(self.peak_kw, grid_kw))
        # A large battery may be unable to refill under its target, and sets no peak for that.
        return Proposal(battery_kw, floor_kw, cap_kw, solution.solver, ends_freely=True)


def _has_marginal_value(problem: Problem, task: Task) -> bool:
    """Whether convex prices per kWh and the caps say all that there is to say of a stored kWh."""
    return not (
        problem.rates.tiers
        or problem.missing is not None
        or np.count_nonzero(problem.limits.excess_kw)
        or np.count_nonzero(task.sell > task.buy)
        or task.curtailment
        or task.running_loss_kw
        or problem.battery.max_cycles_per_day
        or task.min_kwh[0] != task.min_kwh[-1]
        or task.max_kwh[0] != task.max_kwh[-1]
    )


def _first_step_bounds(
    problem: Problem, task: Task, band: Band, room_kw: Floats, reserves: Reserves
) -> tuple[float, float]:
    export_limit_kw = problem.site.grid.export_limit_kw
    ahead = Prospects(
        task.load_kw,
        band.low_kw,
        band.high_kw,
        task.buy,
        task.sell,
        np.minimum(task.max_kw, room_kw),
        np.inf if export_limit_kw is None else export_limit_kw,
        task.hours,
        task.wear_per_kwh,
    )
    return first_step_bounds(ahead, reserves, storage_of(task, problem.battery.power_kw))


def _narrowed(task: Task, room_kw: Floats, reserve_kwh: Floats, *, first_is_fixed: bool) -> Task:
    """Within the room and above the reserve, as far as its own bounds allow, and free of demand."""
    rest = (task.max_kwh, task.initial_kwh, task.charge_gain, task.discharge_gain)
    max_kw, most_kwh = fullest(room_kw, task.bounds())
    min_kwh = np.minimum(task.min_kwh + reserve_kwh, most_kwh)
    if first_is_fixed:
        min_kwh[0] = most_kwh[0]
    lowest, highest, _ = reachable((task.min_kw, max_kw, min_kwh, *rest))
    final_kwh = min(max(task.final_kwh, lowest), highest)
    return task._replace(max_kw=max_kw, min_kwh=min_kwh, final_kwh=final_kwh, demand=None)


@dataclass(frozen=True, eq=False)
class _Narrowed(Problem):
    """A problem whose envelope has taken the place of its demand charges."""

    narrowed: Envelope = field(kw_only=True)

    @classmethod
    def of(cls, problem: Problem, task: Task) -> "_Narrowed":
        bounds = {name: getattr(task, name) for name in ("max_kw", "min_kwh", "final_kwh")}
        rates, envelope = replace(problem.rates, demand=()), replace(problem.envelope, **bounds)
        ends = (problem.initial_soc, problem.final_soc)
        return cls(
            problem.site,
            rates,
            problem.load_kw,
            *ends,
            problem.carry,
            forecast=problem.forecast,
            narrowed=envelope,
            pv_kw=problem.pv_kw,
            delivered_today_kwh=problem.delivered_today_kwh,
        )

    @property
    def envelope(self) -> Envelope:
        return self.narrowed
