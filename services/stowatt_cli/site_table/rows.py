"""Delimited text as a header and rows of trimmed cells."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from stowatt.base.errors import InputError
from stowatt.readers.text import decode, quoted

_DELIMITERS = ",;\t|"
_HEAD_ROWS = 20
_UNSEEN = re.compile("[\ufeff\u200b\u200e]")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    header: Row
    rows: list[Row]
    delimiter: str


def read_table(data: bytes, encoding: str | None) -> Table:
    """The header is the first row with a cell `id`. `#` marks a line or a column of remarks."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is a workbook or an archive; save the sheet as CSV")
    text, is_guessed = _text_of(data, encoding)
    headers = {mark: header for mark in _DELIMITERS if (header := _header(text, mark))}
    if not headers:
        raise InputError("has no header: its first row must name the columns, and one of them `id`")
    delimiter = max(headers, key=lambda mark: len(headers[mark].cells))
    header = headers[delimiter]
    rows = [
        row
        for row in _rows(text, delimiter)
        if row.line > header.line and row.cells != header.cells
    ]
    if not rows:
        raise InputError("has no row below its header", line=header.line)
    remarks = {index for index, name in enumerate(header.cells) if name.startswith("#")}
    header, *rows = (
        Row(row.line, ["" if index in remarks else cell for index, cell in enumerate(row.cells)])
        for row in (header, *rows)
    )
    for row in rows if is_guessed else ():
        if doubtful := [cell for cell in row.cells if any(map(_is_foreign, cell))]:
            raise InputError(
                f"the file is not UTF-8, so {quoted(doubtful[0])} may be garbled; save it as "
                "UTF-8, or give --encoding, such as cp1252 for Western Europe",
                line=row.line,
            )
    return Table(header, rows, delimiter)


def _text_of(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page is only a guess."""
    try:
        return decode(data, encoding or "utf-8"), False
    except LookupError:
        raise InputError(f"there is no text encoding {quoted(encoding)}") from None
    except InputError:
        return decode(data, encoding), True


def _is_foreign(character: str) -> bool:
    return not (character.isascii() or character.isspace())


def _header(text: str, delimiter: str) -> Row | None:
    with suppress(InputError):
        for row in islice(_rows(text, delimiter), _HEAD_ROWS):
            if "id" in map(str.lower, row.cells):
                return row
    return None


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for written in reader:
            cells = list(map(_trimmed, written))
            if any("\n" in cell for cell in cells):  # It may have swallowed the rows that follow.
                raise csv.Error
            if any(cells) and not _is_comment(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError("a quotation mark is not closed on its line", line=line) from None


def _is_comment(cells: list[str]) -> bool:
    """A row that begins with `#12` or `#REF!` is a bad one, and must not vanish."""
    return cells[0].startswith("#") and not any(cells[1:])


def _trimmed(cell: str) -> str:
    """Spreadsheets protect text as ="text" or 'text."""
    cell = _UNSEEN.sub("", cell).strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")
