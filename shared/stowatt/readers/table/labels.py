"""Tables that stack several series, with a column that says which one a row belongs to."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from stowatt.readers.context import Context, matches, pick
from stowatt.readers.entsoe import choose_auction
from stowatt.readers.joins import pick_columns
from stowatt.readers.limits import MAX_HEADERS, check_count
from stowatt.readers.table import vocabulary
from stowatt.readers.table.patterns import is_number
from stowatt.readers.table.table import Table
from stowatt.readers.table.time_columns import TimeColumns
from stowatt.readers.text import fold, listed
from stowatt.readers.units import find_unit

_MOST_CHANNELS = 24


@dataclass(frozen=True)
class Stack:
    """A table whose rows may belong to several meters, areas or channels."""

    table: Table
    times: TimeColumns
    statuses: Sequence[str]

    @cached_property
    def label_columns(self) -> list[str]:
        names = (name for name in self.table.cells.columns if self.table.samples[name])
        taken = self.times.names.union(self.statuses)
        return [n for n in names if n not in taken and not find_unit(n) and not self._is_key(n)]

    def _is_key(self, name: str) -> bool:
        """A bare `ID` may number the rows or the days, and then has more labels than meters."""
        if fold(name) != "id":
            return False
        keys = self.times.keys(self.table)
        at_once = keys.group_by(keys.columns).len("\0").to_series(-1).to_numpy().max()
        return bool(self.table.cells[name].n_unique() > 1.5 * at_once)

    def only(self, name: str, label: str) -> "Stack":
        """An empty cell belongs to the label above it."""
        cells = self.table.cells[name].replace("", None).forward_fill().fill_null(label)
        return replace(self, table=self.table.filter(cells == label))

    def count(self, *labels: pl.Series) -> int:
        """How many different times there are, taking those under different labels apart."""
        apart = (cells.alias(f"\0{number}") for number, cells in enumerate(labels))
        return self.times.keys(self.table).with_columns(apart).n_unique()

    def repeats_times(self, name: str | None = None, *within: pl.Series) -> bool:
        """Whether times recur, under a column's different labels, more than one hour a year."""
        if name is None:
            return len(self.table.lines) > self.count() * 1.05
        cells = self.table.cells[name]
        return cells.n_unique() > 1 and self.count(cells, *within) > self.count(*within) * 1.05


def of_meter(context: Context, stack: Stack, wanted: str | None) -> Stack | None:
    """The rows of the meter that the options ask for, or None if no column names it."""
    table = stack.table
    if told := context.options.meter_column:
        name = pick_columns(told, table.cells.columns, "meter_column")[0]
        meters = table.labels(name) or [""]
        if wanted:
            return stack.only(name, pick(wanted, meters, "meters", "meter"))
        return stack.only(name, context.choose_rows(meters, "meters"))
    if not wanted:
        return stack
    named = [name for name in stack.label_columns if _names_places(name)]
    for name in named + [name for name in stack.label_columns if _identifies(table, name)]:
        if (table.cells[name] == wanted).any():
            return stack.only(name, wanted)
    for name in named + [n for n in stack.label_columns if not table.mostly(n, is_number)]:
        if matches(wanted, meters := table.labels(name)[:10_000], parts=name in named):
            return stack.only(name, pick(wanted, meters, "meters", "meter"))
    return None


def meters_of(stack: Stack) -> list[str]:
    named = [name for name in stack.label_columns if _names_places(name)]
    return [meter for name in named for meter in stack.table.labels(name)]


