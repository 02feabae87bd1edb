"""When each row of a table was, in UTC."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.timeline import Floats, Ints, to_datetime
from stowatt.readers.context import Context
from stowatt.readers.intervals import Rows
from stowatt.readers.options import AmbiguityError
from stowatt.readers.table.clock import SKIPPED, Clock, stated_zone
from stowatt.readers.table.layouts import OWN, Layout
from stowatt.readers.table.odd_rows import across_changes, without_day_totals
from stowatt.readers.table.periods import counted
from stowatt.readers.table.registers import register_rises
from stowatt.readers.table.stamps import Stamps
from stowatt.readers.table.start_or_end import closing_midnights, start_or_end
from stowatt.readers.table.table import Table
from stowatt.readers.table.time_columns import TimeColumns

_ZONE_TITLE = re.compile(
    r"(?i)time ?zone|zeitzone|\b(?:times|timestamps|zeiten|zeitangaben|time in)\b"
)
_OTHER_ZONE = "the zone that the times are in, such as UTC, or Etc/GMT-1 for UTC+1 all year"


@dataclass(frozen=True)
class Timing:
    times: Ints
    seconds: Ints | None
    at_end: bool
    zone: str
    wall: Ints
    lines: Ints
    clock: Clock
    assumption: str | None = None
    """What was taken for start or end. It does not matter for a register."""

    def rows(self, context: Context, values: Floats) -> Rows:
        """The rows that hold `values`. One for a skipped hour must be empty, zero or unrivalled."""
        rows = Rows(self._unskipped(context, values), values, self.seconds, self.lines, self.at_end)
        skipped = rows.times == SKIPPED
        if (faulty := skipped & (np.nan_to_num(values) != 0)).any():
            at = faulty.argmax()
            doubt = f"{_local(self.wall[at])} does not exist in {self.zone}, as the clocks skip it"
            if self.zone != context.options.timezone:
                raise InputError(doubt, line=rows.line(at))
            raise AmbiguityError(doubt, "timezone", _OTHER_ZONE, line=rows.line(at))
        if (skipped & (values == 0)).any():
            context.note("left out rows of zero for the hour that the clocks skip")
        return without_day_totals(context, rows.take(~skipped) if skipped.any() else rows)

    def _unskipped(self, context: Context, values: Floats) -> Ints:
        """A 02:00 that the clocks skip is the old clock's name for 03:00, if that has no value."""
        known = ~np.isnan(values)
        skipped = np.flatnonzero((self.times == SKIPPED) & known)
        if not len(skipped):
            return self.times
        meant = self.clock.by_old_clock(self.wall[skipped])
        free = ~np.isin(meant, self.times[known]) & self.clock.near_a_change(meant)
        if not free.any():
            return self.times
        context.note(
            f"the clocks skip {_local(self.wall[skipped[free][0]])}, and the time an hour later "
            "has no value, so it was read as that"
        )
        times = self.times.copy()
        times[skipped[free]] = meant[free]
        return times


def timing_of(
    context: Context, table: Table, columns: TimeColumns, layout: Layout, values: Floats
) -> Timing:
    """`values`, a column of the table, shows which rows are only padding."""
    stamps, seconds = columns.read(context, table, layout.dates)
    zone = _zone(context, table, columns, layout, stamps)
    clock = Clock.covering(zone or UTC, stamps.wall)
    name = str(zone) if zone else "as stamped"
    marks = "start" if seconds is not None and not columns.duration else columns.main.marks
    if columns.counters:
        times, stamps, seconds = counted(context, table, columns.counters, stamps, clock, values)
        if times is not None:
            return Timing(times, seconds, False, name, stamps.wall, table.lines, clock)
        marks = "start"
    elif seconds is None or columns.duration:
        marks = context.options.stamps or marks or layout.stamps
    if layout is OWN and zone is None:
        marks = marks or "start"
    moves = np.diff(stamps.wall)
    order = slice(None, None, -1 if (moves < 0).sum() > (moves > 0).sum() else 1)
    stamps = Stamps(stamps.days[order], stamps.seconds[order], stamps.offsets[order])
    if marks != "start":
        stamps = closing_midnights(stamps)
    assumption = None
    if marks is None:
        by_register = register_rises(context, table, values) is not None
        marks, assumption = start_or_end(stamps, clock, by_register=by_register, own=layout is OWN)
    if marks == "end" and (stamps.seconds % 300 == 240).all():
        stamps = replace(stamps, seconds=stamps.seconds + 60)
    times, doubtful = clock.instants(stamps, at_end=marks == "end")
    for row in doubtful:
        context.note(
            f"the rows from {_local(stamps.wall[row])} do not show which pass of the repeated "
            "hour they belong to; the first of each was taken as summer time"
        )
    if seconds is not None:
        rows = Rows(times, values[order], seconds[order], table.lines[order])
        times, seconds = across_changes(context, rows, stamps.wall, clock)
        seconds = seconds[order]
    wall = stamps.wall[order]
    return Timing(times[order], seconds, marks == "end", name, wall, table.lines, clock, assumption)


def _zone(
    context: Context, table: Table, columns: TimeColumns, layout: Layout, stamps: Stamps
) -> tzinfo | None:
    """None if every time has an offset. The option is the last resort, and overrides nothing."""
    local = np.isnan(stamps.offsets)
    if not local.any():
        return None
    titles = (title for title in table.title if _ZONE_TITLE.search(title))
    if stated := next(filter(None, map(stated_zone, (columns.main.name, *titles))), None):
        return stated
    if name := layout.zone or context.options.timezone:
        if not layout.zone and 2 * local.sum() < len(local):
            line = int(table.lines[local.argmax()])
            raise InputError("this time has no offset from UTC, unlike the others", line=line)
        if not layout.zone:
            context.note(f"it states no time zone, so its times were read in {name}")
        return ZoneInfo(name)
    raise AmbiguityError(
        "its times are local, and it does not state their time zone",
        "timezone",
        "as in Europe/Berlin, America/Los_Angeles or UTC",
        line=int(table.lines[local.argmax()]),
    )


def _local(wall: int) -> str:
    return f"{to_datetime(wall):%Y-%m-%d %H:%M}"
