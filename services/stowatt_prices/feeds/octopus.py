"""Half-hourly retail rates of Octopus Energy's Agile tariffs, for import or for export."""

import json
import re
from collections.abc import AsyncIterator
from datetime import time

from pydantic import field_validator

from stowatt.base.series import PriceSeries
from stowatt.base.timeline import to_text
from stowatt_runtime.feeds import Feed, Http, read_reply

RATES_PER_PAGE = 1500
_TARIFF = re.compile(r"E-1R-[A-Z0-9-]{1,60}-[A-HJ-NP]")


class Octopus(Feed):
    # Agile's day is the Central European one, 23:00 to 23:00 in Britain, and is out at 16:00 there.
    published_at = time(17)

    tariff: str
    """The tariff's code, which ends with the region's letter."""
    vat: bool = True

    @field_validator("tariff")
    @classmethod
    def _check_tariff(cls, code: str) -> str:
        if not _TARIFF.fullmatch(code.upper()):
            raise ValueError("must be a tariff code with its region, as in E-1R-AGILE-24-10-01-C")
        return code.upper()

    def provider_url(self) -> str:
        return "https://api.octopus.energy"

    def priced_in(self) -> str:
        return "GBP"

    async def fetch(self, http: Http, start: int, end: int) -> AsyncIterator[PriceSeries]:
        product = self.tariff.removeprefix("E-1R-").rpartition("-")[0]
        body = await http.get(
            f"v1/products/{product}/electricity-tariffs/{self.tariff}/standard-unit-rates/",
            {"period_from": to_text(start), "period_to": to_text(end), "page_size": RATES_PER_PAGE},
        )
        while True:
            yield await read_reply(body, column="value_inc_vat" if self.vat else "value_exc_vat")
            if not (link := json.loads(body).get("next")):
                return
            body = await http.get(link)
