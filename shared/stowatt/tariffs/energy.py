"""The price of a kWh in each interval, from a tariff's formulas, periods and parts."""

import math
from collections.abc import Mapping

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.series import PriceSeries
from stowatt.base.timeline import Bools, Floats, Ints, Timeline
from stowatt.tariffs.price_estimates import fill_prices
from stowatt.tariffs.prices import Priced
from stowatt.tariffs.terms import MarketPrice
from stowatt.tariffs.windows import NO_PERIOD, Called, Clock, Holidays

Markets = Mapping[str, PriceSeries]


class Pricer:
    """Turns formulas into prices on one timeline, and marks in `estimated` what it fills in."""

    def __init__(
        self, timeline: Timeline, currency: str, markets: Markets, estimated: Bools
    ) -> None:
        self._timeline, self._currency = timeline, currency
        self._markets, self._estimated = markets, estimated
        self._curves: dict[str, Floats] = {}

    def per_kwh(self, price: MarketPrice | None) -> Floats:
        if price is None:
            return np.zeros(self._timeline.count)
        if price.market is None:
            per_kwh = np.full(self._timeline.count, price.adder_per_kwh)
        else:
            curve, stated = self._curve(price.market), self._markets[price.market].currency
            expected = price.market_currency or self._currency
            if stated not in (None, expected):
                raise InputError(
                    f"the prices for market {price.market} are in {stated}, but the tariff "
                    f"expects {expected}; to convert, set market_currency and exchange_rate"
                )
            if price.factor == 1 and price.lacks_exchange_rate(self._currency):
                self._estimated[:] = True  # Only a site that was stored so gets this far.
            per_kwh = price.factor * (price.exchange_rate or 1.0) * curve + price.adder_per_kwh
        if price.zero_when_negative:
            per_kwh[self._curve(price.zero_when_negative) < 0] = 0.0
        return per_kwh

    def of_part(self, part: Priced, samples: Ints | None = None) -> tuple[Floats, Floats]:
        """Import and export prices. An interval that spans two periods pays each for its time."""
        if samples is None:
            imports = self.per_kwh(part.import_price)
            return imports, imports if part.is_netted else self.per_kwh(part.export_price)
        periods = np.bincount(samples.ravel() - NO_PERIOD).nonzero()[0] + NO_PERIOD
        applying = [part if i == NO_PERIOD else part.periods[i] for i in periods.tolist()]
        row, column = periods.searchsorted(samples), np.arange(samples.shape[1])

        def sampled(prices: list[MarketPrice | None]) -> Floats:
            if any(price and (price.market or price.zero_when_negative) for price in prices):
                rows = {price: self.per_kwh(price) for price in set(prices)}
                values = np.array([rows[price] for price in prices])[row, column]
            else:
                values = np.array([price.adder_per_kwh if price else 0.0 for price in prices])[row]
            return np.asarray(values.sum(axis=0) / len(values) if len(values) > 1 else values[0])

        imports = sampled([one.import_price or part.import_price for one in applying])
        if part.is_netted:
            return imports, imports
        if not any(one.export_price for one in applying if one is not part):
            return imports, self.per_kwh(part.export_price)
        return imports, sampled([one.export_price or part.export_price for one in applying])

    def _curve(self, market: str) -> Floats:
        if market not in self._curves:
            series = self._markets.get(market)
            if series is None or not len(series):
                raise InputError(f"there are no prices for market {market}")
            self._curves[market], absent = fill_prices(series, self._timeline)
            np.logical_or(self._estimated, absent, out=self._estimated)
        return self._curves[market]


def sample_periods(
    part: Priced, starts: Ints, seconds: int, holidays: Holidays | None, called: Called
) -> Ints:
    """The period of each interval (a column), in as many equal parts (rows) as its edges need.

    `starts` are on the wall clock.
    """
    table = part.timetable
    step = max(math.gcd(seconds, table.slot_seconds, int(np.gcd.reduce(starts))), 60)
    return table.period_at(
        Clock.at(starts + np.arange(0, seconds, step)[:, None], holidays), called
    )
