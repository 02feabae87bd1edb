"""Project what a battery has saved so far over its life."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stowatt.ageing import END_OF_LIFE_FADE, expected_life_years, state_of_health
from stowatt.ageing.health import ASSUMED_CALENDAR_LIFE_YEARS
from stowatt.base.model import Model
from stowatt.base.timeline import Floats
from stowatt.battery import Battery
from stowatt.economics.cash_flow import internal_rate_of_return, payback_years, present_value
from stowatt.economics.caveats import span_notes
from stowatt.economics.life_cycle import LifeCycle, LifeCycleCost, growth, life_cycle
from stowatt.economics.projection import CashFlowYear, WhatIf, capacity_left, cash_flow, what_ifs
from stowatt.economics.totals import Totals
from stowatt.site import Site
from stowatt.site.economics import MOST_YEARS, Economics


class Appraisal(Model):
    """A figure that cannot be given is None, and `reasons` says why under its name."""

    currency: str
    days: float
    """The time that the projection rests on."""
    capital_cost: float | None = None
    """Storage, PCS, BOP and installation."""
    investment: float | None = None
    """The capital cost less the grant."""
    yearly_bill_saving: float | None = None
    yearly_wear_cost: float | None = None
    state_of_health: float | None = None
    expected_life_years: float | None = None
    break_even_wear_share: float | None = None
    """The share of its price at which the battery's wear would just equal its bill saving."""
    payback_years: float | None = None
    discounted_payback_years: float | None = None
    """Rounded up, this is equation 9 of Telaretti (2015). Neither payback counts replacements."""
    years: float | None = None
    """The span of the figures below."""
    irr: float | None = None
    npv: float | None = None
    life_cycle_cost: LifeCycleCost | None = None
    break_even_price_per_kwh: float | None = None
    """The storage price at which the NPV is zero, if the battery is run the same way."""
    cash_flow: tuple[CashFlowYear, ...] = ()
    what_ifs: tuple[WhatIf, ...] = ()
    """These two are empty where the IRR has too little to rest on; the second needs a rate."""
    reasons: dict[str, str] = {}
    notes: tuple[str, ...] = ()


FEWEST_DAYS = 22.9 / 24
"""Nothing is projected from less than a day, which may have 23 hours."""
_FEWEST_PAYBACK_DAYS = 6 + FEWEST_DAYS
"""A payback needs the working days and the weekend."""
_LONGEST_YEARS = 30
"""No battery is planned for longer, so a life or a payback beyond it says nothing."""

_NO_BATTERY = "the site has no battery"
_NO_DAYS = "less than a day has been accounted for"
_NO_PRICE = "the battery has no price_per_kwh"
_NO_RATE = "the site has no economics.discount_rate"
_NO_LIFE = "the battery has no cycle_life or calendar_life_years, or has not been used"
_NO_SPAN = "the battery's life is unknown and the site has no economics.years"
_NO_WEEK = "less than a week has been accounted for"


class _Sheet:
    """Collects the figures, and for each absent one the first reason that was given."""

    def __init__(self) -> None:
        self.figures: dict[str, Any] = {}
        self.reasons: dict[str, str] = {}

    def put(self, name: str, value: Any, otherwise: str) -> None:
        if value is None:
            self.lack(otherwise, name)
        else:
            self.figures[name] = value

    def lack(self, reason: str, *names: str) -> None:
        """Explain the named figures, or all that are still absent."""
        for name in names or Appraisal.model_fields:
            if name not in self.figures and Appraisal.model_fields[name].default is None:
                self.reasons.setdefault(name, reason)


def appraise(site: Site, totals: Totals, savings: Floats | None = None) -> Appraisal:
    """Every year is taken to be like the days in `totals`.

    Where later years are known to differ, `savings` has each year's bill saving at the first
    year's prices; its last value holds from then on.
    """
    sheet, notes = _Sheet(), []
    if site.battery is None:
        sheet.lack(_NO_BATTERY)
    else:
        site.battery.check_currency(site.tariff.currency)
        _fill(sheet, site.battery, site.economics, totals, savings)
        notes = list(_notes(sheet.figures, site.battery, totals))
    return Appraisal(
        currency=site.tariff.currency,
        days=totals.days,
        **sheet.figures,
        reasons=sheet.reasons,
        notes=tuple(notes),
    )


