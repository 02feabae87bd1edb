"""Tariffs, their rates over a timeline, and bills."""

from stowatt.tariffs.billing import Bill, MonthBill, bill
from stowatt.tariffs.demand import DemandCharge
from stowatt.tariffs.energy import Markets
from stowatt.tariffs.lines import Line, add_lines
from stowatt.tariffs.model import Tariff
from stowatt.tariffs.rates import Rates, markets_for, rates_on
from stowatt.tariffs.sources import inline_files, preset_names
from stowatt.tariffs.terms import MarketPrice, Period
from stowatt.tariffs.usage import NO_USAGE, Usage

__all__ = [
    "NO_USAGE",
    "Bill",
    "DemandCharge",
    "Line",
    "MarketPrice",
    "Markets",
    "MonthBill",
    "Period",
    "Rates",
    "Tariff",
    "Usage",
    "add_lines",
    "bill",
    "inline_files",
    "markets_for",
    "preset_names",
    "rates_on",
]
