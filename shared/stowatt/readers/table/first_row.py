"""Where the data of a sheet begins, below whatever title rows it has."""

from itertools import groupby
from typing import NamedTuple

from stowatt.base.errors import InputError
from stowatt.readers.options import AmbiguityError
from stowatt.readers.table import vocabulary
from stowatt.readers.table.patterns import DATE, is_date, is_number, is_serial
from stowatt.readers.table.sheet import HEAD_ROWS, Sheet
from stowatt.readers.table.titles import text_of
from stowatt.readers.text import fold, quoted


class _Run(NamedTuple):
    """Rows in a row that have a date in one column."""

    start: int
    column: int
    length: int
    named: bool


def find_first_row(sheet: Sheet) -> tuple[int, int]:
    """The row where the data begins, and the column that dates it."""
    width = sheet.cells.width
    columns = [at for at in range(width) if at < 30 or at >= width - 10]
    if sheet.dated is not None:
        columns = [sheet.dated]
    for test in (is_date, is_serial):
        runs = []
        for column in columns:
            start = 0 if sheet.header is None else sheet.header + 1
            for dated, group in groupby(sheet.head[start:], key=lambda row: test(row[column])):
                rows = list(group)
                if dated:
                    above = " ".join(row[column] for row in sheet.head[max(start - 2, 0) : start])
                    named = sheet.dated is not None or bool(vocabulary.TIME.search(fold(above)))
                    if (named or test is is_date) and _holds_data(rows, column):
                        runs.append(_Run(start, column, len(rows), named))
                start += len(rows)
        if sheet.header is not None and sheet.header >= 0 and runs:
            return min(runs, key=lambda run: (run.start, not run.named))[:2]
        longer = [run for run in runs if run.length > 2]
        runs = [run for run in runs if not any(_describes(sheet, run, data) for data in longer)]
        if runs:
            return min(runs, key=lambda r: (not (r.named or r.length > 2), not r.named, *r[:2]))[:2]
    raise _no_data(sheet)


def _holds_data(rows: list[tuple[str, ...]], dated: int) -> bool:
    """Title rows hold dates too, but few of them, and no numbers beside them."""
    others = (cell for row in rows for column, cell in enumerate(row) if column != dated)
    return len(rows) > 5 or any(is_number(cell) and not is_date(cell) for cell in others)


def _describes(sheet: Sheet, run: _Run, data: _Run) -> bool:
    """Whether a dated row or two only describe a longer table, which has its own header below."""
    if run.length > 2 or data.start <= run.start + run.length:
        return False
    header = sheet.head[data.start - 1]
    is_header = bool(header[data.column]) and not any(map(is_date, header))
    is_header &= sum(bool(cell) and not is_number(cell) for cell in header) > 1
    own = sheet.head[run.start - 1][run.column] if run.start else ""
    return (
        is_header
        and (data.named or not run.named or run.column != data.column)
        and (own != header[data.column])
    )


def _no_data(sheet: Sheet) -> InputError:
    last = sheet.head[-1]
    cause = (
        f"has no data: none of its first {len(sheet.head)} row(s) holds a date and a number, "
        f"and the last of them is {quoted(text_of(last))}"
    )
    if sheet.header is None and sheet.cells[HEAD_ROWS:, 0].str.contains(DATE).any():
        return AmbiguityError(cause, "header_row", "the line that names the columns")
    if any(any(map(is_number, row)) and sum(map(bool, row)) > 1 for row in sheet.head[-3:]):
        return AmbiguityError(cause, "time_format", "how it writes times, as in '%d.%m.%Y %H:%M'")
    return InputError(cause)
