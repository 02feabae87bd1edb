"""Bring a program's markets into line with its events."""

from stowatt.base.errors import InputError
from stowatt.openadr.changes import price_changes
from stowatt.openadr.signals import PRICES, destination
from stowatt.openadr.terms import Terms
from stowatt.openadr.translation import Translation
from stowatt_runtime.events import PriceUpload
from stowatt_runtime.runtime import Runtime
from stowatt_runtime.store.prices import check_currency


async def feed_markets(
    runtime: Runtime, tenant: str, terms: Terms, translation: Translation, now: int
) -> None:
    """Its prices rank as a feed's do, and take the same way, so that a curve has one writer."""
    book, span = runtime.store.prices, translation.span
    for signal in PRICES:
        if not (market := getattr(terms, destination(signal))) or not terms.currency:
            continue
        held = (await book.read(tenant, market, *span, "feed")).prices
        uploaded = (await book.read(tenant, market, *span, "upload")).prices
        try:
            check_currency(market, held.currency, terms.currency)
        except InputError as error:
            for verdict in translation.verdicts.values():
                verdict.refuse([signal], f"Its {signal} does not fit: {error}.")
            continue
        wanted = translation.steps[signal]
        changes = price_changes(wanted, held, uploaded, span, now, terms.currency)
        for name in changes.outranked:
            translation.verdicts[name].refusals.append("Prices that were uploaded stand.")
        for prices, withdrawn in ((changes.new, False), (changes.withdrawn, True)):
            await runtime.emit(
                PriceUpload.split(tenant, market, prices, source="feed", withdrawn=withdrawn)
            )
