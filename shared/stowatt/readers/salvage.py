"""Keep the sound prices of a provider's reply. Each faulty one becomes a gap, with a note."""

from dataclasses import replace

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.timeline import Bools, Floats, Ints, to_text
from stowatt.readers.context import Context
from stowatt.readers.intervals import Rows

LEFT_OUT = "left out faulty prices"
"""How the note begins."""
_LARGEST_PRICE = 1e8


def sound_rows(context: Context, rows: Rows, faults: list[str]) -> Rows:
    """`faults` names the values that could not be read. A reply without a sound one is refused."""
    faults, values = list(faults), rows.values.copy()
    checks = [(np.abs(values) >= _LARGEST_PRICE, "has a value too large to be true")]
    if rows.seconds is not None:
        is_odd = (rows.seconds <= 0) | (rows.seconds % 60 != 0) | (rows.times % 60 != 0)
        checks.append((is_odd, "does not start and end on whole minutes, in that order"))
        is_usable = ~np.isnan(values) & ~is_odd & ~checks[0][0]
        clashes = _clashes(rows.times, rows.seconds, values, is_usable)
        checks.append((clashes, "is given twice, or overlaps another"))
    for faulty, cause in checks:
        faulty = faulty & ~np.isnan(values)
        faults += [f"the interval at {to_text(time)} {cause}" for time in rows.times[faulty]]
        values[faulty] = np.nan
    if not faults:
        return rows
    if np.isnan(values).all():
        raise InputError(faults[0])
    context.note(f"{LEFT_OUT} ({len(faults)}); the first: {faults[0]}")
    return replace(rows, values=values)


def _clashes(times: Ints, seconds: Ints, values: Floats, is_usable: Bools) -> Bools:
    """The rows that overlap another, unless that is an exact repeat."""
    table = np.column_stack([times, times + seconds, values])[is_usable]
    distinct, place = np.unique(table, axis=0, return_inverse=True)
    starts, ends = distinct[:, 0], distinct[:, 1]
    overlaps = np.zeros(len(distinct), dtype=np.bool_)
    overlaps[:-1] = ends[:-1] > starts[1:]
    overlaps[1:] |= np.maximum.accumulate(ends)[:-1] > starts[1:]
    clashes = np.zeros(len(times), dtype=np.bool_)
    clashes[is_usable] = overlaps[place.ravel()]
    return clashes
