"""ENTSO-E's price document (A44), and the acknowledgement that it sends in place of one."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.timeline import Floats, to_text
from stowatt.readers.areas import area_of
from stowatt.readers.context import Context, pick
from stowatt.readers.intervals import HOUR, Rows, to_series
from stowatt.readers.limits import MAX_INTERVALS, check_count
from stowatt.readers.options import AmbiguityError, NoDataError, TooLargeError
from stowatt.readers.reading import Reading
from stowatt.readers.salvage import sound_rows
from stowatt.readers.text import listed, quoted
from stowatt.readers.units import Unit, price_unit
from stowatt.readers.xml_tree import number_of, text_of

_DAY_AHEAD = "A01"
_REPEATS_OMITTED = "A03"
_COUPLED_AUCTION = "sequence 1"
_QUARTER_HOURS_SINCE = datetime(2025, 9, 30, 22, tzinfo=UTC).timestamp()


class _OtherAuctionError(AmbiguityError, NoDataError):
    """The day-ahead price is not out yet. To a feed this is no data; a user may want the rest."""


@dataclass(frozen=True)
class _Period:
    start: int
    end: int
    seconds: int
    prices: Floats


def refusal(root: Element) -> InputError:
    reason = " ".join(text_of(root, "Reason/text").split())[:300]
    error = NoDataError if "no matching data" in reason.lower() else InputError
    code = text_of(root, "Reason/code")
    return error(f"holds no prices: ENTSO-E answered with reason {code}, {reason!r}")


def read_entsoe(context: Context, root: Element) -> Reading:
    if (kind := text_of(root, "type")) != "A44":
        raise InputError(f"is an ENTSO-E document of type {quoted(kind)}; prices are type A44")
    curves = root.findall("TimeSeries")
    if not curves:
        raise NoDataError("holds no prices: it has no TimeSeries")
    area = context.choose_rows(list(dict.fromkeys(map(_area, curves))), "areas")
    curves = _day_ahead(context, [curve for curve in curves if _area(curve) == area])
    auction = choose_auction(context, sorted(set(map(_auction, curves))))
    curves = [curve for curve in curves if _auction(curve) == auction]
    if context.column:
        pick(context.column, [area, "price.amount"], "areas", "column")
    units = set(map(_unit, curves))
    if len(units) > 1:
        raise InputError(f"mixes prices in {listed(sorted(unit.name for unit in units))}")
    periods, count = [], 0
    faults: list[str] = []
    for curve in curves:
        repeats_omitted = text_of(curve, "curveType") == _REPEATS_OMITTED
        for element in curve.iterfind("Period"):
            try:
                periods.append(_period(element, repeats_omitted, faults))
            except TooLargeError:
                raise
            except InputError as error:
                faults.append(error.cause)
            else:
                check_count(count := count + len(periods[-1].prices), MAX_INTERVALS, "intervals")
    if not periods:
        raise InputError(faults[0]) if faults else NoDataError("holds no prices: it has no Period")
    periods = _one_resolution(context, periods)
    rows = Rows(
        np.concatenate([np.arange(period.start, period.end, period.seconds) for period in periods]),
        np.concatenate([period.prices for period in periods]),
        np.concatenate([np.full(len(period.prices), period.seconds) for period in periods]),
    )
    rows, unit = sound_rows(context, rows, faults), units.pop()
    return Reading(to_series(context, rows, unit), "ENTSO-E A44 XML", unit.name, column=area)


def choose_auction(context: Context, auctions: list[str]) -> str:
    """Germany and Austria carry two auctions. The first is the coupled day-ahead price."""
    wanted = context.column
    if wanted and re.fullmatch(r"(?i)(sequence\W*)?\d", wanted):
        context.column = None
        return pick(f"sequence {wanted[-1]}", auctions, "auctions", "column")
    if _COUPLED_AUCTION not in auctions:
        doubt = f"holds no day-ahead prices ({_COUPLED_AUCTION}), only another auction's"
        raise _OtherAuctionError(doubt, "column", f"one of {listed(auctions)}")
    if len(auctions) > 1:
        context.note(f"read {_COUPLED_AUCTION}, the day-ahead auction, of {listed(auctions)}")
    return _COUPLED_AUCTION


def _area(curve: Element) -> str:
    code = text_of(curve, "in_Domain.mRID")
    return area_of(code) or code


def _auction(curve: Element) -> str:
    position = text_of(curve, "classificationSequence_AttributeInstanceComponent.position")
    return f"sequence {position or 1}"


def _unit(curve: Element) -> Unit:
    return price_unit(
        text_of(curve, "currency_Unit.name"), text_of(curve, "price_Measure_Unit.name")
    )


def _day_ahead(context: Context, curves: list[Element]) -> list[Element]:
    kept = [c for c in curves if text_of(c, "contract_MarketAgreement.type") in ("", _DAY_AHEAD)]
    if len(kept) < len(curves):
        context.note("left out the intraday prices" if kept else "these are intraday prices")
    return kept or curves


def _period(element: Element, repeats_omitted: bool, faults: list[str]) -> _Period:
    """A faulty price is missing, as are its omitted repeats. `faults` gets the cause."""
    start, end = _time(element, "timeInterval/start"), _time(element, "timeInterval/end")
    resolution = text_of(element, "resolution")
    found = re.fullmatch(r"PT([1-9]\d{0,3})([MH])", resolution)
    if not found:
        raise InputError(f"the resolution {quoted(resolution)} is not in minutes or hours")
    seconds = int(found[1]) * (60 if found[2] == "M" else HOUR)
    count, rest = divmod(end - start, seconds)
    place = f"the period from {to_text(start)}"
    if count < 1 or rest:
        raise InputError(f"{place} is not a whole number of {resolution} intervals")
    check_count(count, MAX_INTERVALS, "intervals")
    prices, written = np.full(count, np.nan), np.zeros(count, dtype=np.bool_)
    latest, seen = 0, set[int]()
    for point in element.iterfind("Point"):
        try:
            position = number_of(point, "position")
            if position % 1 or not 1 <= position <= count:
                raise InputError(f"position {position:g} is not one of 1 to {count}")
            if int(position) in seen:
                prices[int(position) - 1] = np.nan
                raise InputError(f"position {position:g} is given twice")
        except InputError as error:
            faults.append(f"in {place}, {error.cause}")
            # The price may have changed anywhere after the last point, so that must not repeat.
            written[latest : latest + 1] = True
            continue
        seen.add(latest := int(position))
        written[latest - 1] = True
        try:
            prices[latest - 1] = number_of(point, "price.amount")
        except InputError as error:
            faults.append(f"at {to_text(start + (latest - 1) * seconds)}, {error.cause}")
    if repeats_omitted:
        prices = prices[np.maximum.accumulate(np.where(written, np.arange(count), 0))]
    return _Period(start, end, seconds, prices)


def _time(element: Element, path: str) -> int:
    text = text_of(element, path)
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"<{path}> is {quoted(text)}, which is not a time") from None
    return int(time.replace(tzinfo=time.tzinfo or UTC).timestamp())


def _one_resolution(context: Context, periods: list[_Period]) -> list[_Period]:
    """Where a period comes at two steps, keep the one at which the day-ahead market cleared."""
    best: dict[tuple[int, int], int] = {}
    for period in periods:
        span = period.start, period.end
        choose = max if period.start < _QUARTER_HOURS_SINCE else min
        best[span] = choose(period.seconds, best.get(span, period.seconds))
    kept = [period for period in periods if period.seconds == best[period.start, period.end]]
    if len(kept) < len(periods):
        context.note("some days come at two steps; read the one of the day-ahead auction")
    return kept
