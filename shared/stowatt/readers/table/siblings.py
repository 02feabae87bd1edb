"""Columns that belong together: the parts of one load, or one load at two resolutions."""

import re

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.timeline import Floats, Ints
from stowatt.readers.context import Context
from stowatt.readers.meters import take_turns
from stowatt.readers.table import vocabulary
from stowatt.readers.table.numbers import to_numbers
from stowatt.readers.table.sheet import bare_name
from stowatt.readers.table.value_columns import Values
from stowatt.readers.text import fold, quoted


def finest(context: Context, found: list[Values]) -> list[Values]:
    """Of columns that have one name and about one total, only that with the most values."""
    if len(found) < 2 or len({(bare_name(values.name), values.unit) for values in found}) > 1:
        return found
    numbers = {values: _numbers(context, values) for values in found}
    counts = {values: np.count_nonzero(~np.isnan(numbers[values])) for values in found}
    best, *others = sorted(found, key=lambda values: -counts[values])
    totals = [np.nansum(numbers[values]) for values in others]
    if counts[best] < 1.9 * counts[others[0]] or not np.allclose(
        totals, np.nansum(numbers[best]), 0.05
    ):
        return found
    context.note(f"read {quoted(best.name)}, which has the shortest intervals of those so named")
    return [best]


def parts_of_the_load(found: list[Values]) -> list[Values]:
    """The columns that probably add up to the net load, such as tariff registers or phases."""
    inward = [values for values in found if values.flow == "import"]
    inward = inward or [values for values in found if values.flow in ("consumption", None)]
    outward = [values for values in found if values.flow == "export"]
    if any(len({(_stem(v), v.unit) for v in group}) > 1 for group in (inward, outward)):
        return []
    parts = [values for values in found if values in inward or values in outward]
    is_load = any(v.flow or v.unit or vocabulary.TARIFF_TIME.search(fold(v.name)) for v in parts)
    # Twins differ in nothing that the file names, so they may be anything.
    named_apart = len({bare_name(values.name) for values in parts}) == len(parts)
    return parts if inward and len(parts) > 1 and is_load and named_apart else []


def net_columns(context: Context, found: list[Values]) -> list[Values]:
    """The net column. If it is never negative, a `Net export` beside it holds the other half."""
    net = [values for values in found if values.flow == "net"]
    outward = [values for values in found if vocabulary.NET_METERED.search(fold(values.name))]
    is_half = len(outward) == 1 and not (_numbers(context, net[0]) < 0).any()
    return net + outward if is_half else net


def registers_in_turn(context: Context, parts: list[Values]) -> bool:
    """Whether the parts of each direction count at different times, so that none holds another."""
    # Import and export take turns too, so something must show that the direction is the same.
    if not any(v.flow or vocabulary.TARIFF_TIME.search(fold(v.name)) for v in parts):
        return False
    groups = ([v for v in parts if (v.flow == "export") == outward] for outward in (False, True))
    several = [group for group in groups if len(group) > 1]
    return bool(several) and all(take_turns([_active(context, v) for v in g]) for g in several)


def _stem(values: Values) -> str:
    """A name without its tariff, its phase and its numbers."""
    name = vocabulary.TARIFF_TIME.sub("", fold(values.name))
    return re.sub(r"\b(?:l|phase )?\d+\b|\bphase [abc]\b|\d| ", "", name)


def _numbers(context: Context, values: Values) -> Floats:
    try:
        return to_numbers(context, values.table, values.column)
    except InputError:
        return np.ones(len(values.table.lines))


def _active(context: Context, values: Values) -> Ints:
    """A number for each time at which the column counts something."""
    numbers = _numbers(context, values)
    moves = np.diff(numbers, prepend=numbers[:1])
    counts_up = len(numbers) > 12 and (moves >= 0).all() and numbers[0] > 0
    active = np.nan_to_num(moves if counts_up else numbers) != 0
    times = values.times.keys(values.table).hash_rows().filter(active)
    return np.asarray(times.to_numpy() >> 2, dtype=np.int64)
