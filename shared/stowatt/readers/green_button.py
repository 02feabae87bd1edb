"""Green Button (NAESB ESPI) XML: blocks of readings, each linked to a type that gives its unit."""

from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element

import numpy as np

from stowatt.base.errors import InputError
from stowatt.readers.context import Context
from stowatt.readers.intervals import HOUR, Rows, to_series
from stowatt.readers.joins import named_channels
from stowatt.readers.meters import Channel, from_register, is_register, net_load
from stowatt.readers.options import NoDataError
from stowatt.readers.reading import Reading
from stowatt.readers.text import listed
from stowatt.readers.units import Unit, settle_unit
from stowatt.readers.xml_tree import number_of, text_of

# Codes of ESPI's ReadingType.
_UNITS = {"72": "Wh", "38": "W"}
_ELECTRICITY = ("", "0", "1", "2")
_FLOWS = {"": "import", "0": "import", "1": "import", "19": "export", "4": "net"}
_REGISTERS = ("1", "2", "3", "9")


@dataclass
class _Stream:
    """One meter's readings of one type."""

    meter: str
    type: Element
    readings: list[Element] = field(default_factory=list)

    @property
    def flow(self) -> str:
        return _FLOWS[text_of(self.type, "flowDirection")]

    @property
    def is_electric(self) -> bool:
        return (
            text_of(self.type, "uom") in _UNITS
            and text_of(self.type, "commodity") in _ELECTRICITY
            and text_of(self.type, "flowDirection") in _FLOWS
        )

    @property
    def grade(self) -> tuple[bool, bool, float]:
        """Lower is better: intervals before daily totals, energy before power, then the finest."""
        seconds = self.seconds(self.readings[0])
        return seconds > HOUR, text_of(self.type, "uom") != "72", seconds

    def seconds(self, reading: Element) -> float:
        return number_of(reading, "timePeriod/duration", number_of(self.type, "intervalLength", 0))


def read_green_button(context: Context, root: Element) -> Reading:
    found = [stream for stream in _streams(root) if stream.readings]
    if not found:
        raise NoDataError("is a Green Button file without interval readings")
    streams = [stream for stream in found if stream.is_electric]
    if not streams:
        raise InputError("is a Green Button file without electricity readings in Wh or W")
    if len(streams) < len(found):
        context.note("left out readings that are not of active electrical energy")
    meter = context.choose_rows(list(dict.fromkeys(s.meter for s in streams)), "meters")
    streams = [stream for stream in streams if stream.meter == meter]
    flows = list(dict.fromkeys(stream.flow for stream in streams))
    if named := named_channels(context, flows, "channels", lambda flow: flow == "export"):
        flows = list(named)
    elif "net" in flows:
        flows = ["import", "export"] if len(flows) == 3 else ["net"]
    channels, units = zip(*(_channel(context, streams, flow) for flow in flows), strict=True)
    load = net_load(context, [replace(c, outward=named.get(c.name, c.outward)) for c in channels])
    return Reading(load, "Green Button XML", units[0].name, column=", ".join(flows))


def _streams(root: Element) -> list[_Stream]:
    entries = root.findall(".//entry") or [root]
    types = {
        _link(entry) or str(number): element
        for number, entry in enumerate(entries)
        for element in entry.iter("ReadingType")
    }
    type_by_owner = {
        _link(entry): types[link]
        for entry in entries
        if entry.find(".//MeterReading") is not None
        for link in _links(entry, "related")
        if link in types
    }
    streams: dict[tuple[str, Element], _Stream] = {}
    for entry in entries:
        if not (readings := list(entry.iter("IntervalReading"))):
            continue
        owner = (_link(entry) or _link(entry, "up")).partition("/IntervalBlock")[0]
        kind = type_by_owner.get(owner)
        if kind is None:
            if len(types) != 1:
                raise InputError("has readings that link to no ReadingType, so they have no unit")
            [kind] = types.values()
        meter = owner.partition("UsagePoint/")[2].partition("/")[0]
        streams.setdefault((meter, kind), _Stream(meter, kind)).readings.extend(readings)
    return list(streams.values())


def _links(entry: Element, relation: str) -> list[str]:
    links = (link for link in entry.iterfind("link") if link.get("rel") == relation)
    return [link.get("href", "").strip().rstrip("/") for link in links]


def _link(entry: Element, relation: str = "self") -> str:
    return next(iter(_links(entry, relation)), "")


def _channel(context: Context, streams: list[_Stream], flow: str) -> tuple[Channel, Unit]:
    offered = [stream for stream in streams if stream.flow == flow]
    grade = min(stream.grade for stream in offered)
    best = [stream for stream in offered if stream.grade == grade]
    if len(best) < len(offered):
        context.note(f"{flow} comes in several forms; read the finest")
    if len(units := {_unit(stream.type) for stream in best}) > 1:
        raise InputError(f"mixes {flow} in {listed(sorted(unit.name for unit in units))}")
    unit = settle_unit(context, units.pop(), flow)
    starts, seconds, values = np.array(
        [
            (
                number_of(one, "timePeriod/start"),
                stream.seconds(one),
                number_of(one, "value", np.nan),
            )
            for stream in best
            for one in stream.readings
        ]
    ).T
    rows = Rows(starts.astype(np.int64), values, seconds.astype(np.int64))
    may_count_up = text_of(best[0].type, "accumulationBehaviour") in _REGISTERS
    if may_count_up and is_register(context, rows, unit, flow, "reading"):
        kw = from_register(context, Rows((starts + seconds).astype(np.int64), values), unit)
    else:
        if (empty := seconds == 0).any():
            context.note(f"left out {empty.sum()} reading(s) of no length")
        kw = to_series(context, rows.take(~empty), unit)
    return Channel(flow, kw, outward=flow == "export"), unit


def _unit(kind: Element) -> Unit:
    name, power = _UNITS[text_of(kind, "uom")], int(number_of(kind, "powerOfTenMultiplier", 0))
    if abs(power) > 12:
        raise InputError(f"a powerOfTenMultiplier of {power} is not one of Green Button's")
    shown = f"{name} × 10^{power}" if power else name
    return Unit(shown, "energy" if name == "Wh" else "power", 10.0 ** (3 - power))
