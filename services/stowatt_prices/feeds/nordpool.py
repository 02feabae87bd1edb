"""Day-ahead prices from Nord Pool's data portal, which gives one day for each request."""

from collections.abc import AsyncIterator
from contextlib import suppress
from datetime import timedelta
from typing import Annotated, Literal

from stowatt.base.series import PriceSeries
from stowatt.base.timeline import local_date
from stowatt.readers import NoDataError
from stowatt_prices.feeds.areas import NORD_POOL, zone_of
from stowatt_runtime.feeds import Feed, Http, read_reply


class NordPool(Feed):
    area: Annotated[str, zone_of(NORD_POOL)]
    currency: Literal["EUR", "DKK", "NOK", "PLN", "RON", "SEK"] = "EUR"

    def provider_url(self) -> str:
        return "https://dataportal-api.nordpoolgroup.com"

    def priced_in(self) -> str:
        return self.currency

    async def fetch(self, http: Http, start: int, end: int) -> AsyncIterator[PriceSeries]:
        query = {"market": "DayAhead", "deliveryArea": self.area, "currency": self.currency}
        # Newest first, so that a failure in the past cannot hold up tomorrow's prices.
        day = local_date(end - 1, self.timezone)
        while day >= local_date(start, self.timezone):
            with suppress(NoDataError):
                body = await http.get("api/DayAheadPrices", {"date": day.isoformat(), **query})
                yield await read_reply(body, column=self.area)
            day -= timedelta(days=1)
