"""Notice prices that are too high to be per kWh, as when they are per MWh or in cents."""

import numpy as np

from stowatt.base.series import PriceSeries
from stowatt.base.timeline import DAY, to_text

_LASTING_EUROS = 3
"""Per kWh. Tariffs stay below this, and markets pass it only for hours."""
_SPIKE_EUROS = 20
"""Above the caps of the European, Australian and American wholesale markets."""
_FEWEST_FOR_A_DAY = 12

_CURRENCIES_BY_UNITS_PER_EURO = {
    1: "EUR USD GBP CHF CAD AUD NZD SGD BGN BAM AZN JOD KWD BHD OMR",
    4: "PLN RON ILS AED SAR QAR MYR PEN BRL GEL TND",
    10: "DKK SEK NOK CNY HKD MAD",
    25: "CZK MXN ZAR MDL TWD THB",
    60: "TRY UAH PHP EGP MKD UYU DOP",
    150: "JPY INR ISK RSD RUB KES ALL BDT",
    400: "HUF PKR LKR KZT AMD CRC",
    1500: "KRW CLP ARS NGN",
    5000: "COP",
    25_000: "IDR VND UZS",
}
"""Rough rates will do, since a wrong unit is wrong by a factor of 100 or 1,000."""
_UNITS_PER_EURO = {
    code: units for units, codes in _CURRENCIES_BY_UNITS_PER_EURO.items() for code in codes.split()
}


def doubt_prices(prices: PriceSeries) -> str | None:
    """A warning if one price is beyond any market's cap, or most of a UTC day's are very high."""
    units = _UNITS_PER_EURO.get(prices.currency or "", np.inf)
    euros = np.abs(prices.values) / units
    is_high = euros > _LASTING_EUROS
    if not is_high.any():
        return None
    _, day, count = np.unique(prices.starts // DAY, return_inverse=True, return_counts=True)
    lasts = (2 * np.bincount(day, is_high) > count) & (count >= _FEWEST_FOR_A_DAY)
    doubted = np.flatnonzero((euros > _SPIKE_EUROS) | (is_high & lasts[day]))
    if not len(doubted):
        return None
    first = doubted[0]
    subject = f"the price at {to_text(prices.starts[first])}"
    return _warning(subject, prices.values[first], prices.currency)


def doubt_rate(price_per_kwh: float, currency: str) -> str | None:
    """As `doubt_prices`, for a tariff's own price."""
    if abs(price_per_kwh) > _LASTING_EUROS * _UNITS_PER_EURO.get(currency, np.inf):
        return _warning("a price of the tariff", price_per_kwh, currency)
    return None


def _warning(subject: str, price: float, currency: str | None) -> str:
    return (
        f"{subject}, {price:g} {currency} per kWh, is implausible; "
        "check that it is not per MWh or in cents"
    )
