"""Lay a tariff's energy tiers, standing charges and yearly settlement over one billing month."""

import math
from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from stowatt.base.timeline import HOUR, Ints, local_date, midnight, next_day
from stowatt.tariffs.charges import EnergyStep, EnergyTiers, StandingCharges, TieredPeriod
from stowatt.tariffs.demand import DemandCharge
from stowatt.tariffs.demand_layout import ratchet_of
from stowatt.tariffs.demand_terms import FLAT_DEMAND
from stowatt.tariffs.layout import Term
from stowatt.tariffs.model import TariffVersion
from stowatt.tariffs.settlement import Credit, Netting, Settlement
from stowatt.tariffs.terms import Period


def energy_tiers(month: Term, period_index: Ints) -> EnergyTiers | None:
    seasons = {month.first_day.month, (month.end_day - timedelta(days=1)).month}
    periods = tuple(
        TieredPeriod(
            f"{month.name}/{index}",
            part.span.start + np.flatnonzero(period_index[part.span] == index),
            tuple(_energy_steps(month, period)),
        )
        for part in month.parts
        for index, period in enumerate(part.version.periods, part.stretch.first_period)
        if period.tiers and any(seasons & window.possible_months for window in period.when)
    )
    if not periods:
        return None
    demand = None
    if any(math.isfinite(step.above_kwh_per_kw) for one in periods for step in one.steps):
        every = np.arange(month.span.start, month.span.stop)
        demand = DemandCharge(f"{month.name}/", 0.0, every, (), ratchet_of(month, FLAT_DEMAND))
    is_net = all(part.version.net_metering for part in month.parts)
    return EnergyTiers(month.name, month.span, periods, demand, is_net)


def _energy_steps(month: Term, period: Period) -> Iterator[EnergyStep]:
    price = period.import_price.adder_per_kwh if period.import_price else 0.0
    for tier in period.tiers:
        kwh, daily, per_kw, per_kw_daily = (math.inf if x is None else x for x in tier.limits)
        yield EnergyStep(
            min(kwh, daily * month.days),
            min(per_kw, per_kw_daily * month.days),
            (tier.price_per_kwh - price) * (1 + month.vat_rate),
        )
        price = tier.price_per_kwh


def standing_charges(month: Term) -> StandingCharges:
    fixed_cost, minimum_cost, settled_in = 0.0, 0.0, None
    for part in month.parts:
        fixed, minimum = part.version.fixed_charge, part.version.minimum_charge
        if not (fixed or minimum):
            continue
        days = _day_number(month, part.span.stop) - _day_number(month, part.span.start)
        if fixed:
            fixed_cost += days * fixed.per_day(month.days)
        if minimum:
            minimum_cost += days * minimum.per_day(month.days)
            settled_in = (
                month.layout.year(month.first_day) if minimum.per == "year" else month
            ).name
    gross, vat_rate = 1 + month.vat_rate, month.vat_rate
    return StandingCharges(
        fixed_cost * gross, minimum_cost * gross, settled_in, vat_rate, _settlement(month)
    )


def _day_number(month: Term, index: int) -> float:
    """Days from the month's start to an interval's, each counting 1 however long it is."""
    time, zone = month.layout.timeline.time_at(index), month.layout.zone
    day = local_date(time, zone)
    opening, closing = midnight(day, zone), midnight(next_day(day), zone)
    return (day - month.first_day).days + (time - opening) / (closing - opening)


def _settlement(month: Term) -> Settlement | None:
    carried = month.parts[-1].version.carry_credit
    names = {name: None for part in month.parts for name in _netted(part.version)}
    if not (carried or names):
        return None
    layout, credit = month.layout, None
    year = layout.year(month.first_day)
    if carried:
        goes_on = layout.month(month.end_day).parts[-1].version.carry_credit
        is_last = month.end == year.end or not goes_on
        credit = Credit(carried.paid_out_share, is_last and layout.timeline.end >= month.end)
    hours_left = (year.end - layout.timeline.time_at(month.span.start)) / HOUR
    nettings = tuple(_netting(month, year, name) for name in names)
    return Settlement(year.name, month.name, hours_left, month.vat_rate, nettings, credit)


def _netted(version: TariffVersion) -> dict[str, tuple[float, float]]:
    """The import and the surplus price of each part that is netted over the year."""
    return {
        name: (part.import_price.adder_per_kwh, part.yearly_netting.surplus_price)
        for name, part in (("", version), *((part.name, part) for part in version.parts))
        if part.yearly_netting
    }


def _netting(month: Term, year: Term, name: str) -> Netting:
    """Where the prices change within the year, a surplus is settled at their mean over its days."""
    parts = [part for part in year.parts if name in _netted(part.version)]
    prices = [_netted(part.version)[name] for part in parts]
    price, surplus = np.average(prices, axis=0, weights=[part.days for part in parts]).tolist()
    spans = (part.span for part in month.parts if name in _netted(part.version))
    intervals = np.concatenate([np.arange(span.start, span.stop) for span in spans])
    return Netting(f"{year.name}/net/{name}", intervals, price * (1 + year.vat_rate), surplus)
