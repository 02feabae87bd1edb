"""How a study is asked for, and gathering what it needs from the tenant's state."""

from datetime import date
from typing import Annotated

import numpy as np
from fastapi import HTTPException
from pydantic import Discriminator, Field, Tag

from stowatt.base.errors import InputError
from stowatt.base.model import Model, Name
from stowatt.base.series import Series
from stowatt.base.timeline import DAY, midnight
from stowatt.forecast.load import HISTORY_DAYS
from stowatt.readers import ReadOptions
from stowatt.site import Site
from stowatt.sizing import SizingRequest
from stowatt_gateway.access import Tenant
from stowatt_gateway.jobs.studies import Contest, File, Study
from stowatt_gateway.jobs.uploads import Uploads
from stowatt_gateway.params import Day
from stowatt_runtime.history.intervals import first_held, read_past
from stowatt_runtime.history.prices import all_prices

_PRICE_HISTORY_SECONDS = 20 * 366 * DAY


class FromUpload(Model):
    upload: Name
    """The id from `POST /v1/uploads`."""
    options: ReadOptions = ReadOptions()
    """Local times are in the site's zone unless this or the file says otherwise."""


class FromHistory(Model):
    site: Name
    """The stored site whose settled load is meant."""


class FromMarket(Model):
    market: Name
    """The stored market whose prices are meant."""


# Told apart up front, so that an error speaks only of the form that was meant.
_SiteOrId = Annotated[
    Annotated[Site, Tag("inline")] | Annotated[Name, Tag("id")],
    Discriminator(lambda given: "id" if isinstance(given, str) else "inline"),
]
_SOURCE = Discriminator(
    lambda given: "file" if isinstance(given, dict) and "upload" in given else "stored"
)
_Load = Annotated[
    Annotated[FromUpload, Tag("file")] | Annotated[FromHistory, Tag("stored")], _SOURCE
]
_Prices = Annotated[
    Annotated[FromUpload, Tag("file")] | Annotated[FromMarket, Tag("stored")], _SOURCE
]


class StudyRequest(Model):
    site: _SiteOrId
    """A stored site's id, or a whole site, which is not stored and whose device is not used."""
    load: _Load | None = None
    """The settled history of the site when left out."""
    prices: dict[Name, _Prices] = Field(default={}, max_length=10)
    """By the tariff's markets. One that is left out is the stored market of that name."""
    start: Day | None = Field(default=None, alias="from")
    end: Day | None = Field(default=None, alias="to")
    """Local days, the end excluded. They default to the span that the load and prices share."""

    async def chosen_site(self, caller: Tenant) -> Site:
        return self.site if isinstance(self.site, Site) else (await caller.site(self.site)).site

    async def study(
        self, caller: Tenant, uploads: Uploads, site: Site, question: SizingRequest | Contest
    ) -> Study:
        for market in self.prices.keys() - site.tariff.markets:
            followed = " and ".join(site.tariff.markets) or "no market"
            raise InputError(f"prices.{market}: the tariff follows {followed}")
        if self.load is None and isinstance(self.site, Site):
            raise InputError("load: name an upload, or the stored site whose history is meant")

        async def fetch(source: FromUpload | FromHistory | FromMarket) -> File | Series:
            if isinstance(source, FromHistory):
                return await _settled_load(caller, source.site, self.start)
            if isinstance(source, FromMarket):
                return await _stored_prices(caller, source.market)
            if file := await uploads.read(source.upload, source.options):
                return file
            raise HTTPException(404, f"there is no upload {source.upload}; it may have expired")

        load = await fetch(self.load or FromHistory(site=site.id))
        prices = {
            market: await fetch(self.prices.get(market) or FromMarket(market=market))
            for market in site.tariff.markets
        }
        return Study(question, site, load, prices, self.start, self.end)


async def _settled_load(caller: Tenant, site_id: str, first_day: date | None) -> Series:
    """All of the site's history, or from some weeks before `first_day`, for its forecasts."""
    state, now = await caller.site(site_id), int(await caller.runtime.clock.now())
    if first_day:
        start = min(midnight(first_day, state.site.zone), now) - (HISTORY_DAYS + 1) * DAY
    else:
        start = min(await first_held(caller.runtime, state) or now, now - DAY)
    settled, _ = await read_past(caller.runtime, state, start, now)
    if np.isnan(settled.load_kw).all():
        raise InputError(f"load: site {site_id} has no settled load yet; upload a file instead")
    return Series.regular(settled.timeline, settled.load_kw)


async def _stored_prices(caller: Tenant, market: str) -> Series:
    now, book = int(await caller.runtime.clock.now()), all_prices(caller.runtime)
    prices = (
        await book.read(caller.name, market, now - _PRICE_HISTORY_SECONDS, now + 7 * DAY)
    ).prices
    if not len(prices):
        raise HTTPException(404, f"there are no prices for market {market}; upload a file of them")
    return prices
