"""Run one of the three methods of sizing."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from datetime import date

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.frames import Frame
from stowatt.base.series import Series, pv_on
from stowatt.base.timeline import Floats, Timeline
from stowatt.economics.appraisal import FEWEST_DAYS
from stowatt.economics.caveats import default_price_notes, season_notes, span_notes
from stowatt.problem.inputs import Prices, study_inputs
from stowatt.problem.span import history_notes, usage_before
from stowatt.site import Site
from stowatt.site.flows import solar_notes, surplus_notes
from stowatt.sizing.assumptions import complete
from stowatt.sizing.closed_form import ClosedForm, variants
from stowatt.sizing.minimum_consumption import minimum_consumption
from stowatt.sizing.model import Sensitivity, Sizing, SizingRequest
from stowatt.sizing.paid_peaks import without_own_peaks, without_stated_peaks
from stowatt.sizing.search import Size, rounded
from stowatt.sizing.shortlist import pair_count, shortlist
from stowatt.sizing.simulated import Simulated
from stowatt.sizing.trials import NO_BATTERY, Trials
from stowatt.sizing.verdict import closed_form_notes, limit_notes, verdict
from stowatt.tariffs import Rates

_DEFAULT_REQUEST = SizingRequest()
_SEARCH_SHARE = 0.2
"""Of the time, where backtests follow the search."""
_WORTH_A_PROCESS_INTERVALS = 4000

Progress = Callable[[float], None]


def size(
    site: Site,
    markets: Prices,
    load: Series | Frame,
    timeline: Timeline | None = None,
    request: SizingRequest = _DEFAULT_REQUEST,
    progress: Callable[[float], None] = lambda share_done: None,
    *,
    start: date | None = None,
    end: date | None = None,
    pv: Series | Frame | None = None,
    executor: Executor | None = None,
) -> Sizing:
    """The size with the highest NPV on forecasts, and what perfect foresight would make of it.

    The site's battery section, if it has one, gives everything but the size. With a pool of
    processes as `executor`, two backtests run at once; the answer is the same.
    """
    markets, load, timeline = study_inputs(
        site, markets, load, timeline, start=start, end=end, pv=pv
    )
    is_price_assumed = site.battery is None or site.battery.price_per_kwh is None
    stated_peaks = site.tariff.earlier_peaks
    site, assumptions = complete(without_stated_peaks(site, timeline))
    rates, load_kw = site.rates_on(timeline, markets), load.on(timeline)
    missing = int(np.isnan(load_kw).sum())
    days = (timeline.count - missing) * timeline.hours / 24
    if days < FEWEST_DAYS:
        raise InputError("sizing needs at least a day of load")
    warnings = [*span_notes(days), *default_price_notes(site, assumed=is_price_assumed)]
    if missing:
        warnings.append(f"The load is missing in {missing:,} intervals, which are left out.")
    most, notes, sensitivity, bounds = _most(site, load_kw, request), [], [], None

    if request.method == "closed-form":
        terms = site.economics.model_copy(update={"savings_fade": False})
        site, model = site.model_copy(update={"economics": terms}), ClosedForm(rates, load_kw)
        trials = Trials(site, model.appraise)
        best = trials.search(most)
        sensitivity = list(_sweep(site, model, most, progress))
        warnings += closed_form_notes(site, rates)
    else:
        simulated = Simulated(markets, load, timeline)
        trials = perfect = Trials(site, simulated.with_perfect_foresight)
        if request.foresight == "forecast":
            trials, bounds = Trials(site, simulated.on_forecasts), perfect
            notes.append(f"Savings are those of the {site.strategy.name} strategy with forecasts.")
        else:
            warnings.append(
                f"Savings are those of the {site.strategy.name} strategy with perfect foresight; "
                "forecasts will save less."
            )
        if request.method == "minimum-consumption":
            best, day = minimum_consumption(site.require_battery(), rates, load_kw)
            best = Size(*map(min, best, most))
            notes.append(f"The day of least consumption is {day}.")
            simulated.progress = progress
            perfect.appraisal(best)
            trials.appraisal(best)
        elif bounds:
            best = _search_on_forecasts(simulated, bounds, trials, most, rates, progress, executor)
        else:
            best = trials.search(most, progress)
        warnings += solar_notes(site, load_kw, pv_on(load, timeline))
        warnings += [*surplus_notes(site, load_kw), *season_notes(rates)]
        before = usage_before(site, markets, load, timeline)
        kept = without_own_peaks(before, rates)
        warnings += history_notes(site, rates, kept)
        if kept != before or site.tariff.earlier_peaks != stated_peaks:
            notes.append(
                "Peaks that these dates' month or year had already paid for are left out, "
                "since the battery will be there for all of a year's peaks."
            )
        if any(charge.remembers for charge in rates.demand):
            notes.append(
                "The yearly saving is the first year's. Later years look back on the peaks of "
                "the year before, and the NPV and paybacks count that."
            )

    candidates, economics = trials.candidates, trials.tried.get(best)
    warnings += [*site.tariff.warnings, *limit_notes(site, best, most)]
    warnings = list(dict.fromkeys([*warnings, *(economics.notes if economics else ())]))
    progress(1.0)
    return Sizing(
        site=site.id,
        currency=site.tariff.currency,
        method=request.method,
        foresight="forecast" if bounds else "perfect",
        **best._asdict(),
        pays=best != NO_BATTERY and trials.npv(best) > 0,
        verdict=verdict(site, best, economics, candidates),
        economics=economics,
        perfect_economics=bounds.tried.get(best) if bounds else None,
        cost_without_battery=candidates[0].life_cycle_cost + candidates[0].npv,
        candidates=candidates,
        perfect_candidates=bounds.candidates if bounds else (),
        sensitivity=tuple(sensitivity),
        assumptions=tuple(assumptions),
        warnings=tuple(warnings),
        notes=(*notes, *warnings),
    )


def _search_on_forecasts(
    simulated: Simulated,
    perfect: Trials,
    real: Trials,
    most: Size,
    rates: Rates,
    progress: Progress,
    executor: Executor | None,
) -> Size:
    perfect.search(most, lambda share: progress(share * _SEARCH_SHARE), roughly=True)
    pairs = pair_count(rates)
    executor = executor if rates.timeline.count >= _WORTH_A_PROCESS_INTERVALS else None
    each = (1 - _SEARCH_SHARE) / (2 * pairs)

    def report(share: float) -> None:
        progress(_SEARCH_SHARE + each * (len(real.tried) + share * (2 if executor else 1)))

    simulated.progress = report
    for sizes in shortlist(perfect, real, most, pairs):
        real.try_all(sizes, executor)
    return real.best


def _most(site: Site, load_kw: Floats, request: SizingRequest) -> Size:
    highest_kw = max(float(np.nanmax(np.abs(load_kw))), site.grid.import_limit_kw or 0)
    power_kw = request.max_power_kw or rounded(highest_kw)
    if not power_kw:
        raise InputError("the load is zero throughout; give a highest power to search up to")
    return Size(request.max_capacity_kwh or 8 * power_kw, power_kw)


def _sweep(site: Site, model: ClosedForm, most: Size, progress: Progress) -> Iterator[Sensitivity]:
    cases = list(variants(site))
    for done, (parameter, value, variant) in enumerate(cases):
        progress(done / len(cases))
        trials = Trials(variant, model.appraise)
        best = trials.search(most)
        npv = 0.0 if best == NO_BATTERY else trials.npv(best)
        yield Sensitivity(parameter=parameter, value=value, **best._asdict(), npv=npv)
