"""Run several strategies on the same files and measure them side by side."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any, get_args

import numpy as np
from pydantic import AwareDatetime

from stowatt.ageing import faded
from stowatt.backtest.foresight import Foresight
from stowatt.backtest.loop import Run, simulate
from stowatt.base.errors import InputError
from stowatt.base.frames import Frame, Tabular
from stowatt.base.model import Model
from stowatt.base.plugins import PluginChoice
from stowatt.base.series import Series, pv_on
from stowatt.base.timeline import Bools, Timeline, local_date, midnight, to_datetime, to_text
from stowatt.costs import CostFigures
from stowatt.economics.appraisal import Appraisal, appraise
from stowatt.economics.caveats import season_notes
from stowatt.economics.peak_hours import peak_hours
from stowatt.economics.totals import Totals
from stowatt.planning import known_problem, solve
from stowatt.problem.inputs import Prices, study_inputs
from stowatt.problem.notes import target_notes
from stowatt.problem.span import carry_before, history_notes
from stowatt.site import Site
from stowatt.site.flows import solar_notes, surplus_notes
from stowatt.strategies import strategy_for
from stowatt.tariffs import Rates, Usage

_HALF_CENT = 0.005


class StrategyResult(CostFigures):
    name: str
    bill: float
    """The total cost without the wear."""
    share_of_perfect: float | None
    """Of `perfect_saving`; None if there is nothing to save."""
    cycles: float
    """The energy delivered, in cycles over the battery's whole range."""
    life_years: float | None
    payback_years: float | None
    peak_kw: float
    """The highest import."""
    peak_change_kw: float
    system_peak_change_kw: float | None
    """The mean change of the grid flow in the system's peak hours; None under a flat price."""
    final_soc: float
    stored_kwh: float = 0.0
    """What the battery still holds at the end. The saving gives it no value."""
    economics: Appraisal


