"""Tables with a row for each day, and a column for each time of day or numbered period."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from stowatt.readers.limits import MAX_CELLS, check_count
from stowatt.readers.table import vocabulary
from stowatt.readers.table.patterns import PERIODS_IN_A_DAY, is_clock, is_date
from stowatt.readers.table.periods import counts_periods
from stowatt.readers.table.sheet import bare_name, column_names
from stowatt.readers.table.table import Table, has_times
from stowatt.readers.text import fold, words
from stowatt.readers.units import find_unit

Slots = dict[int, str]
"""For each of a family of columns, by its place: a time of day, or a period's number."""

_FEWEST = 23
_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?"
_CLOCKS = re.compile(rf"(?i){_CLOCK}(?: ?(?:-|–|to) ?{_CLOCK})?")
_HOURS = re.compile(r"(?<![\d.:-])(\d\d?)(?:\.00)?h? ?[-–] ?(\d\d?)(?:\.00)?h?(?![\d.:-])")
_QUARTER = re.compile(r"(?i)h(\d\d?) ?q([1-4])")
_NUMBER = re.compile(r"(?i)(\d\d?[.h]\d\d|\d{1,4})[abhx*]?(?![a-z])(?=\D*$)")
_ONLY_TIME = words(r"h|hh|he|hr|hours?|p|sp|t|v|time|period|interval|slot|ending|beginning")


def find_slots(header: Sequence[str]) -> dict[str, Slots]:
    """Each family of columns that runs through a day, by what its names have in common."""
    if len(header) < _FEWEST:
        return {}
    families: dict[str, Slots] = defaultdict(dict)
    for place, name in enumerate(map(bare_name, header)):
        if not name.startswith("column ") and (found := _slot(name)):
            families[" ".join(re.sub(r"\[\]|\(\)|_", " ", found[0]).split())][place] = found[1]
    return {stem: day for stem, slots in families.items() if (day := _through_a_day(slots))}


def slot_name(slots: Slots) -> str:
    return "period of day" if next(iter(slots.values())).isdecimal() else "time of day"


def unfolded(table: Table) -> Table:
    """Such a table with a row for each interval, and a column for each family. Others stay."""
    names = table.cells.columns
    families = find_slots(names)
    if not families:
        return table
    slots = max(families.values(), key=len)
    in_a_family = {names[place] for family in families.values() for place in family}
    others = [name for name in names if name not in in_a_family]
    if slot_name(slots) == "period of day" and _tells_times(table, others):
        return table
    columns = {
        _value_name(stem, len(families)): [names[place] for place in family]
        for stem, family in families.items()
        if list(family.values()) == list(slots.values())
    }
    # A flag may follow each value, under one name or none.
    beside = [names[place + 1] for place in slots if place + 1 < len(names)]
    stems = {re.sub(r"\d", "", bare_name(name)) for name in beside}
    if len(beside) == len(slots) and len(stems) == 1 and not in_a_family.intersection(beside):
        columns["status"] = beside
        others = [name for name in others if name not in beside]
    others = [name for name in others if not vocabulary.TOTAL.search(fold(name))]
    days, count = len(table.lines), len(slots)
    check_count(days * count * (len(others) + len(columns)), 5 * MAX_CELLS, "cells")
    day_by_day = np.arange(days * count).reshape(count, -1).T.ravel()
    parts = [
        *table.cells.select(others)[np.repeat(np.arange(days), count)],
        pl.Series(list(slots.values()))[np.tile(np.arange(count), days)],
        *(pl.concat([table.cells[n] for n in family])[day_by_day] for family in columns.values()),
    ]
    cells = dict(zip(column_names([*others, slot_name(slots), *columns]), parts, strict=True))
    lines = np.repeat(table.lines, count)
    return replace(table, cells=pl.DataFrame(cells), lines=lines, whole_day=frozenset(others))


def _slot(name: str) -> tuple[str, str] | None:
    """What is left of a name without its time or number, and that time or number."""
    if is_clock(name):
        return "", name
    if found := _CLOCKS.search(name):
        slot = found[0]
    elif found := _QUARTER.search(name):
        slot = str(4 * int(found[1]) + int(found[2]) - 4)
    elif (found := _HOURS.search(name)) and (int(found[2]) - int(found[1])) % 24 == 1:
        slot = f"{found[1]}:00 - {found[2]}:00"
    elif found := _NUMBER.search(name):
        slot = re.sub(r"\D", "", found[1])
    else:
        return None
    return name[: found.start()] + name[found.end() :], slot


def _through_a_day(slots: Slots) -> Slots | None:
    if len(slots) < _FEWEST:
        return None
    if all(map(is_clock, slots.values())):
        return slots
    if not all(map(str.isdecimal, slots.values())):
        return None
    if len(set(slots.values())) == len(slots) and min(map(int, slots.values())) <= 1:
        # A program may have sorted them as text: 1, 10, 11.
        in_order = dict(sorted(slots.items(), key=lambda slot: int(slot[1])))
        slots = in_order if int(max(slots.values(), key=int)) <= len(slots) else slots
    numbers = [int(slot) for slot in slots.values()]
    counted = all(after - before in (0, 1) for before, after in pairwise(numbers))
    if counted and numbers[0] in (0, 1) and len(set(numbers)) in PERIODS_IN_A_DAY:
        return slots
    # 0030, 0100, 0130 and so on.
    steps = {
        (b // 100 * 60 + b % 100 - a // 100 * 60 - a % 100) % 1440 for a, b in pairwise(numbers)
    }
    if len(steps) == 1 and steps.pop() * len(numbers) == 1440:
        return {place: f"{n // 100}:{n % 100:02}" for place, n in zip(slots, numbers, strict=True)}
    return None


def _tells_times(table: Table, names: list[str]) -> bool:
    """Beside times of day, numbered columns are so many meters or areas."""
    dates = [name for name in names if table.mostly(name, is_date)]
    of_interval = [n for n in dates if not vocabulary.NOT_THE_INTERVAL.search(fold(n))]
    if all(has_times(table, name) for name in of_interval):
        return True
    varying = (name for name in names if len(set(table.samples[name])) > 1)
    return any(table.mostly(n, is_clock) or counts_periods(table, dates[0], n) for n in varying)


def _value_name(stem: str, families: int) -> str:
    is_telling = find_unit(stem) or vocabulary.flow_of(stem)
    if is_telling or (families > 1 and _ONLY_TIME.sub("", fold(stem)).strip()):
        return stem
    return "each time's value"