def _fill(
    sheet: _Sheet, battery: Battery, terms: Economics, totals: Totals, savings: Floats | None
) -> None:
    capital = battery.capital_cost
    capital = None if capital is None else capital + terms.installation_cost
    investment = None if capital is None else capital * (1 - terms.grant_fraction)
    sheet.put("capital_cost", capital, _NO_PRICE)
    sheet.put("investment", investment, _NO_PRICE)
    health = state_of_health(totals.carry.ageing)
    sheet.put("state_of_health", health, "the battery has no cycle_life, or no history yet")
    if totals.days < FEWEST_DAYS:
        return sheet.lack(_NO_DAYS)

    life = _life_years(battery, totals)
    years = terms.years or (life and min(life, MOST_YEARS))
    saving, wear = totals.yearly_bill_saving, totals.yearly_wear_cost
    sheet.figures |= {"yearly_bill_saving": saving, "yearly_wear_cost": wear}
    sheet.put("expected_life_years", life, _NO_LIFE)
    sheet.put("years", years, _NO_SPAN)
    share = saving / wear if wear > 0 and saving >= 0 else None
    sheet.put("break_even_wear_share", share, "there is no wear cost, or no saving")
    if capital is None or investment is None:
        return sheet.lack(_NO_PRICE)

    savings = np.array([saving]) if savings is None else savings
    savings = np.pad(savings, (0, MOST_YEARS - len(savings)), mode="edge")
    if life and terms.savings_fade:
        savings = savings * capacity_left(life, MOST_YEARS) / _capacity_seen(totals)
    has_a_week, rate = totals.days >= _FEWEST_PAYBACK_DAYS, terms.discount_rate
    if has_a_week:
        _fill_paybacks(sheet, terms, investment, savings - terms.maintenance_fraction * capital)
    else:
        sheet.lack(_NO_WEEK, "payback_years", "discounted_payback_years", "irr")
    if not years:
        return sheet.lack(_NO_SPAN)

    def at_price(price_per_kwh: float | None) -> LifeCycle:
        priced = battery.model_copy(update={"price_per_kwh": price_per_kwh})
        return life_cycle(priced, terms, years, life, savings, totals.yearly_baseline_cost)

    cycle = at_price(battery.price_per_kwh)
    if has_a_week:
        irr = internal_rate_of_return(cycle.flows)
        sheet.put("irr", irr, "no discount rate brings the NPV to zero")
        sheet.figures["cash_flow"] = cash_flow(cycle, rate)
        sheet.figures["what_ifs"] = () if rate is None else what_ifs(cycle, rate)
    if rate is None:
        return sheet.lack(_NO_RATE)
    sheet.figures |= {"npv": present_value(cycle.flows, rate), "life_cycle_cost": cycle.cost(rate)}
    # The NPV is a straight line in the price.
    free = at_price(0).flows
    slope = present_value(free - at_price(1).flows, rate)
    price = present_value(free, rate) / slope if slope > 0 else None
    if price is not None and price < 0:
        return sheet.lack("it would not pay even if the storage were free")
    return sheet.put("break_even_price_per_kwh", price, "the grant covers any price")


def _fill_paybacks(sheet: _Sheet, terms: Economics, investment: float, net: Floats) -> None:
    years, rate = max(terms.years or 0, _LONGEST_YEARS), terms.discount_rate
    never = f"the saving does not repay the investment within {years} years"
    net = net[:years] * growth(terms.escalation_rate, years)
    sheet.put("payback_years", payback_years(investment, net), never)
    if rate is None:
        return sheet.lack(_NO_RATE, "discounted_payback_years")
    net /= growth(rate, years) * (1 + rate * terms.first_year_discounted)
    return sheet.put("discounted_payback_years", payback_years(investment, net), never)


def _capacity_seen(totals: Totals) -> float:
    """The mean share of the rated capacity with which the saving so far was made."""
    ageing = totals.carry.ageing
    if ageing is None:
        return 1.0
    midway = 1 - min(totals.days * 24 / max(ageing.hours, 1), 1) / 2
    return 1 - END_OF_LIFE_FADE * min(ageing.life_used * midway, 1)


def _life_years(battery: Battery, totals: Totals) -> float | None:
    """By the ageing model; failing that, until the wear cost has added up to the storage's."""
    life = expected_life_years(battery, totals.carry.ageing)
    if totals.carry.ageing is None and battery.storage_cost and totals.wear_cost > 0:
        return min(battery.storage_cost / totals.yearly_wear_cost, life or _LONGEST_YEARS)
    return life


def _notes(figures: dict[str, Any], battery: Battery, totals: Totals) -> Iterator[str]:
    life, payback = figures.get("expected_life_years"), figures.get("payback_years")
    if "yearly_bill_saving" in figures:
        yield from span_notes(totals.days)
    if life is None and "years" in figures:
        yield "The battery's life is unknown, so no replacement is counted."
    if life == ASSUMED_CALENDAR_LIFE_YEARS and battery.calendar_life_years is None:
        yield f"The battery states no calendar life, so it is taken to last {life:g} years."
    if life and life > 20 and battery.calendar_life_years is None:
        yield "A life above 20 years is unlikely; state the battery's calendar_life_years."
    if life and payback and payback > life:
        yield "The battery wears out before it has paid back."
