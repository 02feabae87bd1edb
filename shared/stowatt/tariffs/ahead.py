"""Linear rates that stand in for a tariff in a rolling plan.

A plan of a day or two cannot see how the month and the year will end. So each rule becomes what a
further kW or kWh is expected to cost by then, which the compiled kernel can plan against.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stowatt.base.timeline import Bools, Floats
from stowatt.tariffs.demand import DemandCharge, day_names
from stowatt.tariffs.marginal import (
    Level,
    Prospect,
    fewest,
    later_charges,
    levels_of,
    months_remembered,
)
from stowatt.tariffs.rates import Rates
from stowatt.tariffs.settlement import Settlement
from stowatt.tariffs.usage import Tally, Usage

_MOST_LEVELS = 3

_LEAST_HOURS_FOR_A_PACE = 28 * 24
_WINTER_FACTOR = 2
"""The rest of a year may import this many times as fast as its beginning did."""


def rates_ahead(rates: Rates, usage: Usage, load_kw: Floats, power_kw: float) -> Rates:
    """`rates` itself if no rule reaches beyond the plan. `power_kw` is the battery's."""
    if not rates.standing:
        return rates
    remembers = months_remembered(rates.tariff) > 0
    if not (remembers or rates.settlements or any(not one.is_simple for one in rates.demand)):
        return rates
    buy, sell = rates.import_per_kwh.copy(), rates.export_per_kwh.copy()
    demand: list[DemandCharge] = []
    for charge in rates.demand:
        later: tuple[DemandCharge, ...] = ()
        if remembers and not charge.is_yearly:
            later = later_charges(rates.tariff, rates.zone, charge.key, charge.end_day)
        if charge.is_simple and not later:
            demand.append(charge)
            continue
        hours = rates.timeline.hours
        resting = _after(charge, usage, load_kw, hours)
        least = _after(charge, usage, load_kw - power_kw, hours) if charge.jumps else resting
        if charge.bands:
            known_hours = charge.year_so_far(resting.year_totals)[1]
            rate, price = charge.band_prices(resting, charge.year_hours / known_hours)
            charge = replace(charge, rate_per_kw=charge.rate_per_kw + rate)
            buy[charge.intervals] += price
        prospect = Prospect(*(_demand_kw(charge, one) for one in (usage, least, resting)))
        levels = levels_of(charge, later, usage.peaks_kw, prospect, max(float(load_kw.mean()), 0))
        demand += _caps(charge, usage, fewest(levels, _MOST_LEVELS))

    standing = dict(rates.standing)
    for month in rates.months:
        if settlement := standing[month.name].settlement:
            _discount_surplus(settlement, usage, buy[month.span], sell[month.span])
            standing[month.name] = replace(standing[month.name], settlement=None)
    return replace(
        rates,
        import_per_kwh=buy,
        export_per_kwh=sell,
        demand=tuple(demand),
        standing=standing,
        billed=rates,
    )


def _after(charge: DemandCharge, usage: Usage, grid_kw: Floats, hours: float) -> Tally:
    tally = Tally.of(usage)
    charge.record(tally, grid_kw, hours)
    return tally


def _demand_kw(charge: DemandCharge, usage: Usage | Tally) -> float:
    """Top days that are still to come count as zero, since that much of the demand is certain."""
    if charge.top_days > 1:
        return sum(usage.top_days_kw.get(charge.key, {}).values()) / charge.top_days
    return usage.peaks_kw.get(charge.key, 0.0)


def _caps(charge: DemandCharge, usage: Usage, levels: list[Level]) -> Iterator[DemandCharge]:
    """A plain charge for each level, and for each of the top days' candidates."""
    every = np.ones(len(charge.intervals), np.bool_)
    if charge.top_days == 1 or charge.windows is None:
        for level in levels:
            yield from plain_charges(charge, every, level)
        return
    top_kw, days = usage.top_days_kw.get(charge.key, {}), np.unique(charge.windows.day)
    highest = np.zeros(charge.top_days)
    highest[: len(top_kw)] = sorted(top_kw.values(), reverse=True)[: charge.top_days]
    higher_kw, days_left = np.cumsum(highest) - highest, np.arange(charge.top_days, 0, -1)
    for kw, rate in levels[:2]:
        # The peak to which every lower day could rise before the mean passes the level.
        fair_kw = max(float(((kw * charge.top_days - higher_kw) / days_left).min()), 0.0)
        for day, name in zip(days.tolist(), day_names(days), strict=True):
            level = Level(max(fair_kw, top_kw.get(name, 0.0)), rate / charge.top_days)
            yield from plain_charges(charge, charge.windows.day == day, level)


def plain_charges(charge: DemandCharge, chosen: Bools, level: Level) -> Iterator[DemandCharge]:
    """Charges on the highest of the `chosen` among a charge's intervals, one for each weight."""
    factors = charge.windows.factor if charge.windows else np.ones(len(chosen))
    for factor in sorted(set(factors[chosen].tolist()) - {0.0}):
        yield DemandCharge(
            charge.key,
            level.rate_per_kw * factor,
            charge.intervals[chosen & (factors == factor)],
            end_day=charge.end_day,
            paid_kw=level.kw / factor,
        )


def _discount_surplus(settlement: Settlement, usage: Usage, buy: Floats, sell: Floats) -> None:
    """Exports count in full, unless the rest of the year cannot use up what they have earned."""
    totals = usage.year_totals
    kwh, hours = (totals.get(f"{settlement.year}/{name}", 0.0) for name in ("kwh", "hours"))
    if hours < _LEAST_HOURS_FOR_A_PACE:
        return
    to_come_kwh = _WINTER_FACTOR * kwh / hours * settlement.hours_left
    for netting in settlement.nettings:
        if totals.get(netting.key, 0.0) + to_come_kwh < 0:
            buy -= netting.refund_per_kwh
            sell -= netting.refund_per_kwh
    if settlement.credit and settlement.balance(totals) > to_come_kwh * buy.max():
        buy *= settlement.credit.paid_out_share
        sell *= settlement.credit.paid_out_share
