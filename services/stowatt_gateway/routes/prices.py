"""Upload and read market prices. Each tenant has its own markets."""

import asyncio
from typing import cast

from fastapi import APIRouter, HTTPException, Request
from pydantic import BaseModel, Field

from stowatt.base.model import Name
from stowatt.base.series import PriceSeries
from stowatt.base.timeline import DAY
from stowatt.readers import parse_file
from stowatt.tariffs.price_levels import doubt_prices
from stowatt_gateway.access import Caller
from stowatt_gateway.file_answers import FileRead
from stowatt_gateway.params import FILE_BODY, FileQuery, Span, file_body
from stowatt_runtime.answers import PricesAccepted
from stowatt_runtime.events import PriceCurve, PriceUpload
from stowatt_runtime.events.prices import PriceInterval, price_intervals
from stowatt_runtime.history.prices import all_prices
from stowatt_runtime.store.prices import check_currency

router = APIRouter(prefix="/prices", tags=["prices"])


class PriceBatch(PriceCurve):
    """Prices for any intervals, in any order. Each replaces what was known for its time."""

    intervals: list[PriceInterval] = Field(min_length=1)


class PriceFileAccepted(FileRead):
    warnings: list[str]
    """Why the prices, which were taken, may be wrong."""


class MarketList(BaseModel):
    markets: list[str]


class MarketPrices(BaseModel):
    market: str
    currency: str
    revision: int
    intervals: list[PriceInterval]


@router.get("")
async def list_markets(caller: Caller) -> MarketList:
    return MarketList(markets=await caller.runtime.store.documents.names(f"markets:{caller.name}"))


@router.get("/{market}")
async def read_prices(caller: Caller, market: Name, span: Span) -> MarketPrices:
    """The clean curve, by default from a day ago to two days ahead."""
    now = await caller.runtime.clock.now()
    start, end = span.seconds(now - DAY, now + 2 * DAY)
    found = await all_prices(caller.runtime).read(caller.name, market, start, end)
    if found.prices.currency is None:
        raise HTTPException(404, f"there are no prices for market {market}")
    return MarketPrices(
        market=market,
        currency=found.prices.currency,
        revision=found.revision,
        intervals=price_intervals(found.prices),
    )


@router.post("/{market}", status_code=202, response_model_exclude_defaults=True)
async def post_prices(caller: Caller, market: Name, curve: PriceBatch) -> PricesAccepted:
    """New prices or corrections. Sites are planned again, and their ledgers restated."""
    return await _publish(caller, market, curve.series())


@router.post("/{market}/file", status_code=202, openapi_extra=FILE_BODY)
async def post_price_file(
    caller: Caller, market: Name, request: Request, query: FileQuery
) -> PriceFileAccepted:
    """A price file of any kind that `stowatt read` knows, as the request's body."""
    options = query.over(market=market)
    body = await file_body(request)
    reading = await asyncio.to_thread(parse_file, body, "the upload", options, kind="prices")
    taken = await _publish(caller, market, cast(PriceSeries, reading.series))
    return PriceFileAccepted.of(reading, **dict(taken))


async def _publish(caller: Caller, market: str, prices: PriceSeries) -> PricesAccepted:
    known = await caller.runtime.store.prices.read(caller.name, market, prices.start, prices.start)
    check_currency(market, known.prices.currency, prices.currency)
    uploads = await asyncio.to_thread(list, PriceUpload.split(caller.name, market, prices))
    await caller.runtime.emit(uploads)
    doubt = doubt_prices(prices)
    return PricesAccepted(accepted=len(prices), warnings=[doubt] if doubt else [])
