"""The rows of data under one header."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import polars as pl

from stowatt.base.timeline import Ints
from stowatt.readers.table.sheet import bare_name
from stowatt.readers.text import fold


@dataclass(frozen=True, eq=False)
class Table:
    cells: pl.DataFrame
    """The rows of data, under the header's names."""
    lines: Ints
    title: tuple[str, ...]
    """The rows above the header, each as one text."""
    delimiter: str | None
    headings: Mapping[int, str] = field(default_factory=dict)
    """The text above each block of rows, by the line on which the block begins."""
    whole_day: frozenset[str] = frozenset()
    """In a table that had a row for each day, the columns that were not of one interval."""

    def filter(self, kept: pl.Series) -> Self:
        return replace(self, cells=self.cells.filter(kept), lines=self.lines[kept.to_numpy()])

    @cached_property
    def samples(self) -> dict[str, list[str]]:
        """Some of each column's cells that are not empty, from all along it."""
        filled = (column.filter((column != "") & (column != "-")) for column in self.cells)
        return {c.name: c.gather_every(max(len(c) // 24, 1)).to_list() for c in filled}

    def mostly(self, name: str, test: Callable[[str], object]) -> bool:
        sample = self.samples[name]
        return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)

    def labels(self, name: str) -> list[str]:
        """A column's different cells, in the order of the rows."""
        return [label for label in self.cells[name].unique(maintain_order=True) if label]

    def companion(self, name: str, among: Sequence[str]) -> str | None:
        """The column of units, statuses or lengths that belongs to the column `name`.

        Columns of one name pair off in order. Otherwise it is the one that shares most words with
        the name, and of those the next to the right.
        """
        if len(among) < 2:
            return next(iter(among), None)
        twins = [other for other in self.cells.columns if bare_name(other) == bare_name(name)]
        if len(twins) == len(among):
            return among[twins.index(name)]
        words, place = set(fold(bare_name(name)).split()), self.cells.columns.index

        def rank(other: str) -> tuple[int, bool, int]:
            shared = words.intersection(fold(bare_name(other)).split())
            return -len(shared), place(other) < place(name), abs(place(other) - place(name))

        return min(among, key=rank)


def has_times(table: Table, name: str) -> bool:
    """A spreadsheet writes a bare date as midnight, so midnight alone is no time."""
    cells = table.cells[name].head(2000)
    timed = cells.str.contains(r"\d:\d|\dT\d|^\d{10}|^\d{5}[.,]\d| \d\d?[.h]\d\d$|(?i:\d ?[ap]m)")
    return (
        timed & ~cells.str.contains(r"[ T](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?AM)$")
    ).any()
