"""EDIFACT MSCONS: LOC names a meter, PIA a channel, and each QTY with its DTMs is one interval."""

import math
import re
from array import array
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.errors import InputError
from stowatt.readers import edifact
from stowatt.readers.context import Context
from stowatt.readers.intervals import HOUR, Rows, to_series
from stowatt.readers.joins import named_channels
from stowatt.readers.meters import Channel, net_load
from stowatt.readers.options import AmbiguityError, NoDataError
from stowatt.readers.reading import Reading
from stowatt.readers.text import listed, quoted
from stowatt.readers.units import Unit, find_unit, settle_unit

_START, _END, _STEP = "163", "164", "672"
_UNUSABLE, _ESTIMATED = ("20",), ("67", "99", "187", "201", "Z18")
_UNIT_CODES = {"KWT": "kW", "MAW": "MW", "WTT": "W", "WHR": "Wh"}
_OBIS = re.compile(r"(?:(?P<medium>\d+)-\d+:)?(?P<quantity>\d+)\.(?P<kind>\d+)\.\d+")
_OBIS_UNITS = {"5": "kW", "9": "kWh", "10": "kWh", "29": "kWh"}
_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(?:\d\d)?([-+]\d\d?)?")
_UNSTATED = -1


@dataclass
class _Stream:
    """One channel of one meter."""

    code: str
    units: set[str] = field(default_factory=set)
    starts: "array[int]" = field(default_factory=lambda: array("q"))
    ends: "array[int]" = field(default_factory=lambda: array("q"))
    values: "array[float]" = field(default_factory=lambda: array("d"))
    estimated: int = 0

    def obis(self, part: str) -> str | None:
        found = _OBIS.search(self.code)
        return found[part] if found else None

    @property
    def is_active_energy(self) -> bool:
        """Gas, reactive energy and the readings of registers are not."""
        electric = self.obis("medium") in (None, "1") and self.obis("quantity") in (None, "1", "2")
        known = all(find_unit(unit) for unit in self.units if unit)
        return electric and known and self.obis("kind") not in ("6", "8")


def read_mscons(context: Context, text: str) -> Reading:
    meters = _meters(context, text)
    if not meters:
        raise NoDataError("is an MSCONS message without quantities")
    meter = context.choose_rows(list(meters), "meters")
    streams = {code: stream for code, stream in meters[meter].items() if stream.is_active_energy}
    if not streams:
        held = listed(meters[meter])
        raise InputError(f"holds no load profile of active energy, only {held}")

    def is_outward(code: str) -> bool:
        return streams[code].obis("quantity") == "2"

    wanted = named_channels(context, list(streams), "channels", is_outward)
    if not wanted:
        wanted = {code: is_outward(code) for code in streams}
        if len(set(wanted.values())) < len(wanted):
            example = f"one of {listed(streams)}, or several joined by +"
            doubt = f"holds {len(streams)} channels"
            raise AmbiguityError(doubt, "column", example, trial=next(iter(streams)))
    if others := [code for code in meters[meter] if code not in wanted]:
        context.note(f"left out the channel(s) {listed(others)}")
    units = {code: _unit(context, streams[code]) for code in wanted}
    channels = [
        Channel(code, to_series(context, _rows(context, streams[code]), units[code]), outward)
        for code, outward in wanted.items()
    ]
    names = ", ".join(dict.fromkeys(unit.name for unit in units.values()))
    column = f"{meter} {', '.join(wanted)}"
    return Reading(net_load(context, channels), "MSCONS", names, "as stamped", column)


