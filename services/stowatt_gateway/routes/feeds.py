"""Set the feed that supplies a market's prices, and see how it is doing."""

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from stowatt.base.errors import InputError
from stowatt.base.model import Model, Name
from stowatt.base.plugins import PluginChoice
from stowatt.base.timeline import DAY, to_datetime
from stowatt_gateway.access import Caller
from stowatt_runtime.events.base import Time
from stowatt_runtime.events.feeds import BACKFILL_DAYS, FeedHealth, FeedRecord
from stowatt_runtime.feeds import FEEDS, check_allowed
from stowatt_runtime.store.feeds import read_record, read_status
from stowatt_runtime.store.openadr import program_feeding
from stowatt_runtime.store.prices import check_currency

router = APIRouter(prefix="/prices/{market}/feed", tags=["prices"])


class FeedSetting(Model):
    feed: PluginChoice
    fallback: PluginChoice | None = None


class FeedReport(BaseModel):
    prices_until: Time | None
    """The end of the market's latest price, from any source."""
    feed: FeedHealth
    fallback: FeedHealth | None


class MarketFeed(FeedSetting):
    status: FeedReport


@router.put("", responses={409: {"description": "An OpenADR program feeds the market."}})
async def set_feed(caller: Caller, market: Name, setting: FeedSetting) -> MarketFeed:
    """Poll this feed from now on. Tokens are the deployment's, and cannot be set here."""
    runtime = caller.runtime
    if program := await program_feeding(runtime.store.documents, caller.name, market):
        raise HTTPException(409, f"market {market} is fed by OpenADR program {program}")
    currency = (await runtime.store.prices.read(caller.name, market, 0, 0)).prices.currency
    for choice in filter(None, (setting.feed, setting.fallback)):
        feed = FEEDS.create(choice)
        if feed.base_url:
            check_allowed(feed.base_url, runtime.settings.allowed_feeds)
        check_currency(market, currency, feed.priced_in())
        currency = feed.priced_in()
    if setting.feed == setting.fallback:
        raise InputError("fallback: must differ from the feed")
    return await _describe(caller, await _save(caller, market, setting.feed, setting.fallback))


@router.get("")
async def read_feed(caller: Caller, market: Name) -> MarketFeed:
    return await _describe(caller, await _existing(caller, market))


@router.delete("", status_code=204)
async def delete_feed(caller: Caller, market: Name) -> None:
    """Stop polling. The market keeps its prices."""
    await _existing(caller, market)
    await _save(caller, market, None, None)


async def _existing(caller: Caller, market: str) -> FeedRecord:
    record = await read_record(caller.runtime.store.documents, caller.key(market))
    if not record or not record.feed:
        raise HTTPException(404, f"market {market} has no feed")
    return record


async def _save(
    caller: Caller, market: str, feed: PluginChoice | None, fallback: PluginChoice | None
) -> FeedRecord:
    previous = await read_record(caller.runtime.store.documents, caller.key(market))
    record = FeedRecord(
        tenant=caller.name,
        market=market,
        revision=previous.revision + 1 if previous else 1,
        time=to_datetime(await caller.runtime.clock.now()),
        feed=feed,
        fallback=fallback,
    )
    await caller.runtime.emit([record])
    return record


async def _describe(caller: Caller, record: FeedRecord) -> MarketFeed:
    store, now = caller.runtime.store, int(await caller.runtime.clock.now())
    status = await read_status(store.documents, record)
    span = now - BACKFILL_DAYS * DAY, now + BACKFILL_DAYS * DAY
    prices = (await store.prices.read(caller.name, record.market, *span)).prices
    report = FeedReport(
        prices_until=to_datetime(prices.end) if len(prices) else None,
        feed=status.feed,
        fallback=status.fallback if record.fallback else None,
    )
    return MarketFeed.model_validate(
        {"feed": record.feed, "fallback": record.fallback, "status": report}
    )
