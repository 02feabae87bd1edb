"""Whether a lone column of times marks the starts of intervals or their ends."""

from dataclasses import replace

import numpy as np

from stowatt.readers.intervals import DAY, HOUR, distinct
from stowatt.readers.table.clock import SKIPPED, Clock
from stowatt.readers.table.stamps import Stamps


def closing_midnights(stamps: Stamps) -> Stamps:
    """A 00:00 that follows 23:45 of the same date closes that day: it is 24:00."""
    late = (np.diff(stamps.days) == 0) & (stamps.seconds[:-1] >= 23 * HOUR)
    closing = np.append(False, late & (stamps.seconds[1:] == 0))
    return replace(stamps, seconds=np.where(closing, DAY, stamps.seconds))


def start_or_end(
    stamps: Stamps, clock: Clock, *, by_register: bool, own: bool
) -> tuple[str, str | None]:
    """What the times mark, by their own evidence, and a note unless that is plainly the start.

    Stowatt's `own` header promises starts, so there the first time alone is too little evidence.
    """
    wall = distinct(stamps.wall)
    step = np.diff(wall[:50]).min(initial=HOUR)
    begins_late = wall[0] % DAY == step
    whole_days = wall[0] % DAY == 0 and (wall[-1] + step) % DAY == 0

    def faults(*, at_end: bool) -> int:
        times = clock.instants(stamps, at_end=at_end)[0]
        real = times[times != SKIPPED]
        # Among whole days of starts, a lone skipped 02:00 is the old clock's name for 03:00.
        excused = whole_days and len(times) - len(real) <= len(clock.changes)
        return len(real if excused else times) - len(distinct(real))

    as_starts, as_ends = (
        (faults(at_end=False), faults(at_end=True)) if len(clock.changes) else (0, 0)
    )
    # 01:00 is also where a few hours may begin by chance, or a UTC day as Europe sees it.
    by_chance = step == HOUR and (len(wall) < 24 or stamps.offsets[0] == HOUR)
    reason = None
    if (stamps.seconds == DAY).any():
        reason = "days close with 24:00"
    elif begins_late and wall[-1] % DAY == 0:
        reason = "they run from one step after midnight to midnight"
    elif as_starts and not as_ends:
        reason = "only then do they fit the clock change"
    elif by_register:
        reason = "each value is what the register beside it has counted up to that time"
    elif begins_late and not (own or by_chance) and as_ends <= as_starts:
        reason = "they begin one step after midnight"
    if reason:
        return "end", f"read the times as interval ends, since {reason}"
    if wall[0] % DAY == 0 and wall[-1] % DAY != 0:
        return "start", None
    return "start", "took the times for interval starts; the file does not say"
