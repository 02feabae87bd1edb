"""Day-ahead prices from Fraunhofer ISE's Energy-Charts."""

from collections.abc import AsyncIterator
from datetime import time
from typing import Annotated

from stowatt.base.series import PriceSeries
from stowatt.base.timeline import to_datetime
from stowatt.readers import AmbiguityError
from stowatt_prices.feeds.areas import ENERGY_CHARTS, zone_of
from stowatt_runtime.feeds import Feed, FeedError, Http, read_reply


class EnergyCharts(Feed):
    rate_limit = (2, 60)
    published_at = time(14)

    area: Annotated[str, zone_of(ENERGY_CHARTS)]

    def provider_url(self) -> str:
        return "https://api.energy-charts.info"

    async def fetch(self, http: Http, start: int, end: int) -> AsyncIterator[PriceSeries]:
        first, last = (f"{to_datetime(moment):%Y-%m-%dT%H:%MZ}" for moment in (start, end - 60))
        try:
            body = await http.get("price", {"bzn": self.area, "start": first, "end": last})
        except FeedError as error:
            if error.status == 404:  # Its way to say that it has no prices for that time.
                return
            raise
        try:
            yield await read_reply(body)
        except AmbiguityError:
            # It has been seen to state "No Unit". Its documentation fixes the unit.
            yield await read_reply(body, unit="EUR/MWh")
