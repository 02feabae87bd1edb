"""Find the tables in a sheet: their title rows, their header, and their rows of data."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from stowatt.base.errors import InputError
from stowatt.base.timeline import Ints
from stowatt.readers.context import Context
from stowatt.readers.limits import MAX_HEADERS, check_count
from stowatt.readers.table import vocabulary
from stowatt.readers.table.day_rows import find_slots, unfolded
from stowatt.readers.table.first_row import find_first_row
from stowatt.readers.table.patterns import (
    DATE,
    EPOCH,
    SERIAL,
    is_date,
    is_number,
)
from stowatt.readers.table.sheet import Sheet, column_names
from stowatt.readers.table.table import Table
from stowatt.readers.table.titles import Row, heading_flow, text_of, title_of
from stowatt.readers.text import fold, quoted
from stowatt.readers.units import find_unit

_MOST_TEXT_ROWS = 50_000


def find_tables(context: Context, sheet: Sheet) -> list[Table]:
    """One table for each header and direction. Blocks that share both are joined."""
    first, column = sheet.first_date or find_first_row(sheet)
    pattern = DATE if is_date(sheet.head[first][column]) else f"^(?:{EPOCH}|{SERIAL})$"
    cells = sheet.cells.to_series(column)
    # A title may mention a date, but does not begin with one.
    dated = cells.str.contains(rf"^(?i:[a-z]+\.?,? |[0-9:]+ )?(?:{pattern})")
    dated &= ~sheet.cells.to_series(0).str.starts_with("#")
    is_data = np.append(dated.to_numpy(), False)
    is_data[:first] = False
    if not is_data.any() or len(is_data) - is_data.sum() > _MOST_TEXT_ROWS:
        raise InputError("most of its rows hold no date", line=int(sheet.lines[first]))
    edges = np.flatnonzero(np.diff(is_data, prepend=False)).reshape(-1, 2)
    blocks: dict[object, tuple[Row, tuple[str, ...], list[Ints]]] = {}
    headings: dict[int, str] = {}
    header: Row = ()
    title: tuple[str, ...] = ()
    previous = 0
    for start, end in edges.tolist():
        text_rows = sheet.cells[previous:start].rows()
        if not previous and sheet.header is not None:
            new_header, above, below = _split_at(text_rows, sheet.header)
        else:
            new_header, above, below = _split(text_rows, column, opening=not previous)
        _check_text_rows(context, sheet, start - len(below), below, column)
        if previous:
            _check_text_rows(context, sheet, previous, above, column, header=bool(new_header))
        if not previous or heading_flow(title_of(above)):
            title = title_of(above)
        header = new_header or header
        key = (tuple(map(fold, header)), heading_flow(title))
        blocks.setdefault(key, (header, title, []))[2].append(np.arange(start, end))
        headings[int(sheet.lines[start])] = " ".join(map(text_of, above))
        check_count(len(blocks), MAX_HEADERS, "different headers")
        previous = end
    footer = sheet.cells[previous:].rows()
    if footer and not footer[0][column] and _adds_up(footer[0], sheet.cells[first:previous]):
        context.note(f"left out line {sheet.lines[previous]}, which holds the totals")
        previous, footer = previous + 1, footer[1:]
    _check_text_rows(context, sheet, previous, footer, column, last=True)
    return [
        unfolded(replace(_table(sheet, header, title, np.concatenate(rows)), headings=headings))
        for header, title, rows in blocks.values()
    ]


def _adds_up(row: Row, data: pl.DataFrame) -> bool:
    """Whether a row without a label holds the sum of some column above it."""
    cells = pl.concat([data, pl.DataFrame([row], schema=data.schema, orient="row")])
    numbers = cells.select(pl.all().str.replace(",", ".").cast(pl.Float64, strict=False)).to_numpy()
    sums = np.nansum(numbers[:-1], axis=0)
    return len(data) > 3 and bool((np.isclose(sums, numbers[-1], rtol=1e-4) & (sums != 0)).any())


def _split_at(rows: Sequence[Row], index: int) -> tuple[Row, Sequence[Row], Sequence[Row]]:
    """As `_split`, where the options say which row is the header."""
    if index < 0:
        return (), rows, ()
    header, below = rows[index], rows[index + 1 :]
    for row in below:
        units = [cell if len(cell) < 12 and find_unit(cell) else "" for cell in row]
        header = [f"{name} {unit}".strip() for name, unit in zip(header, units, strict=True)]
    return header, rows[:index], [row for row in below if any(map(is_number, row))]


def _split(
    rows: Sequence[Row], column: int, *, opening: bool
) -> tuple[Row, Sequence[Row], Sequence[Row]]:
    """The header among some text rows, the rows above it, and those below it."""
    for index in reversed(range(len(rows))):
        row = rows[index]
        filled = [cell for cell in row if cell]
        if len(filled) < 2 and not (filled and index and find_unit(filled[0])):
            continue
        if row[0].startswith("#") and not vocabulary.TIME.search(fold(row[column])):
            continue
        numeric = 2 * sum(map(is_number, filled)) >= len(filled) and not find_slots(row)
        if numeric or row[column][:1].isdigit():
            continue
        if not opening and not vocabulary.TIME.search(fold(row[column])):
            continue
        above, below = rows[:index], rows[index + 1 :]
        if above and _names_units(row, above[-1], column):
            row = [f"{name} {unit}".strip() for name, unit in zip(above[-1], row, strict=True)]
            above = above[:-1]
        return row, above, below
    return (), rows, ()


def _names_units(row: Row, above: Row, column: int) -> bool:
    """Whether `row` is the second line of a header."""
    names_time = vocabulary.TIME.search(fold(above[column]))
    covered = all(name or not cell for name, cell in zip(above, row, strict=True))
    if not row[column]:
        return bool(names_time) and sum(map(bool, above)) > 1
    units_only = all(len(cell) < 12 or not find_unit(cell) for cell in row)
    return bool(names_time and covered and units_only and not any(map(is_date, above)))


def _check_text_rows(
    context: Context,
    sheet: Sheet,
    first: int,
    rows: Sequence[Row],
    column: int,
    *,
    header: bool = False,
    last: bool = False,
) -> None:
    """Totals and remarks may stand among the data. A reading without a time may not."""
    for line, row in zip(sheet.lines[first : first + len(rows)].tolist(), rows, strict=True):
        if row[0].startswith("#"):
            continue
        has_number = any(map(is_number, row))
        is_remark = (header or last) and any(re.match(r"[^\W\d]{2}", c) for c in row[: column + 1])
        is_count = last and re.fullmatch(r"[0-9]+ (?:lines|rows|records)", row[column])
        if vocabulary.TOTAL.search(fold(text_of(row))) or is_remark or is_count:
            pass
        elif has_number or row[column][:1].isdigit():
            what = f"{quoted(row[column])} is not a date" if row[column] else "the date is empty"
            raise InputError(what, line=line)
        if has_number and not header and not any("without a date" in n for n in context.notes):
            context.note(f"left out rows without a date, from line {line}: {quoted(text_of(row))}")


def _table(sheet: Sheet, header: Row, title: tuple[str, ...], rows: Ints) -> Table:
    cells, lines = sheet.cells[rows], sheet.lines[rows]
    cells.columns = names = column_names(header or [""] * cells.width)
    named = max((number for number, cell in enumerate(header, start=1) if cell), default=len(names))
    if named < len(names):
        spilt = cells.to_series(named).str.contains(r"^[0-9.]+$")
        if sheet.delimiter == "," and spilt.any():
            raise InputError(
                "has more cells than the header; a number with a comma in it needs quotes",
                line=int(lines[spilt.arg_max()]),
            )
        cells = cells[:, :named]
    return Table(cells, lines, title, sheet.delimiter)
