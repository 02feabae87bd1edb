"""The section of a report that says what its figures rest on."""

from collections.abc import Iterable, Iterator, Sequence

from stowatt import Site
from stowatt.backtest.foresight import Foresight
from stowatt.base.timeline import local_date
from stowatt.tariffs.demand_terms import Demand
from stowatt_cli.inputs import Inputs
from stowatt_cli.report import rules
from stowatt_cli.report.page import Section, Table

_KNOWN = {
    "forecast": "on forecasts, knowing only what was known at each moment",
    "perfect": "with the load and prices known in advance",
}


def dates(inputs: Inputs) -> str:
    """The first local day and the last."""
    timeline, zone = inputs.timeline, inputs.site.zone
    first, last = (local_date(time, zone) for time in (timeline.start, timeline.end - 1))
    return f"{first.day} {first:%B %Y} to {last.day} {last:%B %Y}"


def section(site: Site, inputs: Inputs, foresight: Foresight, remarks: Sequence[str]) -> Section:
    """`site` has its assumptions filled in."""
    rows = [
        ("Dates", f"{dates(inputs)}, in {inputs.timeline.minutes}-minute steps ({site.timezone})"),
        *_tariff(site, inputs),
        *_battery(site),
        *_terms(site),
        ("How it is run", f"Under the {site.strategy.name} strategy, {_KNOWN[foresight]}"),
    ]
    table = Table(["", ""], rows, is_prose=True)
    return Section("What the figures rest on", table=table, remarks=[*remarks, *inputs.file_notes])


def _tariff(site: Site, inputs: Inputs) -> Iterator[tuple[str, str]]:
    tariff, currency = site.tariff, site.tariff.currency
    names = dict.fromkeys(one.name or "The site's own terms" for one in tariff.versions)
    yield "Tariff", ", then ".join(names)
    rates = site.rates_on(inputs.timeline, inputs.markets)
    following = f", following market {' and '.join(tariff.markets)}" * bool(tariff.markets)
    for label, prices, suffix in (
        ("Electricity bought", rates.import_per_kwh, following),
        ("Electricity sold", rates.export_per_kwh, ""),
    ):
        span = _span(prices.min(), prices.max())
        yield label, f"{span} {currency}/kWh{suffix}" if prices.any() else "No price"
    charges = [charge for version in tariff.versions for charge in version.all_demand_charges]
    yield from _listed("Charges on the peak", (_demand(site, charge) for charge in charges))
    terms = (term for version in tariff.versions for term in rules.other_terms(version))
    yield from _listed("Other terms", terms)
    if vat_rates := [version.vat_rate for version in tariff.versions if version.vat_rate]:
        shares = ", then ".join(dict.fromkeys(map(_percent, vat_rates)))
        included = "included in the bills and savings and in the prices per kWh"
        yield "VAT", f"{shares}, {included}; it comes on top of the charges above"


def _listed(label: str, items: Iterable[str]) -> Iterator[tuple[str, str]]:
    if text := "; ".join(dict.fromkeys(items)):
        yield label, text[0].upper() + text[1:]


def _demand(site: Site, charge: Demand) -> str:
    rates = [charge.rate_per_kw, *(tier.rate_per_kw for tier in charge.tiers)]
    unit, way = f"{site.tariff.currency}/kW", ""
    if charge.steps:
        rates, unit, way = [step.amount for step in charge.steps], site.tariff.currency, " in steps"
    if charge.by_usage_hours:
        rates, way = [band.rate_per_kw for band in charge.by_usage_hours], " by usage hours"
    minutes = site.tariff.window_minutes(charge, site.meter.interval_minutes)
    price = f"{_span(min(rates), max(rates))} {unit} a {charge.per}{way}"
    return f"{price}, {rules.how_measured(charge, minutes)} ({charge.name})"


def _battery(site: Site) -> Iterator[tuple[str, str]]:
    battery, currency = site.require_battery(), site.tariff.currency
    price = "Not given"
    if battery.price_per_kwh is not None:
        per_kw = battery.pcs_price_per_kw + battery.bop_price_per_kw
        price = (
            f"{_number(battery.price_per_kwh)} {currency}/kWh of capacity and "
            f"{_number(per_kw)} {currency}/kW of power"
        )
    yield "Battery price", price
    fixed = site.economics.installation_cost
    yield "Fixed installation cost", f"{_number(fixed)} {currency}" if fixed else "None is counted"
    cycles, years = battery.ageing_model.cycle_life(battery), battery.calendar_life_years
    lives = [f"{cycles:,.0f} cycles" if cycles else "", f"{years:g} years" if years else ""]
    yield "Rated life", " or ".join(filter(None, lives)) or "Not given"
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    used = battery.max_soc - battery.floor_soc
    yield "Efficiency", f"{round_trip:.0%} comes back out; {used:.0%} of the capacity is used"
    yield from _listed("Limits", rules.limits(site))


def _terms(site: Site) -> Iterator[tuple[str, str]]:
    terms = site.economics
    yield "Discount rate", f"{_percent(terms.discount_rate or 0)} a year, over {terms.years} years"
    for label, share, of_what in (
        ("Grant", terms.grant_fraction, "of the purchase"),
        ("Maintenance", terms.maintenance_fraction, "of the purchase, each year"),
        ("Change in prices", terms.escalation_rate, "a year"),
        ("Growth of the load", terms.load_growth_rate, "a year"),
    ):
        if share:
            yield label, f"{_percent(share)} {of_what}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"


def _span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(map(_number, (low, high))))


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
