"""The JSON bodies of Nord Pool, aWATTar, Octopus, Energy-Charts and ComEd."""

import json
from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    AliasChoices,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from stowatt.base.errors import InputError, describe
from stowatt.readers.context import Context
from stowatt.readers.intervals import LATEST, Rows, to_series
from stowatt.readers.limits import MAX_NODES, check_count
from stowatt.readers.options import NoDataError
from stowatt.readers.reading import Reading
from stowatt.readers.salvage import sound_rows
from stowatt.readers.text import listed, quoted
from stowatt.readers.units import Unit, find_unit, price_unit, settle_unit

EntryT = TypeVar("EntryT", bound=BaseModel)


def _blank_as_none(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return None if value in ("", "n/a") else value


def _or_none(value: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    """A faulty value is missing. Its cause joins the list that is the validation's context."""
    try:
        return validate(value)
    except ValidationError as error:
        assert info.context is not None
        info.context.append(f"{quoted(str(value))}: {describe(error, most=1)}")
        return None


_OR_NONE = WrapValidator(_or_none)
Price = Annotated[float | None, BeforeValidator(_blank_as_none)]
Seconds = Annotated[int, Field(ge=0, le=LATEST)]
# The lower bound keeps a time in seconds from passing as one in January 1970.
Milliseconds = Annotated[int, Field(ge=LATEST, le=LATEST * 1000)]


class _AwattarEntry(BaseModel):
    start_timestamp: Milliseconds
    end_timestamp: Milliseconds
    marketprice: Price
    unit: str


class _NordPoolEntry(BaseModel):
    start: AwareDatetime = Field(alias="deliveryStart")
    end: AwareDatetime = Field(alias="deliveryEnd")
    prices: dict[str, Annotated[Price, _OR_NONE]] = Field(alias="entryPerArea")


class _NordPoolState(BaseModel):
    state: str
    areas: list[str]


class _NordPool(BaseModel):
    currency: str
    entries: list[Any] = Field(
        validation_alias=AliasChoices("multiAreaEntries", "multiIndexEntries")
    )
    states: list[_NordPoolState] | None = Field(default=None, alias="areaStates")


class _OctopusRate(BaseModel):
    value_inc_vat: Price
    value_exc_vat: Price = None
    valid_from: AwareDatetime
    valid_to: AwareDatetime | None
    payment_method: str | None = None


class _EnergyCharts(BaseModel):
    unix_seconds: list[Annotated[Seconds | None, _OR_NONE]] | None
    price: list[Annotated[Price, _OR_NONE]] | None
    unit: str | None = None


class _ComEdEntry(BaseModel):
    time: Milliseconds = Field(alias="millisUTC")
    price: Price


def read_json(context: Context, text: str) -> Reading:
    check_count(sum(map(text.count, ",[{")), MAX_NODES, "JSON values")
    try:
        body = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        cause = "is not valid JSON: it is cut short here, or a comma, quote or bracket is amiss"
        raise InputError(cause, line=error.lineno) from error
    except InputError:
        raise
    except (RecursionError, ValueError) as error:
        raise InputError("is JSON that is nested too deeply, or has an endless number") from error
    try:
        return _by_shape(context, body if isinstance(body, dict) else {"items": body})
    except ValidationError as error:
        raise InputError(describe(error, most=2)) from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if fields.setdefault(key, value) is not value and fields[key] != value:
            raise InputError(f"the key {quoted(key)} is given twice in one object")
    return fields


def _by_shape(context: Context, body: dict[str, Any]) -> Reading:
    faults: list[str] = []
    if "multiAreaEntries" in body or "multiIndexEntries" in body:
        return _nord_pool(context, _NordPool.model_validate(body, context=faults), faults)
    if "unix_seconds" in body:
        return _energy_charts(context, _EnergyCharts.model_validate(body, context=faults), faults)
    # The others are a list of entries, bare or under a key that a collector may have chosen.
    for entries in body.values():
        opening = entries[:10] if isinstance(entries, list) else []
        keys = {key for entry in opening if isinstance(entry, dict) for key in entry}
        if "marketprice" in keys:
            return _awattar(context, _sound(_AwattarEntry, entries, faults), faults)
        if "value_inc_vat" in keys:
            if body.get("next"):
                context.note("this is one page of several; the others are not in the file")
            return _octopus(context, _sound(_OctopusRate, entries, faults), faults)
        if "millisUTC" in keys:
            return _comed(context, _sound(_ComEdEntry, entries, faults), faults)
    if any(body.get(key) == [] for key in ("data", "results", "items")):
        raise NoDataError("holds no prices: its list is empty")
    raise InputError(
        "is JSON, but not prices from Nord Pool, aWATTar, Octopus, Energy-Charts or ComEd"
        + (f"; its keys are {listed(body, 8)}" if body.keys() - {"items"} else "")
    )


def _sound(kind: type[EntryT], entries: list[Any], faults: list[str]) -> list[EntryT]:
    """The entries that can be read, of which there must be one. `faults` gets the others."""
    sound = []
    for index, entry in enumerate(entries):
        try:
            sound.append(kind.model_validate(entry, context=faults))
        except ValidationError as error:
            faults.append(f"entry {index}.{describe(error, most=1)}")
    if entries and not sound:
        raise InputError(faults[0])
    return sound


def _nord_pool(context: Context, body: _NordPool, faults: list[str]) -> Reading:
    entries = _sound(_NordPoolEntry, body.entries, faults)
    areas = list(dict.fromkeys(area for entry in entries for area in entry.prices))
    if not areas:
        raise NoDataError("holds no prices: its list is empty")
    area = context.choose(areas, "areas")
    for group in body.states or ():
        if area in group.areas and group.state != "Final":
            context.note(f"Nord Pool marks these prices as {quoted(group.state)}, not final")
    rows = _rows([(entry.start, entry.end, entry.prices.get(area)) for entry in entries])
    return _reading(
        context,
        "Nord Pool",
        sound_rows(context, rows, faults),
        price_unit(body.currency, "MWh"),
        area,
    )


def _awattar(context: Context, entries: list[_AwattarEntry], faults: list[str]) -> Reading:
    units = sorted({entry.unit.lower() for entry in entries})
    if len(units) > 1:
        raise InputError(f"mixes prices in {listed(units)}")
    starts = np.array([entry.start_timestamp for entry in entries]) // 1000
    ends = np.array([entry.end_timestamp for entry in entries]) // 1000
    prices = np.array([entry.marketprice for entry in entries], dtype=np.float64)
    rows = sound_rows(context, Rows(starts, prices, ends - starts), faults)
    return _reading(context, "aWATTar", rows, find_unit(units[0]))


def _octopus(context: Context, rates: list[_OctopusRate], faults: list[str]) -> Reading:
    if methods := sorted({rate.payment_method for rate in rates if rate.payment_method}):
        method = context.choose_rows(methods, "payment methods")
        rates = [rate for rate in rates if rate.payment_method in (None, method)]
    column = "value_inc_vat"
    if context.column:
        column = context.choose([column, "value_exc_vat"], "columns")
    closed = [(r.valid_from, r.valid_to, getattr(r, column)) for r in rates if r.valid_to]
    if len(closed) < len(rates):
        context.note("left out a rate that has no end")
    if not closed:
        raise InputError("holds only a rate without an end; put a flat rate in the site's tariff")
    rows = sound_rows(context, _rows(closed), faults)
    return _reading(context, "Octopus", rows, find_unit("p/kWh"), column)


def _energy_charts(context: Context, body: _EnergyCharts, faults: list[str]) -> Reading:
    times, prices = body.unix_seconds or [], body.price or []
    if len(times) != len(prices):
        raise InputError(f"has {len(times)} unix_seconds for {len(prices)} prices")
    stamps, values = np.array([times, prices], dtype=np.float64)
    timed = ~np.isnan(stamps)
    rows = sound_rows(context, Rows(stamps[timed].astype(np.int64), values[timed]), faults)
    return _reading(context, "Energy-Charts", rows, find_unit(body.unit or ""))


def _comed(context: Context, entries: list[_ComEdEntry], faults: list[str]) -> Reading:
    times = np.array([entry.time for entry in entries]) // 1000
    prices = np.array([entry.price for entry in entries], dtype=np.float64)
    rows = Rows(times, prices, np.full(len(times), 300), at_end=context.options.stamps == "end")
    return _reading(context, "ComEd", sound_rows(context, rows, faults), find_unit("USD c/kWh"))


def _rows(entries: Sequence[tuple[datetime, datetime, float | None]]) -> Rows:
    spans = np.array([(start.timestamp(), end.timestamp()) for start, end, _ in entries])
    starts, ends = spans.astype(np.int64).T
    return Rows(starts, np.array([price for *_, price in entries], dtype=np.float64), ends - starts)


def _reading(
    context: Context, source: str, rows: Rows, stated: Unit | None, column: str | None = None
) -> Reading:
    if np.isnan(rows.values).all():
        raise NoDataError("holds no prices")
    unit = settle_unit(context, stated, "the price")
    if unit.measures != "price":
        raise InputError(f"holds prices, which cannot be in {unit.name}")
    return Reading(to_series(context, rows, unit), f"{source} JSON", unit.name, column=column)
