"""AEMO's NEM12: a 200 record names a channel, and each 300 record holds one day of it."""

import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.timeline import Floats
from stowatt.readers.context import Context
from stowatt.readers.intervals import DAY, Rows, to_series
from stowatt.readers.joins import named_channels
from stowatt.readers.meters import Channel, net_load
from stowatt.readers.options import NoDataError
from stowatt.readers.reading import Reading
from stowatt.readers.table.sheet import Sheet
from stowatt.readers.text import listed, quoted
from stowatt.readers.units import Unit, find_unit, require_unit

_MARKET_TIME = "+10:00"
# A suffix's first letter. AEMO names flows as the market sees them; these are the customer's.
_IMPORT, _EXPORT, _NET = "E", "B", "N"
_OUTWARD = "ABC"
_NULL = "N"
_QUALITY = re.compile(r"[AEFNSV]\d{0,2}")
_KWH = require_unit("kWh")


@dataclass(frozen=True)
class _Header:
    meter: str
    suffix: str
    unit: Unit | None
    """None for reactive energy and the like."""
    count: int


@dataclass(frozen=True)
class _Day:
    header: _Header
    start: int
    values: Floats
    updated: str
    line: int


def is_nem12(sheet: Sheet) -> bool:
    for row in sheet.head[:20]:
        if row[0] == "100" and row[1].upper() == "NEM13":
            raise InputError("is NEM13, which holds no intervals; ask for NEM12")
        if row[0] == "100" and row[1].upper() == "NEM12":
            return True
    return ("200", "300") in pairwise(row[0] for row in sheet.head[:20])


def read_nem12(context: Context, sheet: Sheet) -> Reading:
    days = [day for day in _days(context, sheet) if day.header.unit]
    if not days:
        raise NoDataError("is a NEM12 file without readings of active energy")
    meter = context.choose_rows(list(dict.fromkeys(day.header.meter for day in days)), "meters")
    by_suffix = defaultdict(list)
    for day in days:
        if day.header.meter == meter:
            by_suffix[day.header.suffix].append(day)
    named = named_channels(context, sorted(by_suffix), "channels", _is_outward)
    wanted = named or {suffix: _is_outward(suffix) for suffix in _usual(context, sorted(by_suffix))}
    suffixes = list(wanted)
    channels = [
        Channel(suffix, to_series(context, _rows(context, by_suffix[suffix]), _KWH), outward)
        for suffix, outward in wanted.items()
    ]
    units = {day.header.unit.name for day in by_suffix[suffixes[0]] if day.header.unit}
    return Reading(
        net_load(context, channels),
        "NEM12",
        ", ".join(sorted(units)),
        f"UTC{_MARKET_TIME}",
        f"{meter} {', '.join(suffixes)}",
    )


def _is_outward(suffix: str) -> bool:
    return suffix[0] in _OUTWARD


def _usual(context: Context, suffixes: list[str]) -> list[str]:
    wanted = [suffix for suffix in suffixes if suffix[0] in (_IMPORT, _EXPORT)]
    wanted = wanted or [suffix for suffix in suffixes if suffix[0] == _NET]
    wanted = wanted or [context.choose(suffixes, "channels")]
    if others := [suffix for suffix in suffixes if suffix not in wanted]:
        context.note(f"left out the channel(s) {listed(others)}")
    return wanted


def _days(context: Context, sheet: Sheet) -> list[_Day]:
    days: list[_Day] = []
    header, record = None, ""
    for line, row in zip(sheet.lines.tolist(), sheet.cells.iter_rows(), strict=True):
        try:
            if row[0] == "200":
                header = _header(row)
            elif row[0] == "300":
                days.append(_day(header, row, line))
            elif row[0] == "400" and record in ("300", "400"):
                if row[3].upper().startswith(_NULL):
                    days[-1].values[int(row[1]) - 1 : int(row[2])] = np.nan
            elif header and row[0] not in ("100", "500", "900"):
                raise InputError("it is unknown, or out of place")
        except (ValueError, IndexError) as error:
            cause = (
                "it is cut short" if isinstance(error, IndexError) else "a date or number is bad"
            )
            cause = error.cause if isinstance(error, InputError) else cause
            raise InputError(f"cannot read record {quoted(row[0])}: {cause}", line=line) from error
        record = row[0]
    if record != "900":
        context.note("the closing 900 record is absent, so the file may be cut short")
    return days


def _header(row: tuple[str, ...]) -> _Header:
    meter, suffix, unit, minutes = row[1], row[4].upper(), find_unit(row[7]), row[8]
    if not minutes.isdecimal() or not int(minutes) or 60 % int(minutes):
        raise InputError(f"the interval length {quoted(minutes)} does not divide an hour")
    if not suffix or not row[7]:
        raise InputError("it lacks the channel's suffix or its unit")
    return _Header(meter, suffix, unit, 24 * 60 // int(minutes))


def _day(header: _Header | None, row: tuple[str, ...], line: int) -> _Day:
    if header is None:
        raise InputError("no 200 record comes before it")
    end = 2 + header.count
    if len(row) <= end or not _QUALITY.fullmatch(quality := row[end].upper()):
        raise InputError(f"it does not hold {header.count} values and then a quality flag")
    start = datetime.strptime(row[1].replace("-", "") + _MARKET_TIME, "%Y%m%d%z")
    values = np.array([float(cell.replace(",", ".") or "nan") for cell in row[2:end]])
    if quality.startswith(_NULL):
        values[:] = np.nan
    if header.unit:
        hours = 24 / header.count if header.unit.measures == "power" else 1
        values *= hours / header.unit.divisor
    return _Day(header, int(start.timestamp()), values, "".join(row[end + 3 : end + 4]), line)


def _rows(context: Context, days: list[_Day]) -> Rows:
    """A day that is sent again replaces the version that was updated earlier."""
    latest = {day.start: day.updated for day in sorted(days, key=lambda day: day.updated)}
    current = [day for day in days if day.updated == latest[day.start]]
    if len(current) < len(days):
        context.note(f"{len(days) - len(current)} day(s) were replaced by later revisions")
    counts = np.array([day.header.count for day in current])
    return Rows(
        np.concatenate([day.start + np.arange(0, DAY, DAY // len(day.values)) for day in current]),
        np.concatenate([day.values for day in current]),
        np.repeat(DAY // counts, counts),
        np.repeat([day.line for day in current], counts),
    )
