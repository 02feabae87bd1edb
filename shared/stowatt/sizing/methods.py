"""Run one of the three methods, and put its answer into words."""

from collections.abc import Callable, Iterator

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.series import Series
from stowatt.base.timeline import Floats, Timeline
from stowatt.economics.appraisal import FEWEST_DAYS, Appraisal, span_notes
from stowatt.problem.span import history_notes, usage_before
from stowatt.site import Site
from stowatt.sizing.assumptions import complete
from stowatt.sizing.closed_form import ClosedForm, variants
from stowatt.sizing.minimum_consumption import minimum_consumption
from stowatt.sizing.model import Candidate, Sensitivity, Sizing, SizingRequest
from stowatt.sizing.search import Size, rounded, search
from stowatt.sizing.simulated import Simulated
from stowatt.tariffs import Markets

_NONE = Size(0.0, 0.0)
_DEFAULT_REQUEST = SizingRequest()


class _Trials:
    """The appraisal of each size that has been tried on one site."""

    def __init__(self, site: Site, model: ClosedForm | Simulated) -> None:
        self._site, self._battery, self._model = site, site.require_battery(), model
        self.appraisals: dict[Size, Appraisal] = {}

    def npv(self, size: Size) -> float:
        if size not in self.appraisals:
            battery = self._battery.model_copy(update=size._asdict())
            sized = self._site.model_copy(update={"battery": battery})
            self.appraisals[size] = self._model.appraise(sized)
        return _candidate(size, self.appraisals[size]).npv

    def best(self, most: Size, progress: Callable[[float], None] = lambda _: None) -> Size:
        # Where power is free, a token price keeps it from growing past what is of use.
        token = 1e-4 * (self._battery.price_per_kwh or 1)
        found = search(lambda size: self.npv(size) - token * size.power_kw, most, progress)
        return found if self.npv(found) > 0 else _NONE


def size(
    site: Site,
    markets: Markets,
    load: Series,
    timeline: Timeline,
    request: SizingRequest = _DEFAULT_REQUEST,
    progress: Callable[[float], None] = lambda share_done: None,
) -> Sizing:
    """The size with the highest NPV, which is also the one with the least life-cycle cost.

    The site's battery section, if it has one, gives everything but the size.
    """
    site, assumptions = complete(site)
    rates, load_kw = site.rates_on(timeline, markets), load.on(timeline)
    missing = int(np.isnan(load_kw).sum())
    days = (timeline.count - missing) * timeline.hours / 24
    if days < FEWEST_DAYS:
        raise InputError("sizing needs at least a day of load")
    notes = [f"The load is missing in {missing:,} intervals, which are left out."] * bool(missing)
    most, sensitivity = _most(site, load_kw, request), []

    if request.method == "closed-form":
        model = ClosedForm(rates, load_kw)
        trials = _Trials(site, model)
        best = trials.best(most)
        sensitivity = list(_sweep(site, model, most, progress))
        if rates.demand:
            notes.append("The closed form does not see demand charges; the search does.")
    else:
        trials = _Trials(site, Simulated(markets, load, timeline, request.foresight))
        if request.method == "search":
            best = trials.best(most, progress)
        else:
            best, day = minimum_consumption(site.require_battery(), rates, load_kw)
            best = Size(*map(min, best, most))
            notes.append(f"The day of least consumption is {day}.")
            trials.npv(best)
        seen = "perfect foresight; forecasts will save less"
        seen = seen if request.foresight == "perfect" else "forecasts"
        notes += history_notes(site, rates, usage_before(site, markets, load, timeline))
        if any(charge.remembers for charge in rates.demand):
            notes.append(
                "The yearly saving is the first year's. Later years look back on the peaks of "
                "the year before, and the NPV and paybacks count that."
            )
        notes.append(f"Savings are those of the {site.strategy.name} strategy with {seen}.")

    candidates = [_candidate(*trial) for trial in sorted(trials.appraisals.items())]
    economics = trials.appraisals.get(best)
    pays = best != _NONE and trials.npv(best) > 0
    progress(1.0)
    return Sizing(
        site=site.id,
        currency=site.tariff.currency,
        method=request.method,
        **best._asdict(),
        pays=pays,
        verdict=_verdict(site, best, economics, candidates),
        economics=economics,
        cost_without_battery=candidates[0].life_cycle_cost + candidates[0].npv,
        candidates=tuple(candidates),
        sensitivity=tuple(sensitivity),
        assumptions=tuple(assumptions),
        notes=(
            *notes,
            *_limit_notes(site, best, most),
            *(economics.notes if economics else span_notes(days)),
        ),
    )


def _most(site: Site, load_kw: Floats, request: SizingRequest) -> Size:
    highest_kw = max(float(np.nanmax(np.abs(load_kw))), site.grid.import_limit_kw or 0)
    power_kw = request.max_power_kw or rounded(highest_kw)
    if not power_kw:
        raise InputError("the load is zero throughout; give a highest power to search up to")
    return Size(request.max_capacity_kwh or 8 * power_kw, power_kw)


def _candidate(size: Size, appraisal: Appraisal) -> Candidate:
    figures = {name: getattr(appraisal, name, None) for name in Candidate.model_fields}
    figures["life_cycle_cost"] = appraisal.life_cycle_cost and appraisal.life_cycle_cost.total
    return Candidate.model_validate(figures | size._asdict())


def _sweep(
    site: Site, model: ClosedForm, most: Size, progress: Callable[[float], None]
) -> Iterator[Sensitivity]:
    cases = list(variants(site))
    for done, (parameter, value, variant) in enumerate(cases):
        progress(done / len(cases))
        trials = _Trials(variant, model)
        best = trials.best(most)
        npv = 0.0 if best == _NONE else trials.npv(best)
        yield Sensitivity(parameter=parameter, value=value, **best._asdict(), npv=npv)


def _verdict(
    site: Site, best: Size, economics: Appraisal | None, candidates: list[Candidate]
) -> str:
    currency = site.tariff.currency
    if economics and economics.npv is not None:
        name = f"A battery of {best.capacity_kwh:,g} kWh and {best.power_kw:,g} kW"
        outcome = "pays: it gains" if economics.npv > 0 else "does not pay: it loses"
        amount = f"{abs(economics.npv):,.0f} {currency}"
        return f"{name} {outcome} {amount} over {economics.years:g} years, in today's money."
    price = max(candidate.break_even_price_per_kwh or 0 for candidate in candidates)
    actual = site.require_battery().price_per_kwh or 0
    if not 0 < price < actual:
        return "No battery pays here."
    return (
        f"No battery pays here at {actual:,.0f} {currency}/kWh. "
        f"One would pay below {price:,.0f} {currency}/kWh."
    )


def _limit_notes(site: Site, best: Size, most: Size) -> Iterator[str]:
    battery = site.require_battery()
    if best.capacity_kwh >= most.capacity_kwh or best.power_kw >= most.power_kw:
        yield (
            f"The size is at the limit of {most.capacity_kwh:,g} kWh or {most.power_kw:,g} kW; "
            "a larger battery may pay more."
        )
    if best != _NONE and not battery.pcs_price_per_kw + battery.bop_price_per_kw:
        yield "Power costs nothing here, because the battery has no pcs_price_per_kw."
