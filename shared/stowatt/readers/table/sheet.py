"""A grid of text cells, and how delimited text becomes one."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Self

import numpy as np
import polars as pl

from stowatt.base.errors import InputError
from stowatt.base.timeline import Ints
from stowatt.readers.limits import MAX_CELLS, MAX_COLUMNS, MAX_INTERVALS, check_count
from stowatt.readers.options import AmbiguityError
from stowatt.readers.table.patterns import DATE, is_date, is_serial

HEAD_ROWS = 200
"""The table must begin within this many rows that are not empty."""
_DELIMITERS = ";\t,|"
_JOINED = r"^[0-9].*[ ~^#!&*]-?[0-9][0-9.,]*$"
_SPACED = rf"(?m)^(?: *(?:{DATE})[T ]+[0-9:Z+-]+(?: +-?[0-9]+(?:[.,][0-9]+)?)+ *\r?\n){{2}}"
_LONGEST_CELL = 300
_APART = "\x1f"
_ODD_SPACE = "[\xa0\u202f\u2009\n\r\t\ufeff\u200b\u200e]"


@dataclass(frozen=True, eq=False)
class Sheet:
    """Trimmed cells, without the empty rows between them."""

    cells: pl.DataFrame
    lines: Ints
    delimiter: str | None = None
    """None in a workbook."""
    header: int | None = None
    """The header's row if the options say which it is, or -1 if they say that there is none."""
    dated: int | None = None
    """The column of dates, if the options say which it is."""
    first_date: tuple[int, int] | None = None
    """The row and column where the data begins, once they have been found."""

    @classmethod
    def of(cls, cells: pl.DataFrame, lines: Ints, delimiter: str | None = None) -> Self:
        spaced = pl.all().fill_null("").str.replace_all(_ODD_SPACE, " ")
        # Spreadsheets protect text as ="text" or 'text.
        cells = cells.select(spaced.str.strip_chars(" ='\"").str.head(_LONGEST_CELL))
        filled = cells.select(pl.any_horizontal(pl.all() != "")).to_series()
        if cells.width < 2 or not filled.any():
            raise InputError(
                "is not a price or meter file: it has no columns of times and of values"
            )
        return cls(cells.filter(filled), lines[filled.to_numpy()], delimiter)

    @cached_property
    def head(self) -> list[tuple[str, ...]]:
        return self.cells.head(HEAD_ROWS).rows()


def column_names(header: Sequence[str]) -> list[str]:
    """A name for each column, and none twice."""
    names: dict[str, None] = {}
    for number, cell in enumerate(header, start=1):
        name = " ".join(cell.split()) or f"column {number}"
        while name in names:
            name = f"{name} (column {number})"
        names[name] = None
    return list(names)


def bare_name(name: str) -> str:
    """A name without what was added to tell it from its twins."""
    return re.sub(r" \((?:column|line) \d+\)", "", name)


def from_text(text: str, delimiter: str | None = None) -> Sheet:
    check_count(max(text.count("\n"), text.count("\r")), MAX_INTERVALS, "lines")
    delimiter = {"tab": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+(?=[ \t])", "", text).replace("\t", " ")
    opening = text[:100_000]
    delimiter = delimiter or max(_DELIMITERS, key=lambda candidate: _fit(opening, candidate))
    if re.search(_SPACED, opening[:10_000]) and not _fit(opening[:10_000], delimiter)[0]:
        doubt = "its cells seem to have only spaces between them"
        raise AmbiguityError(doubt, "delimiter", "space, tab, or the sign", answer="space")
    unix = text.replace("\r\n", "\n").replace("\r", "\n").replace(_APART, " ")
    lines = _set_apart(pl.Series([unix]).str.split("\n").explode(), delimiter)
    width = int(lines.str.count_matches(_APART, literal=True).to_numpy().max()) + 1
    if width == 1 and lines.head(HEAD_ROWS).str.contains(_JOINED).sum() > 2:
        doubt = "its rows hold numbers, but no comma, semicolon, tab or bar sets them apart"
        raise AmbiguityError(doubt, "delimiter", "space, or the sign between the cells")
    check_count(width, MAX_COLUMNS, "columns")
    check_count(width * len(lines), MAX_CELLS, "cells")
    cells = lines.str.split_exact(_APART, width - 1).struct.unnest()
    return Sheet.of(cells, np.arange(1, len(lines) + 1), delimiter)


def _fit(opening: str, delimiter: str) -> tuple[int, int]:
    """The right delimiter sets dates apart. Failing that, it is the one that most rows have."""
    lines = islice(filter(str.strip, opening.splitlines()), HEAD_ROWS)
    rows = [
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        for line in lines
        if delimiter in line
    ]
    cells = ([" ".join(cell.split()) for cell in row[:12]] for row in rows if len(row) > 1)
    return sum(any(is_date(cell) or is_serial(cell) for cell in row) for row in cells), len(rows)


def _set_apart(lines: pl.Series, delimiter: str) -> pl.Series:
    """Each row with `_APART` between its cells. The further lines of a long row become empty.

    Only lines whose quotes hide a delimiter or a line break need a parser, which is far slower.
    """
    rows = lines.str.replace_all(delimiter, _APART, literal=True)
    simple = rows.str.contains(f'^(?:[^"]|"[^"{_APART}]*")*$')
    if simple.all():
        return rows
    texts = lines.to_list()
    parsed: dict[int, str] = {}
    for first in (~simple).arg_true().to_list():
        if first in parsed:
            continue
        following = (texts[index] + "\n" for index in range(first, len(texts)))
        reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True)
        try:
            row = next(reader)
        except csv.Error as error:
            raise InputError("a quotation mark is not closed", line=first + 1) from error
        further = range(first + 1, first + reader.line_num)
        if any(re.search(DATE, texts[index][:_LONGEST_CELL]) for index in further):
            raise InputError("a quotation mark is not closed", line=first + 1)
        parsed[first] = _APART.join(row)
        parsed.update(dict.fromkeys(further, ""))
    return rows.scatter(list(parsed), list(parsed.values()))
