"""Hourly day-ahead prices for Austria and Germany, from aWATTar."""

import re
from collections.abc import AsyncIterator
from datetime import time
from typing import Annotated

from stowatt.base.series import PriceSeries
from stowatt.base.timeline import DAY
from stowatt_prices.feeds.areas import AWATTAR, zone_of
from stowatt_runtime.feeds import Feed, FeedError, Http, read_reply

_COUNTRY = re.compile(rb'"url":\s*"/(at|de)/')


class Awattar(Feed):
    rate_limit = (100, DAY)
    poll_seconds = 900
    published_at = time(14)

    area: Annotated[str, zone_of(AWATTAR)]

    def provider_url(self) -> str:
        return f"https://api.awattar.{self.area}"

    async def fetch(self, http: Http, start: int, end: int) -> AsyncIterator[PriceSeries]:
        body = await http.get("v1/marketdata", {"start": start * 1000, "end": end * 1000})
        # Only the host tells the countries apart, so a mirror may serve the wrong one.
        if (found := _COUNTRY.search(body)) and (country := found[1].decode()) != self.area:
            raise FeedError(f"the reply holds prices for {country!r}, not {self.area!r}")
        yield await read_reply(body)
