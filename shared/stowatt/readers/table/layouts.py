"""What is known about particular publishers' tables, beyond what the tables say themselves."""

import re
from dataclasses import dataclass

from stowatt.readers.table.table import Table
from stowatt.readers.text import fold


@dataclass(frozen=True)
class Layout:
    name: str
    header: tuple[str, ...] = ()
    """Patterns that must each match the beginning of some folded name, in any order."""
    closed: bool = False
    """Whether the table may have no other columns."""
    zone: str | None = None
    dates: str | None = None
    stamps: str | None = None
    unit: str | None = None
    column: str | None = None
    """The beginning of the folded name of the column to read by default."""


_GME = {"zone": "Europe/Rome", "dates": "dmy", "unit": "EUR/MWh", "column": "pun"}
_SMARD_PRICE = (
    r".* mwh .*(?:auflosungen|resolutions)$|(?:deutschland|germany) luxemb\w+ (?:euro? )?mwh$"
)
OWN = Layout("Stowatt", ("timestamp$", r"load kw$|price \w{3} per [mk]wh$"), closed=True)
_LAYOUTS = (
    OWN,
    Layout("ENTSO-E", (r"mtu\b", ".*price"), dates="dmy", column="day ahead"),
    Layout("SMARD", ("datum|date|start date", _SMARD_PRICE), zone="Europe/Berlin", stamps="start"),
    Layout("GME", (r"dat[ae]\b", r"(?:ora|hour)\b", r"pun\b"), False, **_GME),
    Layout("GME", ("data$", "ora$", "mwh$"), False, **_GME),
    Layout(
        "Netz NÖ",
        ("messzeitpunkt$", "gemessene|ersatzwert$|qualitat$|eigendeckung"),
        zone="Europe/Vienna",
        dates="dmy",
        stamps="end",
    ),
    Layout("Enedis", ("horodate$", "valeur$"), stamps="end"),
    Layout("AEMO", ("settlementdate$", "rrp$"), stamps="end"),
    Layout(
        "SDG&E",
        (
            "meter number$",
            "date$",
            "start time$",
            "duration$",
            "consumption$",
            "generation$",
            "net$",
        ),
        zone="America/Los_Angeles",
        dates="mdy",
        unit="kWh",
    ),
    # PG&E shares this download with utilities in other zones.
    Layout("PG&E-style", ("type$", "date$", "start time$", "end time$"), dates="mdy"),
)


def layout_of(table: Table) -> Layout:
    names = [name for name in map(fold, table.cells.columns) if not name.startswith("column ")]
    for layout in _LAYOUTS:
        found = all(any(re.match(pattern, name) for name in names) for pattern in layout.header)
        if found and not (layout.closed and len(names) > len(layout.header)):
            return layout
    return Layout("")
