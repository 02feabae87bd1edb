"""Local times to UTC, through the hour that is skipped and the hour that comes twice."""

import re
from bisect import bisect_left
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.timeline import Ints
from stowatt.readers.intervals import DAY, HOUR
from stowatt.readers.table.stamps import Stamps, offset_seconds
from stowatt.readers.text import fold, words

SKIPPED = -(2**62)
"""Stands for a local time that never was."""
_NAMED_ZONES = (
    (words("cet|cest|mez|mesz"), "CET"),
    (words("eet|eest"), "EET"),
    (words("wet"), "WET"),
    (words("bst"), "Europe/London"),
    (words("aedt"), "Australia/Sydney"),
    (words("aest"), "Australia/Brisbane"),
    (words("utc|gmt"), "UTC"),
)


def stated_zone(text: str) -> tzinfo | None:
    """The zone that a header names: `MTU (CET/CEST)`, `time_utc`, `UTC+1` or `Europe/Rome`."""
    for name in re.findall(r"\b[A-Z][a-z]+(?:/[A-Z][A-Za-z_]+)+", text):
        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            continue
    zone = next((name for pattern, name in _NAMED_ZONES if pattern.search(fold(text))), None)
    offset = re.search(r"(?i)(?:utc|gmt) ?([-+](?:0?\d|1[0-4])(?::?[0-5]\d)?)\b", text)
    if offset and zone == "UTC":
        return timezone(timedelta(seconds=offset_seconds(offset[1])))
    return ZoneInfo(zone) if zone else None


@dataclass(frozen=True)
class Clock:
    """A zone's offsets from UTC over some span, for whole arrays at a time."""

    changes: Ints
    offsets: Ints

    @classmethod
    def covering(cls, zone: tzinfo, times: Ints) -> Self:
        def offset(time: int) -> int:
            ahead = datetime.fromtimestamp(time, UTC).astimezone(zone).utcoffset()
            return int(ahead.total_seconds()) if ahead else 0

        first = max(int(times.min()) - 3 * DAY, DAY)
        changes, offsets = [], [offset(first)]
        for day in range(first, int(times.max()) + 3 * DAY, DAY):
            if (after := offset(day + DAY)) != offsets[-1]:
                seconds = range(day, day + DAY + 1)
                changes.append(day + bisect_left(seconds, True, key=lambda s: offset(s) == after))
                offsets.append(after)
        return cls(np.array(changes, dtype=np.int64), np.array(offsets))

    def offset_at(self, times: Ints) -> Ints:
        return self.offsets[self.changes.searchsorted(times, side="right")]

    def near_a_change(self, times: Ints) -> np.ndarray:
        return np.asarray(self.offset_at(times - HOUR - 1) != self.offset_at(times + HOUR))

    def candidates(self, wall: Ints, *, at_end: bool = False) -> tuple[Ints, Ints]:
        """The earlier and the later instant that each local time can mean. Mostly they are one.

        An interval that ends as the clocks change may be stamped by the old clock or the new.
        """
        readings = []
        for offset in (self.offset_at(wall - DAY), self.offset_at(wall + DAY)):
            time = wall - offset
            valid = self.offset_at(time) == offset
            if at_end:
                valid |= self.offset_at(time - 1) == offset
            readings.append(np.where(valid, time, SKIPPED))
        early, late = np.minimum(*readings), np.maximum(*readings)
        return np.where(early == SKIPPED, late, early), late

    def by_old_clock(self, wall: Ints) -> Ints:
        """The instants that local times would mean if the clocks had not changed that day."""
        return wall - self.offset_at(wall - DAY)

    def instants(self, stamps: Stamps, *, at_end: bool) -> tuple[Ints, list[int]]:
        """As `to_utc`, except that a time which states its offset keeps it."""
        wall, local = stamps.wall, np.isnan(stamps.offsets)
        stated = wall - np.nan_to_num(stamps.offsets).astype(np.int64)
        if not local.any():
            return stated, []
        times, doubtful = self.to_utc(wall, at_end=at_end)
        return np.where(local, times, stated), [row for row in doubtful if local[row]]

    def to_utc(self, wall: Ints, *, at_end: bool) -> tuple[Ints, list[int]]:
        """Instants for local times in the order of a file, oldest first.

        Also gives the first row of each repeated hour whose passes the order cannot tell apart.
        """
        times, late = self.candidates(wall, at_end=at_end)
        twice = np.flatnonzero(times != late)
        doubtful = []
        for day in np.unique(late[twice] // DAY):
            rows = twice[late[twice] // DAY == day]
            [steps_back] = np.nonzero(np.diff(wall[rows]) <= 0)
            if len(steps_back) == 1:
                second_pass = rows[steps_back[0] + 1 :]
            elif len(steps_back):
                second_pass = np.delete(rows, np.unique(wall[rows], return_index=True)[1])
                second_pass = np.union1d(second_pass, rows[np.isin(times[rows], late[second_pass])])
                doubtful.append(int(rows[0]))
            elif rows[0] == 0:
                second_pass = rows
            else:
                second_pass = rows[:0]
                if rows[-1] < len(wall) - 1:
                    doubtful.append(int(rows[0]))
            times[second_pass] = late[second_pass]
        return times, doubtful
