"""Fill in what sizing needs and the site leaves out, and say so."""

from math import ceil
from typing import Any

from stowatt.ageing.health import ASSUMED_CALENDAR_LIFE_YEARS
from stowatt.base.errors import InputError
from stowatt.battery import Battery
from stowatt.battery.presets import BATTERY_PRESETS
from stowatt.site import Site

DEFAULT_PRESET = "li-ion-2025"
DEFAULT_DISCOUNT_RATE = 0.05
"""The base case of Carpinelli (2014)."""

# The means of the European Central Bank's daily reference rates in 2025.
_PER_EURO = {
    "AUD": 1.752, "BRL": 6.307, "CAD": 1.579, "CHF": 0.937, "CNY": 8.119, "CZK": 24.69,
    "DKK": 7.463, "EUR": 1.0, "GBP": 0.8568, "HKD": 8.81, "HUF": 397.8, "IDR": 18620.0,
    "ILS": 3.893, "INR": 98.52, "ISK": 144.7, "JPY": 169.0, "KRW": 1605.0, "MXN": 21.67,
    "MYR": 4.834, "NOK": 11.72, "NZD": 1.942, "PHP": 64.98, "PLN": 4.24, "RON": 5.042,
    "SEK": 11.07, "SGD": 1.476, "THB": 37.12, "TRY": 44.82, "USD": 1.13, "ZAR": 20.18,
}  # fmt: skip


def complete(site: Site) -> tuple[Site, list[str]]:
    """The site with a priced battery of any size, a discount rate and a span of years."""
    preset = Battery(preset=DEFAULT_PRESET, capacity_kwh=1, power_kw=1)
    battery, said = site.battery, []
    changes: dict[str, Any] = {}
    if battery is None:
        battery = preset
        said.append(f"The site has no battery section, so it is the {DEFAULT_PRESET} preset.")
    if battery is preset or battery.price_per_kwh is None:
        prices, sentence = _preset_prices(site.tariff.currency, site.battery)
        changes |= prices
        said.append(sentence)
    if battery.wear_cost_per_kwh is None and battery.ageing_model.cycle_life(battery) is None:
        changes["cycle_life_by_depth"] = preset.cycle_life_by_depth
        ((depth, cycles),) = preset.cycle_life_by_depth
        said.append(f"No cycle life is given: {cycles:,.0f} at {depth:.0%}, as {DEFAULT_PRESET}.")
    if battery.calendar_life_years is None:
        life_years = changes["calendar_life_years"] = ASSUMED_CALENDAR_LIFE_YEARS
        said.append(f"No calendar life is given: {life_years:g} years are assumed.")
    battery = battery.model_copy(update=changes)
    battery.check_currency(site.tariff.currency)
    site, said_of_terms = with_terms(site.model_copy(update={"battery": battery}))
    return site, said + said_of_terms


def with_terms(site: Site) -> tuple[Site, list[str]]:
    """The site with a span of years and a discount rate."""
    terms, said = site.economics, []
    if terms.years is None:
        life_years = site.require_battery().calendar_life_years or ASSUMED_CALENDAR_LIFE_YEARS
        terms = terms.model_copy(update={"years": ceil(life_years)})
        said.append(f"No span of years is given: {terms.years} are assumed.")
    if terms.discount_rate is None:
        terms = terms.model_copy(update={"discount_rate": DEFAULT_DISCOUNT_RATE})
        said.append(f"No discount rate is given: {DEFAULT_DISCOUNT_RATE:.0%} is assumed.")
    return site.model_copy(update={"economics": terms}), said


def _preset_prices(currency: str, stated: Battery | None) -> tuple[dict[str, Any], str]:
    if currency not in _PER_EURO:
        raise InputError(
            f"there is no default battery price in {currency}; give the battery's price_per_kwh"
        )
    rate, euros = _PER_EURO[currency], BATTERY_PRESETS[DEFAULT_PRESET].prices
    prices = {"price_per_kwh": euros["price_per_kwh"] * rate}
    quote = f"{prices['price_per_kwh']:,.0f} {currency}/kWh"
    if not (stated and stated.pcs_price_per_kw):
        prices["pcs_price_per_kw"] = euros["pcs_price_per_kw"] * rate
        quote += f" and {prices['pcs_price_per_kw']:,.0f} {currency}/kW"
    if currency != "EUR":
        quote += f", at {rate:,g} {currency} to the euro (the mean of 2025)"
    sentence = f"No battery price is given: the {DEFAULT_PRESET} preset costs {quote}."
    return {**prices, "currency": currency}, sentence
