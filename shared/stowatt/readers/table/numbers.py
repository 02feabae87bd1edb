"""A column of text as numbers, whichever decimal mark and digit grouping it uses."""

from collections.abc import Sequence

import polars as pl

from stowatt.base.errors import InputError
from stowatt.base.timeline import Floats
from stowatt.readers.context import Context
from stowatt.readers.options import AmbiguityError
from stowatt.readers.table.patterns import MISSING, is_date
from stowatt.readers.table.table import Table
from stowatt.readers.text import quoted

_OTHER = {".": ",", ",": "."}


def marks_of_missing(context: Context) -> list[str]:
    return [mark.strip().lower() for mark in (context.options.missing or "").split("+")]


def is_blank(cells: pl.Series, further: Sequence[str] = ()) -> pl.Series:
    return cells.str.to_lowercase().is_in([*MISSING, *further])


def to_numbers(context: Context, table: Table, name: str) -> Floats:
    """NaN marks an empty cell. A cell that is neither empty nor a number is an error."""
    original = table.cells[name]
    blank = is_blank(original, marks_of_missing(context))
    cells = original.set(blank, None)
    if cells.str.contains(r"[^-0-9.,]|.-").any():
        cells = _plain(cells)
    mark = _decimal_mark(context, table, cells)
    group = _OTHER[mark]
    if cells.str.contains(group, literal=True).any():
        grouped = cells.str.contains(rf"^[-+]?[1-9]\d{{0,2}}(?:\{group}\d{{3}})+(?:\{mark}\d*)?$")
        misplaced = cells.str.contains(group, literal=True) & ~grouped
        cells = cells.set(misplaced.fill_null(False), None).str.replace_all(group, "", literal=True)
    numbers = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    faulty = ~blank & ~numbers.is_finite().fill_null(False)
    if (at := faulty.arg_max()) is not None and faulty[at]:
        style = f" with a decimal {'point' if mark == '.' else 'comma'}" * (group in original[at])
        cause = f"{quoted(original[at])} under {quoted(name)} is not a number{style}"
        if any(map(str.isdigit, original[at])):
            raise InputError(cause, line=int(table.lines[at]))
        marks = " + ".join(filter(None, (context.options.missing, original[at])))
        example = "if that text marks a missing reading"
        raise AmbiguityError(cause, "missing", example, line=int(table.lines[at]), answer=marks)
    return numbers.to_numpy()


def _plain(cells: pl.Series) -> pl.Series:
    """Without currency signs and grouping spaces, and with an ordinary minus in front."""
    return (
        cells.str.replace_all(r" ?[$€£] ?", "")
        .str.replace_all(r"[−–]", "-")
        .str.replace_all(r"[ '’](\d{3})\b", "$1")
        .str.replace(r"^\(([0-9.,]+)\)$", "-$1")
        .str.replace(r"^([0-9.,]+)-$", "-$1")
    )


def _decimal_mark(context: Context, table: Table, cells: pl.Series) -> str:
    if context.options.decimal:
        return "." if context.options.decimal == "point" else ","
    if mark := _evident_mark(cells):
        return mark
    marked = cells.str.contains("[.,]").fill_null(False)
    at = marked.arg_max()
    if at is None or not marked[at]:
        return "."
    # Every mark has three digits after it, as in 1.234. The other columns may tell.
    mark = "." if "." in cells[at] else ","
    if mark == "." and table.delimiter is None:
        return mark
    others = [
        cell
        for sample in table.samples.values()
        for cell in sample
        if not is_date(cell) and ":" not in cell
    ]
    if evident := _evident_mark(pl.Series(others, dtype=pl.String)):
        return evident
    usual = mark == ("," if table.delimiter == ";" else ".")
    # Beside 987, the value 1.012 looks like a thousand and twelve.
    hundreds = cells.str.contains(r"^-?\d{3}$").any() and not cells.str.contains(r"\d{3}[.,]").any()
    if usual and not (hundreds and table.delimiter != ","):
        return mark
    raise AmbiguityError(
        f"the mark in {quoted(cells[at])} may set off decimals or thousands",
        "decimal",
        "point or comma",
        line=int(table.lines[at]),
    )


def _evident_mark(cells: pl.Series) -> str | None:
    """The mark that most cells show to be decimal, since it could not be grouping thousands."""
    votes = {}
    for mark, group in _OTHER.items():
        decimal = cells.str.contains(rf"^[-+]?[\d\{group}]*\{mark}\d+(?:[eE][-+]?\d+)?$")
        thousands = cells.str.contains(rf"^[-+]?[1-9]\d{{0,2}}\{mark}\d{{3}}$")
        millions = cells.str.contains(rf"^[-+]?\d{{1,3}}(?:\{group}\d{{3}}){{2,}}$")
        votes[mark] = ((decimal & ~thousands) | millions).sum()
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
