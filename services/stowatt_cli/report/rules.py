"""A tariff's rules and a battery's limits, in a customer's words."""

import calendar
from collections.abc import Iterator

from stowatt import Site
from stowatt.tariffs.demand_terms import Demand
from stowatt.tariffs.model import TariffVersion
from stowatt.tariffs.windows import Window

_ALWAYS = Window()


def how_measured(charge: Demand, minutes: int) -> str:
    """As in `on the highest 60 minutes, Jun Jul, weekdays, 16:00-21:00`."""
    peak = f"highest {minutes} minutes"
    if charge.top_days > 1:
        peak = f"mean of the {charge.top_days} highest days' {peak}"
    parts = [
        f"on the {peak}",
        " or ".join(filter(None, map(_times, charge.when))),
        *(f"{' or '.join(map(_times, w.when))} counted at {w.factor:.0%}" for w in charge.weights),
        f"at least {charge.minimum_kw:g} kW" * bool(charge.minimum_kw),
        f"averaged over {charge.mean_of_months} months" * (charge.mean_of_months > 1),
    ]
    return ", ".join(filter(None, parts))


def _times(window: Window) -> str:
    months = "/".join(calendar.month_abbr[month] for month in window.months)
    parts = [
        months * (len(window.months) < 12),
        "/".join(window.days) * (set(window.days) != set(_ALWAYS.days)),
        "on given dates" * window.is_dated,
        " and ".join(window.hours) * (window.hours != _ALWAYS.hours),
    ]
    return " ".join(filter(None, parts))


def other_terms(tariff: TariffVersion) -> Iterator[str]:
    for what, charge in (("fixed", tariff.fixed_charge), ("minimum", tariff.minimum_charge)):
        if charge:
            yield f"a {what} charge of {charge.amount:,.2f} {tariff.currency} a {charge.per}"
    if tariff.ratchet:
        yield f"a peak stays on the bill for {tariff.ratchet.lookback_months} months (a ratchet)"
    if any(period.tiers for period in tariff.periods):
        yield "the price per kWh changes with the month's use, and the first price is shown"
    if any(part.yearly_netting for part in tariff.all_parts):
        yield "a year's exports cancel its imports"
    if tariff.carry_credit:
        yield "credit for exports is carried to later months"


def limits(site: Site) -> Iterator[str]:
    battery, grid = site.require_battery(), site.grid
    for value, words in (
        (battery.reserve_soc, "{:.0%} is kept for outages"),
        (not battery.grid_charging, "it charges only from solar surplus"),
        (battery.max_cycles_per_day, "at most {:g} cycles a day"),
        (battery.charge_kw != battery.discharge_kw, "its power in and out differ"),
        (battery.charge_taper, "it charges more slowly near full"),
        (battery.standby_kw, "{:g} kW of standby"),
        (battery.running_loss_kw, "{:g} kW is lost while it runs"),
        (battery.self_discharge_per_day, "it loses {:.1%} of its charge a day"),
        (site.pv and site.pv.curtailable, "solar may be turned down"),
        (site.pv and site.pv.shared_inverter_kw, "it shares a {:g} kW inverter with solar"),
    ):
        if value:
            yield words.format(value)
    for flow, limit_kw in (("imports", grid.import_limit_kw), ("exports", grid.export_limit_kw)):
        if limit_kw is not None:
            yield f"{flow} up to {limit_kw:g} kW"