def one_place(context: Context, stack: Stack) -> Stack:
    """The rows of one meter, area and auction."""
    for name in stack.label_columns:
        table, cells, folded = stack.table, stack.table.cells[name], fold(name)
        if not table.samples[name]:
            continue
        if folded == "sequence" and "sequence" in cells[0].lower():
            cells = "sequence " + cells.str.extract(r"(\d+)$").fill_null("1")
            chosen = choose_auction(context, sorted(cells.unique()))
            stack = replace(stack, table=table.filter(cells == chosen))
        elif vocabulary.AREA.search(folded) and not table.mostly(name, is_number):
            stack = stack.only(name, context.choose_rows(table.labels(name), "areas"))
        elif vocabulary.METER.search(folded) and cells.n_unique() * 2 <= len(cells):
            meters = table.labels(name)
            if len(meters) > 1 and not stack.repeats_times(name):
                context.note(f"joined the meters {listed(meters, 5)}, which take turns")
            elif (chosen := context.choose_rows(meters, "meters")) and len(meters) > 1:
                stack = stack.only(name, chosen)
    return stack


def by_channel(context: Context, stack: Stack, depth: int = 2) -> list[tuple[str, Table]]:
    """The rows of each channel, such as import and export, with its label."""
    table = stack.table
    texts = [name for name in stack.label_columns if not table.mostly(name, is_number)]
    flows = {
        name: {label: vocabulary.flow_of(label) for label in table.labels(name)}
        for name in texts
        if depth and table.cells[name].n_unique() <= _MOST_CHANNELS
    }
    for name in sorted(flows, key=lambda name: not all(flows[name].values())):
        cells, found = table.cells[name], flows[name].values()
        stacked = stack.repeats_times(name)
        # Day and night registers of one direction take turns, and make one channel.
        directed = all(found) and (
            stacked or (depth == 2 and any(map(vocabulary.is_outward, found)))
        )
        if directed and not stack.repeats_times(name, by_flow := cells.replace(flows[name])):
            cells = by_flow
        elif not stacked:
            continue
        return [
            (f"{label} {inner}".strip(), rows)
            for label in filter(None, cells.unique(maintain_order=True))
            for inner, rows in by_channel(
                context, replace(stack, table=table.filter(cells == label)), depth - 1
            )
        ]
    if name_of_meters := _unnamed_meters(stack):
        chosen = context.choose_rows(table.labels(name_of_meters), "meters or areas")
        stack = stack.only(name_of_meters, chosen)
    return [("", rows) for rows in _by_pass(stack)]


def _names_places(name: str) -> bool:
    return bool(vocabulary.METER.search(fold(name)) or vocabulary.AREA.search(fold(name)))


def _identifies(table: Table, name: str) -> bool:
    """Whether cells may be names: text or whole numbers, which come again and again."""
    fitting = all(
        not is_number(cell) or re.fullmatch("[0-9]+", cell) for cell in table.samples[name]
    )
    return fitting and table.cells[name].n_unique() * 2 <= len(table.lines)


def _unnamed_meters(stack: Stack) -> str | None:
    """A column with about as many labels as a time has rows, under each of which it has one."""
    table, rows = stack.table, len(stack.table.lines)
    names = [name for name in stack.label_columns if _identifies(table, name)]
    names = [name for name in names if table.cells[name].n_unique() > 1]
    if not names or not stack.repeats_times():
        return None
    most = 3 * rows / stack.count()
    few = (name for name in names if table.cells[name].n_unique() <= most)
    return next((name for name in few if stack.count(table.cells[name]) * 1.05 >= rows), None)


def _by_pass(stack: Stack) -> list[Table]:
    """Blocks under one header that each begin at the same time are so many series."""
    table = stack.table
    firsts = np.flatnonzero(np.isin(table.lines, list(table.headings)))
    firsts = firsts[np.diff(table.lines[firsts], prepend=-1) > 0]
    keys = stack.times.keys(table)
    firsts = firsts[[keys.row(at) == keys.row(0) for at in firsts.tolist()]]
    if len(firsts) < 2:
        return [table]
    check_count(len(firsts), MAX_HEADERS, "blocks that cover the same times")
    passes = pl.Series(firsts.searchsorted(np.arange(len(table.lines)), side="right"))
    tables = [table.filter(passes == number) for number in passes.unique(maintain_order=True)]
    shared = min(len(rows.lines) for rows in tables)
    if all(rows.cells[:shared].equals(tables[0].cells[:shared]) for rows in tables):
        return [table]
    return tables