def _meters(context: Context, text: str) -> dict[str, dict[str, _Stream]]:
    meters: dict[str, dict[str, _Stream]] = {}
    meter = code = tag = ""
    stream: _Stream | None = None
    # Older messages give one start and a step, and no times for each quantity.
    first, step, count = _UNSTATED, 0, 0
    for number, segment in enumerate(edifact.segments(text), start=1):
        tag, qualifier = segment[0][0], edifact.field(segment, 1)
        try:
            if tag == "DTM" and qualifier in (_START, _END):
                time = _instant(edifact.field(segment, 1, 1), context.options.timezone)
                if stream:
                    (stream.starts if qualifier == _START else stream.ends)[-1] = time
                elif qualifier == _START:
                    first = time
            elif tag == "DTM" and qualifier == _STEP:
                step = 60 * int(edifact.field(segment, 1, 1))
            elif tag == "QTY":
                stream = stream or meters.setdefault(meter, {}).setdefault(code, _Stream(code))
                start = first + count * step if step and first != _UNSTATED else _UNSTATED
                _add(stream, segment, start, start + step)
                count += 1
            elif tag == "LOC" and qualifier == "172":
                meter = edifact.field(segment, 2) or edifact.field(segment, 2, 3)
                stream, first, step, count = None, _UNSTATED, 0, 0
            elif tag == "LIN":
                stream, code, count = None, f"item {qualifier}", 0
            elif tag == "PIA" and qualifier == "5":
                stream, code = None, edifact.field(segment, 2)
            elif tag == "UNH":
                if (kind := edifact.field(segment, 2)) != "MSCONS":
                    raise InputError(f"is an EDIFACT {quoted(kind)} message, and not MSCONS")
                stream = None
        except InputError:
            raise
        except (ValueError, OverflowError):
            written = quoted("+".join(map(":".join, segment)))
            raise InputError(f"segment {number}, {written}, has a bad time or number") from None
    if tag not in ("UNT", "UNZ"):
        raise InputError("is an MSCONS message that is cut short: its closing segment is absent")
    return meters


def _add(stream: _Stream, quantity: edifact.Segment, start: int, end: int) -> None:
    quality, number, unit = (*quantity[1], "", "")[:3] if quantity[1:] else ("", "", "")
    value = math.nan if quality in _UNUSABLE else float(number.replace(",", "."))
    stream.values.append(value)
    stream.starts.append(start)
    stream.ends.append(end)
    stream.units.add(_UNIT_CODES.get(unit, unit))
    stream.estimated += quality in _ESTIMATED


@lru_cache(maxsize=4)  # one interval's end is the next one's start
def _instant(text: str, zone: str | None) -> int:
    if not (found := _TIME.fullmatch(text + "0000" * (len(text) == 8))):
        raise ValueError(text)
    year, month, day, hour, minute = map(int, found.groups()[:5])
    if found[6]:
        midnight = datetime(year, month, day, tzinfo=UTC).timestamp()
        return int(midnight) + (hour - int(found[6])) * HOUR + minute * 60
    if not zone:
        raise AmbiguityError(
            "its times state no offset from UTC", "timezone", "as in Europe/Berlin"
        )
    return int(datetime(year, month, day, hour, minute, tzinfo=ZoneInfo(zone)).timestamp())


def _unit(context: Context, stream: _Stream) -> Unit:
    if len(stated := sorted(filter(None, stream.units))) > 1:
        raise InputError(f"{quoted(stream.code)} mixes the units {listed(stated)}")
    usual = _OBIS_UNITS.get(stream.obis("kind") or "", "")
    if usual and not stated and not context.options.unit:
        context.note(f"it states no unit; took {usual}, as is usual for {quoted(stream.code)}")
    unit = settle_unit(context, find_unit(stated[0] if stated else usual), quoted(stream.code))
    if unit.kind != "load":
        raise InputError(f"holds meter readings, which cannot be in {unit.name}")
    return unit


def _rows(context: Context, stream: _Stream) -> Rows:
    starts, ends, values = np.array(stream.starts), np.array(stream.ends), np.array(stream.values)
    if (undated := (starts == _UNSTATED) | (ends == _UNSTATED)).any():
        raise InputError(f"quantity {undated.argmax() + 1} of {quoted(stream.code)} has no times")
    if unusable := np.isnan(values).sum():
        context.note(f"{unusable} reading(s) are marked unusable, and are missing")
    if stream.estimated:
        context.note(f"{stream.estimated} reading(s) are marked as estimates, and were kept")
    return Rows(starts, values, ends - starts)
