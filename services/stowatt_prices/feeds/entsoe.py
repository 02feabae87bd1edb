"""Day-ahead prices from the ENTSO-E Transparency Platform (document type A44)."""

import re
from collections.abc import AsyncIterator
from contextlib import suppress
from itertools import count

from pydantic import field_validator

from stowatt.base.series import PriceSeries
from stowatt.base.timeline import to_datetime
from stowatt.readers import NoDataError
from stowatt_prices.feeds.areas import ENTSOE, provider_code
from stowatt_runtime.feeds import Feed, FeedError, Http, read_reply

SERIES_PER_PAGE = 100
_EIC = re.compile(r"\d\dY[0-9A-Z-]{13}")


class Entsoe(Feed):
    rate_limit = (300, 60)  # Reaching 400 earns a ban of ten minutes.
    token_parameter = "securityToken"

    area: str
    """A bidding zone, as in DE-LU, or its EIC."""

    @field_validator("area")
    @classmethod
    def _to_code(cls, name: str) -> str:
        return name if _EIC.fullmatch(name) else provider_code(ENTSOE, name)

    def provider_url(self) -> str:
        return "https://web-api.tp.entsoe.eu"

    async def fetch(self, http: Http, start: int, end: int) -> AsyncIterator[PriceSeries]:
        query = {
            "documentType": "A44",
            "contract_MarketAgreement.type": "A01",
            "in_Domain": self.area,
            "out_Domain": self.area,
            "periodStart": f"{to_datetime(start):%Y%m%d%H%M}",
            "periodEnd": f"{to_datetime(end):%Y%m%d%H%M}",
        }
        for offset in count(0, SERIES_PER_PAGE):
            try:
                body = await http.get("api", {**query, "offset": offset})
            except FeedError as error:
                # "No matching data" comes with HTTP 400 too. The reader tells it from a refusal.
                if error.status not in (400, 401) or b"<Acknowledgement_" not in error.body:
                    raise
                body = error.body
            with suppress(NoDataError):  # A page may hold only another auction's prices.
                yield await read_reply(body, column=self.area)
            if body.count(b"<TimeSeries>") < SERIES_PER_PAGE:
                return
