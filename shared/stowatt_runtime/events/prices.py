"""Market prices, on their way in and once they are clean."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from stowatt.base.errors import InputError
from stowatt.base.model import Currency, Model, Name
from stowatt.base.series import PriceSeries
from stowatt.base.timeline import to_datetime
from stowatt_runtime.events.base import Body, Event, Minutes, Time

PRICES_PER_RECORD = 5000

Source = Literal["fallback", "feed", "upload"]
"""Where prices came from. They never replace those of a source that is later in this list."""


class PriceInterval(Model):
    start: Time
    minutes: Minutes
    price_per_kwh: Annotated[float, Field(ge=-1e6, le=1e6)]

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        if self.start.second or self.start.microsecond:
            raise ValueError("start must be on a whole minute")
        return self


class PriceCurve(Body):
    """Prices for any intervals, in any order. Each replaces what was known for its time."""

    model_config = ConfigDict(extra="forbid")

    currency: Currency
    intervals: list[PriceInterval] = Field(min_length=1, max_length=PRICES_PER_RECORD)

    @model_validator(mode="after")
    def _check_overlaps(self) -> Self:
        self.series()
        return self

    def series(self) -> PriceSeries:
        rows = sorted(
            {(int(one.start.timestamp()), one.minutes, one.price_per_kwh) for one in self.intervals}
        )
        starts, minutes, values = zip(*rows, strict=True)
        return PriceSeries(np.array(starts), np.array(minutes), np.array(values), self.currency)


def price_intervals(prices: PriceSeries) -> list[PriceInterval]:
    columns = prices.starts.tolist(), prices.minutes.tolist(), prices.values.tolist()
    return [
        PriceInterval(start=to_datetime(start), minutes=minutes, price_per_kwh=price)
        for start, minutes, price in zip(*columns, strict=True)
    ]


class _MarketEvent(PriceCurve, Event):
    market: Name
    source: Source = "upload"
    withdrawn: bool = Field(default=False, exclude_if=lambda withdrawn: not withdrawn)
    """These prices no longer hold, and their times have none."""

    @property
    def key(self) -> str:
        return f"{self.tenant}/{self.market}"


class PriceUpload(_MarketEvent):
    """New or corrected prices for the prices service to take in."""

    model_config = ConfigDict(extra="forbid")
    topic = "price-uploads"

    confirms: bool = False
    """Only the source is thought to be new. If so, nothing is published."""

    @classmethod
    def split(cls, tenant: str, market: str, prices: PriceSeries, **fields: Any) -> Iterator[Self]:
        """A series of any length, as records that Kafka accepts."""
        if prices.currency is None:
            raise InputError(f"the prices for market {market} have no currency")
        currency, intervals = prices.currency, price_intervals(prices)
        for first in range(0, len(intervals), PRICES_PER_RECORD):
            part = intervals[first : first + PRICES_PER_RECORD]
            yield cls(tenant=tenant, market=market, currency=currency, intervals=part, **fields)


class Prices(_MarketEvent):
    """A stretch of a market's clean curve: sorted, without overlaps, in one currency."""

    model_config = ConfigDict(extra="ignore")
    topic = "prices"
    retention = "forever"

    revision: int
    """The market's. It rises whenever one of its prices is new or changed."""
