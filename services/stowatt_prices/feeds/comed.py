"""ComEd's real-time prices. Each is known only once its five minutes are over."""

from collections.abc import AsyncIterator
from contextlib import suppress
from datetime import datetime
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.series import PriceSeries
from stowatt.base.timeline import HOUR, local_date, midnight
from stowatt.readers import NoDataError
from stowatt_runtime.feeds import Feed, Http, read_reply

_STEP_SECONDS = 300
_PAGE_SECONDS = 7 * 24 * HOUR


class ComEd(Feed):
    timezone = ZoneInfo("America/Chicago")

    minutes: Literal[5, 60] = 5
    """60 gives each hour's mean, which is how ComEd bills."""

    def provider_url(self) -> str:
        return "https://hourlypricing.comed.com"

    def priced_in(self) -> str:
        return "USD"

    def due_until(self, now: float) -> int:
        seconds = self.minutes * 60
        return int((now - _STEP_SECONDS) // seconds * seconds)

    async def fetch(self, http: Http, start: int, end: int) -> AsyncIterator[PriceSeries]:
        while end > start:
            # Pages meet at midnight, because a local time can be ambiguous but midnight is not.
            day = local_date(end - _PAGE_SECONDS, self.timezone)
            first = max(start, midnight(day, self.timezone))
            # Stamps are ends, and both limits are included.
            span = {"datestart": self._stamp(first + _STEP_SECONDS), "dateend": self._stamp(end)}
            with suppress(NoDataError):
                body = await http.get("api", {"type": "5minutefeed", "format": "json", **span})
                prices = await read_reply(body, stamps="end")
                yield prices if self.minutes == 5 else _hourly(prices)
            end = first

    def _stamp(self, time: int) -> str:
        return f"{datetime.fromtimestamp(time, self.timezone):%Y%m%d%H%M}"


def _hourly(prices: PriceSeries) -> PriceSeries:
    """The mean of the prices that each finished hour has. ComEd leaves some out."""
    hours, index = np.unique(prices.starts // HOUR * HOUR, return_inverse=True)
    means = np.bincount(index, prices.values) / np.bincount(index)
    over = hours + HOUR <= prices.end
    return PriceSeries(hours[over], np.full(over.sum(), 60), means[over], prices.currency)
