"""Sheets whose rows hold no date: it is in the title, or the dates run across."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from stowatt.readers.context import Context
from stowatt.readers.limits import MAX_COLUMNS, check_count
from stowatt.readers.options import AmbiguityError
from stowatt.readers.table import vocabulary
from stowatt.readers.table.day_rows import find_slots, slot_name
from stowatt.readers.table.patterns import DATE, is_date, is_number
from stowatt.readers.table.sheet import Sheet
from stowatt.readers.text import fold, listed

_TITLE_ROWS = 50
_MOST_SERIES = 100
"""Beyond this, rows are so many meters or nodes, and are chosen by their labels."""


def turned(context: Context, sheet: Sheet) -> Sheet | None:
    """The sheet with a date on every row of data, or None if it has none of these layouts."""
    for at, (row, below) in enumerate(zip(sheet.head[:_TITLE_ROWS], sheet.head[1:], strict=False)):
        dates = [place for place, cell in enumerate(row) if is_date(cell)]
        if len(dates) > 1 and dates[0] and any(is_number(below[place]) for place in dates):
            return _transposed(sheet, at, {place: [row[place]] for place in dates}, ["Date"])
        if len(families := find_slots(row)) == 1:
            [slots] = families.values()
            if not min(slots) or any(map(is_date, below)):
                continue
            day = _day(context, sheet, at + 1)
            if len(sheet.lines) - at > _MOST_SERIES:
                return _with_dates(sheet, at + 1, min(slots), day)
            times = {place: [day, slot] for place, slot in slots.items()}
            return _transposed(sheet, at, times, ["Date", slot_name(slots)])
    for column in range(min(sheet.cells.width, 3)):
        families = find_slots([row[column] for row in sheet.head])
        if len(families) == 1 and (first := min(next(iter(families.values())))):
            return _with_dates(sheet, first, column, _day(context, sheet, first))
    return None


def _with_dates(sheet: Sheet, first: int, column: int, day: str) -> Sheet:
    """With a column of dates in front, for the rows from `first` that have digits in `column`."""
    timed = sheet.cells[first:, column].str.contains(r"\d")
    dates = [""] * (first - 1) + ["Date"] + [day if is_timed else "" for is_timed in timed]
    return replace(sheet, cells=pl.DataFrame({"date": dates}).hstack(sheet.cells), dated=0)


def _transposed(sheet: Sheet, at: int, times: dict[int, list[str]], names: list[str]) -> Sheet:
    """A row for each of `times`, by its column, and a column for each row below row `at`."""
    check_count(len(sheet.lines) - at, MAX_COLUMNS, "series")
    series = sheet.cells[at + 1 :].rows()
    series = [row for row in series if any(is_number(row[place]) for place in times) or row[0]]
    header = names + [" ".join(filter(None, row[: min(times)])) for row in series]
    title = [[" ".join(filter(None, row))] + [""] * (len(header) - 1) for row in sheet.head[:at]]
    rows = [[*time, *(row[place] for row in series)] for place, time in times.items()]
    cells = pl.DataFrame([*title, header, *rows], orient="row")
    lines = np.append(sheet.lines[:at], np.full(len(rows) + 1, sheet.lines[at]))
    return Sheet(cells, lines, sheet.delimiter, header=at, dated=0)


def _day(context: Context, sheet: Sheet, rows: int) -> str:
    """The date of the values, among those in the first rows. The date of issue is not it."""
    if context.options.day:
        return context.options.day.isoformat()
    found: dict[str, bool] = {}
    for row in sheet.head[:rows]:
        # The comma of `January 15, 2024` may have split the date over two cells.
        is_whole = any(re.search(DATE, cell) for cell in row) or sheet.delimiter != ","
        cells = row if is_whole else (", ".join(row),)
        for before, cell in zip(("", *cells), cells, strict=False):
            for date in re.finditer(DATE, cell):
                label = fold(cell[: date.start()] or re.sub(rf".*(?:{DATE}).*", "", before))
                issued = vocabulary.NOT_THE_INTERVAL.search(" ".join(label.split()[-3:]))
                found[date[0]] = found.get(date[0], False) or not issued
    if len(days := [date for date, of_the_values in found.items() if of_the_values]) == 1:
        context.note(f"took the date {days[0]} from the title")
        return days[0]
    doubt = f"its title holds {listed(found) or 'no date'}, so the day of its values is not clear"
    raise AmbiguityError(doubt, "day", "as in 2024-03-31")