class Comparison(Model):
    site: str
    currency: str
    foresight: Foresight
    start: AwareDatetime
    end: AwareDatetime
    minutes: int
    intervals: int
    missing_intervals: int
    """Without a load. The battery rests there and nothing is billed."""
    estimated_price_intervals: int
    baseline_peak_kw: float
    perfect_saving: float
    """What `optimal` saves with perfect foresight."""
    strategies: tuple[StrategyResult, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Backtest(Tabular):
    comparison: Comparison
    runs: tuple[Run, ...]
    """Every interval of each strategy, in the comparison's order."""

    def _table(self) -> list[dict[str, Any]]:
        site, currency = self.comparison.site, self.comparison.currency
        return [
            {"site": site, "name": result.name, "currency": currency}
            | result.model_dump(exclude={"economics"})
            for result in self.comparison.strategies
        ]


def compare(
    site: Site,
    markets: Prices,
    load: Series | Frame,
    timeline: Timeline | None = None,
    strategies: Sequence[str | PluginChoice] = (),
    foresight: Foresight = "forecast",
    progress: Callable[[float], None] = lambda share_done: None,
    *,
    start: date | None = None,
    end: date | None = None,
    pv: Series | Frame | None = None,
) -> Backtest:
    """Simulate each strategy, or the site's own. All are checked before the first one runs."""
    markets, load, timeline = study_inputs(
        site, markets, load, timeline, start=start, end=end, pv=pv
    )
    site.require_battery()
    if foresight not in get_args(Foresight):
        raise InputError(f"foresight must be 'forecast' or 'perfect'; not {foresight!r}")
    sites: list[Site] = []
    for choice in [strategies] if isinstance(strategies, str) else strategies or [site.strategy]:
        chosen = site.with_strategy(choice)
        strategy_for(chosen)
        if chosen not in sites:
            sites.append(chosen)
    if np.isnan(load.on(timeline)).all():
        raise InputError("the load covers no whole interval of the span")

    def report(runs_done: int, intervals_done: int) -> None:
        progress((runs_done + intervals_done / timeline.count) / len(sites))

    before = carry_before(site, markets, load, timeline)
    runs = tuple(
        simulate(chosen, markets, load, timeline, foresight, partial(report, index), before)
        for index, chosen in enumerate(sites)
    )
    optimal = site.with_strategy("optimal")
    if foresight == "perfect" and optimal in sites:
        perfect_saving = runs[sites.index(optimal)].saving
    else:
        perfect_saving = solve(known_problem(optimal, markets, load, timeline)).saving

    rates, missing = runs[0].rates, np.isnan(runs[0].load_kw)
    system_peak = peak_hours(rates) & ~missing
    results = tuple(_measure(run, perfect_saving, system_peak) for run in runs)
    comparison = Comparison(
        site=site.id,
        currency=site.tariff.currency,
        foresight=foresight,
        start=to_datetime(timeline.start),
        end=to_datetime(timeline.end),
        minutes=timeline.minutes,
        intervals=timeline.count,
        missing_intervals=int(missing.sum()),
        estimated_price_intervals=int(rates.estimated.sum()),
        baseline_peak_kw=results[0].peak_kw - results[0].peak_change_kw,
        perfect_saving=perfect_saving,
        strategies=results,
        notes=(
            *_gap_notes(timeline, missing, rates.estimated),
            *_part_month_notes(rates),
            *history_notes(site, rates, before.actual),
            *solar_notes(site, runs[0].load_kw, pv_on(load, timeline)),
            *surplus_notes(site, runs[0].load_kw),
            *season_notes(rates),
            *_paid_peak_notes(rates, before.actual),
            *_strategy_notes(runs, results),
        ),
    )
    progress(1.0)
    return Backtest(comparison, runs)


def _measure(run: Run, perfect_saving: float, system_peak: Bools) -> StrategyResult:
    battery = run.site.require_battery()
    economics = appraise(run.site, Totals.of(run, run.carry, run.rates, run.load_kw))
    delivered_kwh = float(np.maximum(-run.battery_kw, 0).sum()) * run.rates.timeline.hours
    peak_kw, baseline_peak_kw = (
        float(np.fmax(kw, 0).max()) for kw in (run.grid_kw, run.flows.baseline_kw)
    )
    return StrategyResult(
        name=run.site.strategy.name,
        **run.costs_by_name(),
        bill=run.total_cost - run.wear_cost,
        share_of_perfect=run.saving / perfect_saving if perfect_saving > _HALF_CENT else None,
        cycles=delivered_kwh / battery.delivered_per_cycle_kwh,
        life_years=economics.expected_life_years,
        payback_years=economics.payback_years,
        peak_kw=peak_kw,
        peak_change_kw=peak_kw - baseline_peak_kw,
        system_peak_change_kw=run.battery_kw[system_peak].mean() if system_peak.any() else None,
        final_soc=run.soc[-1],
        stored_kwh=run.soc[-1] * faded(battery, run.carry.ageing).capacity_kwh,
        economics=economics,
    )


def _gap_notes(timeline: Timeline, missing: Bools, estimated: Bools) -> Iterator[str]:
    for marked, what, remedy in (
        (missing, "The load is", "the battery rests there and they are left out of every cost"),
        (estimated, "Prices are", "estimates from nearby days stand in"),
    ):
        if marked.any():
            first = to_text(timeline.time_at(int(marked.argmax())))
            count = f"{marked.sum():,} of {timeline.count:,} intervals"
            yield f"{what} missing in {count}, the first at {first}; {remedy}."


def _part_month_notes(rates: Rates) -> Iterator[str]:
    edges = rates.timeline.start, rates.timeline.end
    cycle, days = rates.tariff.cycle, [local_date(time, rates.zone) for time in edges]
    if any(charge.is_yearly for charge in rates.demand):
        if edges != tuple(midnight(cycle.year_opening(day), rates.zone) for day in days):
            yield "The span holds part of a year, which pays a whole year's demand charge."
    elif rates.demand and edges != tuple(midnight(cycle.opening(day), rates.zone) for day in days):
        yield (
            "The span holds part of a month, which pays a whole month's demand charge. Plans on "
            "forecasts also prepare for the rest of it, so judge the saving on whole months."
        )


def _paid_peak_notes(rates: Rates, before: Usage) -> Iterator[str]:
    if any(one.with_stated(before.peaks_kw).get(one.key) for one in rates.demand):
        yield (
            "A peak from before the battery ran is already paid for, so the yearly figures and "
            "the payback miss some of the saving on peaks. Sizing leaves that peak out."
        )


def _run_notes(run: Run, result: StrategyResult) -> Iterator[str]:
    yield from target_notes(run.site, run.rates.timeline, run.soc)
    battery = run.site.require_battery()
    linear_wear_cost = result.cycles * battery.delivered_per_cycle_kwh * battery.wear_per_kwh
    if (
        abs(run.wear_cost - linear_wear_cost) > _HALF_CENT
        and (result.share_of_perfect or 0) > 1.001
    ):
        yield (
            "A share can pass 100%, because optimal plans with one wear price per kWh "
            f"and the costs here follow the {battery.ageing.name} model."
        )
    left_kwh = (run.soc[-1] - battery.initial_soc) * battery.capacity_kwh
    if abs(left_kwh * run.rates.import_per_kwh.mean()) > max(0.01 * abs(run.saving), _HALF_CENT):
        more, effect = ("more", "understated") if left_kwh > 0 else ("less", "overstated")
        yield f"The battery ends with {more} charge than it began with, so the saving is {effect}."


def _strategy_notes(runs: Sequence[Run], results: Sequence[StrategyResult]) -> Iterator[str]:
    """Each remark once, with the strategies that it concerns unless that is all of them."""
    concerned: dict[str, list[str]] = {}
    for run, result in zip(runs, results, strict=True):
        reasons = result.economics.reasons
        absent = (
            f"No {label}: {reasons[figure]}."
            for figure, label in (("expected_life_years", "life"), ("payback_years", "payback"))
            if figure in reasons
        )
        for note in (*_run_notes(run, result), *result.economics.notes, *absent):
            concerned.setdefault(note, []).append(result.name)
    for note, names in concerned.items():
        yield note if len(names) == len(results) else f"{note[:-1]} ({', '.join(names)})."
