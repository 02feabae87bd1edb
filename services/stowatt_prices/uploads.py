"""Lay prices from users and from feeds over each market's curve, and publish them."""

from stowatt.base.series import PriceSeries
from stowatt.base.timeline import DAY, to_datetime
from stowatt.tariffs.price_levels import doubt_prices
from stowatt_runtime.events import Alert, Prices, PriceUpload
from stowatt_runtime.events.meters import HISTORY_DAYS
from stowatt_runtime.events.prices import PRICES_PER_RECORD, price_intervals
from stowatt_runtime.runtime import Runtime


async def take_uploads(runtime: Runtime, uploads: list[PriceUpload]) -> None:
    book = runtime.store.prices
    for upload in uploads:
        market, prices = (upload.tenant, upload.market), upload.series()
        if upload.source != "upload":
            # A higher source may have written since the feed was polled.
            prices = await book.writable(*market, prices, upload.source)
            if not len(prices):
                continue
        known = await book.read(*market, prices.start, prices.start) if upload.confirms else None
        revision = await book.merge(*market, prices, upload.source, upload.withdrawn)
        if known and known.revision == revision:
            continue
        # A repeat is published too: the first attempt may have ended between storing and
        # publishing. It keeps the market's revision, so nothing is planned again.
        intervals = price_intervals(prices)
        await runtime.emit(
            Prices(
                tenant=upload.tenant,
                market=upload.market,
                source=upload.source,
                withdrawn=upload.withdrawn,
                currency=upload.currency,
                intervals=intervals[first : first + PRICES_PER_RECORD],
                revision=revision,
            )
            for first in range(0, len(intervals), PRICES_PER_RECORD)
        )
        await _report_level(runtime, upload, prices)


async def _report_level(runtime: Runtime, upload: PriceUpload, prices: PriceSeries) -> None:
    """The alert lasts while an implausible price can still reach a plan or a ledger."""
    now, market = await runtime.clock.now(), (upload.tenant, upload.market)

    def alert(doubt: str | None) -> Alert:
        return Alert.of(*market, "price-implausible", doubt, to_datetime(now))

    doubt = None if upload.withdrawn else doubt_prices(prices)
    if not doubt:
        if not any(await runtime.store.documents.are_active([alert(None)])):
            return
        start, end = int(now) - HISTORY_DAYS * DAY, int(now) + HISTORY_DAYS * DAY
        doubt = doubt_prices((await runtime.store.prices.read(*market, start, end)).prices)
    await runtime.report([alert(doubt)])
