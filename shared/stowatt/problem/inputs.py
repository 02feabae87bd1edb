"""What a caller gives to a study, as Stowatt's own series."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, datetime, time
from typing import NamedTuple

from stowatt.base.errors import InputError
from stowatt.base.frames import Frame, power_series, price_series
from stowatt.base.series import PriceSeries, Series, with_pv
from stowatt.base.timeline import Timeline
from stowatt.problem.span import shared_timeline
from stowatt.site import Site
from stowatt.tariffs import Markets, markets_for
from stowatt.tariffs.price_levels import doubt_prices

Prices = PriceSeries | Markets | Frame | None
"""One market's prices, a mapping with those of each market, or None if the tariff follows none."""


class StudyInputs(NamedTuple):
    markets: Markets
    load: Series
    timeline: Timeline


def study_inputs(
    site: Site,
    prices: Prices,
    load: Series | Frame,
    timeline: Timeline | None = None,
    *,
    start: date | None = None,
    end: date | None = None,
    pv: Series | Frame | None = None,
) -> StudyInputs:
    """Without a timeline, it runs from `start` to `end`, or over all that the series share."""
    if not isinstance(site, Site):
        raise InputError(
            f"site must be a Site, as from stowatt.load_site; not {type(site).__name__}"
        )
    start, end = _local_day(site, start, "start"), _local_day(site, end, "end")
    if isinstance(prices, Mapping):
        prices = {name: _prices(site, one, f"market {name}") for name, one in prices.items()}
    elif prices is not None:
        prices = _prices(site, prices, "prices")
    markets, series = markets_for(site.tariff, prices), power_series(load, "load")
    if timeline is None:
        timeline = shared_timeline(site, markets, series, start, end)
    elif not isinstance(timeline, Timeline) or start or end:
        raise InputError("give either a stowatt.Timeline, or dates by name as start= and end=")
    if pv is not None:
        series = with_pv(series, power_series(pv, "pv"))
    return StudyInputs(markets, series, timeline)


def _local_day(site: Site, given: object, name: str) -> date | None:
    if given != given:  # pandas' NaT passes for a datetime.
        raise InputError(f"{name} must be a date, but it is {given!r}")
    if isinstance(given, datetime):
        local = given.astimezone(site.zone) if given.tzinfo else given
        if local.time() != time():
            raise InputError(
                f"{name} must be a date, but it is {local:%H:%M} in {site.timezone}; "
                "to begin or end within a day, cut the load"
            )
        return local.date()
    if given is None or isinstance(given, date):
        return given
    raise InputError(f"{name} must be a datetime.date; not {type(given).__name__}")


def _prices(site: Site, given: PriceSeries | Frame, what: str) -> PriceSeries:
    prices = price_series(given, what)
    # A frame need not name its unit, and exchanges publish per MWh.
    if prices is not given and (
        doubt := doubt_prices(replace(prices, currency=prices.currency or site.tariff.currency))
    ):
        warnings.warn(f"{doubt}, or name its column price_per_mwh", stacklevel=4)
    return prices
