"""The columns of a table that hold values, each with its unit and direction."""

import re
from dataclasses import dataclass, replace
from functools import cache

import polars as pl

from stowatt.base.errors import InputError
from stowatt.readers.context import Context
from stowatt.readers.table import vocabulary
from stowatt.readers.table.labels import Stack
from stowatt.readers.table.layouts import Layout
from stowatt.readers.table.numbers import is_blank, marks_of_missing
from stowatt.readers.table.patterns import MISSING, is_number
from stowatt.readers.table.table import Table
from stowatt.readers.table.time_columns import TimeColumns
from stowatt.readers.table.titles import stated_direction, stated_unit
from stowatt.readers.text import fold, listed, quoted, words
from stowatt.readers.units import Unit, find_unit

_NO_UNIT = words(
    r"unknown|undefined|unspecified|missing|no (?:data|unit)|nil|tbd|x+|unbekannt|keine|k a|"
    r"onbekend|inconnue?|desconocid[oa]|sconosciut[oa]|okand|uk[je]+n[dt]+|n [dv]"
)


@dataclass(frozen=True, eq=False)
class Values:
    """A column of numbers, or those of its rows that carry one label."""

    name: str
    table: Table
    column: str
    times: TimeColumns
    unit: Unit | None
    flow: vocabulary.Flow | None
    status: str | None


def candidates(context: Context, stack: Stack, layout: Layout, label: str = "") -> list[Values]:
    """Every column that has numbers in it. `label` is what sets these rows apart from others."""
    table, found = stack.table, []
    units = _unit_columns(table)
    usual_unit = cache(lambda: stated_unit(context, table.title) or find_unit(layout.unit or ""))
    taken = stack.times.names.union(stack.statuses, table.whole_day, units)
    for name in table.cells.columns:
        cells, unit = table.cells[name], find_unit(name)
        if name in taken or not table.samples[name]:
            continue
        is_filled = ~is_blank(cells, marks_of_missing(context))
        filled = cells.filter(is_filled)
        sample = filled.gather_every(len(filled) // 24 + 1).to_list()
        if not sample or not (unit or 2 * sum(map(is_number, sample)) >= len(sample)):
            continue
        flow = (
            vocabulary.flow_of(label) or vocabulary.flow_of(name) or stated_direction(table.title)
        )
        is_identifier = len(set(sample)) == 1 and re.fullmatch(r"[0-9]{4,}", sample[0])
        if unit is None and not is_identifier and not is_other_quantity(name):
            unit = find_unit(label)
            if not unit and (beside := table.companion(name, units)):
                unit = _unit_in(context, table.cells[beside].filter(is_filled))
            elif not unit:
                unit = usual_unit()
        if unit and unit.measures == "price":
            unit = _in_stated_currency(table, unit)
        duration = table.companion(name, stack.times.durations)
        times = replace(stack.times, durations=(duration,) if duration else ())
        status = table.companion(name, stack.statuses)
        found.append(Values(f"{label} {name}".strip(), table, name, times, unit, flow, status))
    return found


def is_other_quantity(name: str) -> bool:
    folded = fold(name)
    return bool(vocabulary.NOT_A_READING.search(folded) or vocabulary.METER.search(folded))


def _unit_columns(table: Table) -> list[str]:
    def holds_units(name: str) -> bool:
        # A lone W may as well be a status flag, or part of an address.
        watts_too = vocabulary.UNIT.search(fold(name))
        units = map(find_unit, set(table.samples[name][:3]))
        return any(unit and (watts_too or unit.name != "W") for unit in units)

    return list(filter(holds_units, table.cells.columns))


def _unit_in(context: Context, cells: pl.Series) -> Unit | None:
    """The one unit in a column of units. A placeholder such as `-` or `?` is none."""
    written = [cell for cell in cells.unique(maintain_order=True)[:100] if cell]
    placeholders = list(filter(_is_placeholder, written))
    stated = [cell for cell in written if cell not in placeholders]
    if len(units := set(map(find_unit, stated))) > 1:
        raise InputError(f"{quoted(cells.name)} mixes the units {listed(stated)}")
    if stated and placeholders:
        context.note(f"took {listed(placeholders)} under {quoted(cells.name)} for {stated[0]}")
    return next(iter(units), None)


def _is_placeholder(cell: str) -> bool:
    is_word = any(map(str.isalpha, cell))
    return not is_word or cell.lower() in MISSING or bool(_NO_UNIT.search(fold(cell)))


def _in_stated_currency(table: Table, unit: Unit) -> Unit:
    """A column of currencies outranks the header: ENTSO-E heads every price with EUR."""
    for name in table.cells.columns:
        if fold(name) in ("currency", "wahrung", "valuta"):
            codes = sorted(filter(str.isalpha, table.cells[name].str.to_uppercase().unique()))
            if len(codes) > 1:
                raise InputError(f"mixes prices in {listed(codes)}")
            if codes and len(codes[0]) == 3:
                shown = unit.name.replace(unit.currency or unit.name[0], codes[0], 1)
                return replace(unit, name=shown, currency=codes[0])
    return unit
