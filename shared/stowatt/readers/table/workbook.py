"""The sheet of an Excel workbook that holds the data."""

import io
import re
import zipfile

import fastexcel
import numpy as np
import polars as pl

from stowatt.base.errors import InputError
from stowatt.readers.context import Context, pick, several
from stowatt.readers.limits import MAX_CELLS, MAX_COLUMNS, check_count
from stowatt.readers.options import AmbiguityError
from stowatt.readers.table.arrange import arrange
from stowatt.readers.table.sheet import Sheet
from stowatt.readers.text import fold, listed, quoted

_GME_PRICES = "prezzi prices"
_CELL_PLACE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{0,9})([0-9]{1,12})["']""")
_SCAN_BYTES = 4_000_000


def from_workbook(context: Context, source: bytes | dict[str, bytes]) -> Sheet:
    """`source` is an .xls file, or the unpacked parts of an .xlsx."""
    try:
        book = fastexcel.read_excel(source if isinstance(source, bytes) else _checked(source))
        names = book.sheet_names
        if context.options.sheet and len(names) > 1:
            names = [pick(context.options.sheet, names, "sheets", "sheet")]
        names = [name for name in names if fold(name) == _GME_PRICES] or names
        filled = {name: sheet for name in names if (sheet := _load(book, name))}
    except fastexcel.FastExcelError as error:
        raise InputError("is a damaged or protected workbook") from error
    if not filled:
        raise InputError(f"has no rows of times and values in the sheet(s) {listed(names)}")
    sheets = {name: sheet for name, sheet in filled.items() if _has_data(context, sheet)} or filled
    if len(sheets) > 1:
        raise several(list(sheets), "sheets with data", "sheet")
    [(name, sheet)] = sheets.items()
    if len(book.sheet_names) > 1:
        context.note(f"read the sheet {quoted(name)}")
    return sheet


def _checked(parts: dict[str, bytes]) -> bytes:
    """The workbook, packed again from parts whose true size is known."""
    if "xl/workbook.xml" not in parts:
        raise InputError("is an office document, but not an Excel workbook; save it as .xlsx")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in parts.items():
            if b"sheetData" in content:
                _check_extent(content)
            archive.writestr(name, content)
    return packed.getvalue()


def _check_extent(xml: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far cell can take all the memory there is."""
    height = width = 0
    for start in range(0, len(xml), _SCAN_BYTES):
        places = _CELL_PLACE.findall(xml, start, start + _SCAN_BYTES + 100)
        height = max(height, max(map(int, {row for _, row in places}), default=0))
        width = max(width, max(map(_column_number, {column for column, _ in places}), default=0))
    check_count(width, MAX_COLUMNS, "columns")
    check_count(height * width, MAX_CELLS, "cells")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


def _load(book: fastexcel.ExcelReader, name: str) -> Sheet | None:
    cells = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
    if cells.width < 2:
        return None
    # A time of day comes as a time on Excel's day zero, and 24:00 as the day after.
    clocks = pl.all().str.replace(r"^1899-12-3[01] ", "")
    cells = cells.select(clocks.str.replace(r"^1900-01-01 00:00:00$", "24:00"))
    try:
        return Sheet.of(cells, np.arange(1, cells.height + 1))
    except InputError:
        return None


def _has_data(context: Context, sheet: Sheet) -> bool:
    try:
        arrange(Context(context.options), sheet)
    except InputError as error:
        return isinstance(error, AmbiguityError) and error.option == "day"
    return True
