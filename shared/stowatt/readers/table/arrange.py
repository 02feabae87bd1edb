"""Bring a sheet into the usual shape: a header, and below it rows that each hold their date."""

import re
from dataclasses import replace
from itertools import pairwise

import polars as pl

from stowatt.base.errors import InputError
from stowatt.readers.context import Context
from stowatt.readers.joins import pick_columns, split_names
from stowatt.readers.options import AmbiguityError
from stowatt.readers.table.first_row import find_first_row
from stowatt.readers.table.patterns import is_clock, is_date, is_number, is_serial
from stowatt.readers.table.sheet import Sheet, column_names
from stowatt.readers.table.spellings import with_hour_ranges, with_iso_times, with_whole_dates
from stowatt.readers.table.turned import turned
from stowatt.readers.text import fold

_TITLE_ROWS_KEPT = 50


def arrange(context: Context, sheet: Sheet) -> list[Sheet]:
    """One sheet, or one for each of the tables that stand side by side."""
    options = context.options
    if options.header_row is not None:
        sheet = _with_header(sheet, options.header_row)
    told: list[int] = []
    if options.time_column:
        sheet, told = _time_columns(sheet, options.time_column)
    if options.time_format:
        sheet = with_iso_times(sheet, options.time_format, told)
    elif not told:
        sheet = with_whole_dates(sheet)
    sheet = with_hour_ranges(sheet)
    dated = (at for at in told if any(is_date(r[at]) or is_serial(r[at]) for r in sheet.head))
    sheet = replace(sheet, dated=next(dated, None))
    try:
        first, column = find_first_row(sheet)
    except InputError:
        if not (upright := turned(context, sheet)):
            raise
        return [upright]
    sheet = replace(sheet, first_date=(first, column))
    return _side_by_side(_with_dates_filled_down(sheet, first, column), first, column)


def _with_header(sheet: Sheet, line: int) -> Sheet:
    if not line:
        return replace(sheet, header=-1)
    row = int(sheet.lines.searchsorted(line))
    if row >= len(sheet.lines) - 1 or sheet.lines[row] != line:
        doubt = f"line {line} is empty, or has nothing below it"
        raise AmbiguityError(doubt, "header_row", "the line that names the columns")
    top = max(row - _TITLE_ROWS_KEPT, 0)
    return replace(sheet, cells=sheet.cells[top:], lines=sheet.lines[top:], header=row - top)


def _time_columns(sheet: Sheet, wanted: str) -> tuple[Sheet, list[int]]:
    """The places of the columns named. The fullest row of text that names them is the header."""
    rows = [sheet.header] if sheet.header is not None and sheet.header >= 0 else []
    if sheet.header is None and not re.fullmatch(r"(?:column |[0-9+ ])+", wanted):
        rows = [at for at, row in enumerate(sheet.head) if not any(map(is_date, row[:30]))]
        words = [sum(not is_number(cell) for cell in filter(None, row)) for row in sheet.head]
        rows.sort(key=lambda at: (not _names_all(sheet.head[at], wanted), -words[at]))
    names = column_names(sheet.head[rows[0]] if rows else [""] * sheet.cells.width)
    places = [names.index(name) for name in pick_columns(wanted, names, "time_column")]
    return replace(sheet, header=rows[0]) if rows else sheet, places


def _names_all(row: tuple[str, ...], wanted: str) -> bool:
    return set(map(fold, split_names(wanted, row))) <= set(map(fold, row))


def _with_dates_filled_down(sheet: Sheet, first: int, column: int) -> Sheet:
    """Where only a day's first row has the date, and the others a time or number beside it."""
    rows = sheet.head[first:]
    if column + 1 == sheet.cells.width:
        return sheet
    beside = [row[column + 1] for row in rows if not row[column]]
    if 2 * sum(is_clock(cell) or cell.isdecimal() for cell in beside) <= len(rows):
        return sheet
    date, time = (pl.col(name) for name in sheet.cells.columns[column : column + 2])
    continues = (date == "") & time.str.contains(r"^\d") & (pl.int_range(pl.len()) > first)
    filled = pl.when(continues).then(date.replace("", None).forward_fill()).otherwise(date)
    return replace(sheet, cells=sheet.cells.with_columns(filled))


def _side_by_side(sheet: Sheet, first: int, column: int) -> list[Sheet]:
    """A header that repeats the name of its date column begins another table there."""
    header = sheet.head[first - 1]
    if not first or not header[column] or sheet.dated is not None:
        return [sheet]
    places = [at for at, name in enumerate(header) if name == header[column]]
    edges = [at - places[0] for at in places] + [sheet.cells.width]
    groups = [sheet.head[first][left:right] for left, right in pairwise(edges)]
    if len(places) < 2 or not all(any(map(is_number, group)) for group in groups):
        return [sheet]
    # Each column keeps the name that it has in the whole sheet.
    named = zip(sheet.cells, header, column_names(header), strict=True)
    whole = pl.DataFrame(
        [cells.clone().scatter(first - 1, cell and name) for cells, cell, name in named]
    )
    parts = []
    for left, right in pairwise(edges):
        cells = whole[:, left:right]
        kept = cells.select(pl.any_horizontal(pl.all() != "")).to_series()
        lines = sheet.lines[kept.to_numpy()]
        parts.append(Sheet(cells.filter(kept), lines, sheet.delimiter))
    return parts
