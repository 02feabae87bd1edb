"""Read prices or load from any table of times and values."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.series import Series
from stowatt.readers.context import Context
from stowatt.readers.intervals import LoneTimeError, RepeatedTimeError, Rows, to_series
from stowatt.readers.meters import (
    Channel,
    Hint,
    from_register,
    is_register,
    joined_in_turn,
    look_like_idle_registers,
    net_load,
)
from stowatt.readers.options import AmbiguityError
from stowatt.readers.reading import Reading
from stowatt.readers.table.arrange import arrange
from stowatt.readers.table.blocks import find_tables
from stowatt.readers.table.choice import choose_values
from stowatt.readers.table.labels import Stack
from stowatt.readers.table.layouts import Layout, layout_of
from stowatt.readers.table.numbers import to_numbers
from stowatt.readers.table.odd_rows import with_padding_absorbed
from stowatt.readers.table.registers import with_proven_zeros
from stowatt.readers.table.series import find_series
from stowatt.readers.table.sheet import Sheet
from stowatt.readers.table.status import (
    heed_status,
    note_labelled_zeros,
    without_replaced_estimates,
)
from stowatt.readers.table.table import has_times
from stowatt.readers.table.timing import Timing, timing_of
from stowatt.readers.table.value_columns import Values
from stowatt.readers.table.vocabulary import is_outward, register_hint
from stowatt.readers.text import listed, quoted
from stowatt.readers.units import Unit, settle_unit


@dataclass(frozen=True)
class _Part:
    """One chosen column, read."""

    values: Values
    timing: Timing
    unit: Unit
    rows: Rows


def read_table(context: Context, sheet: Sheet) -> Reading:
    tables = [table for part in arrange(context, sheet) for table in find_tables(context, part)]
    layout = layout_of(tables[0])
    chosen = choose_values(context, find_series(context, tables, layout), layout)
    timings: dict[object, Timing] = {}
    try:
        parts = [_part(context, values, layout, timings) for values in chosen]
        is_price = any(part.unit.measures == "price" for part in parts)
        series = _prices(context, parts) if is_price else _load(context, parts)
    except (LoneTimeError, RepeatedTimeError) as error:
        raise _way_out(error, chosen[0]) from None
    return Reading(
        series,
        f"{layout.name} {'CSV' if sheet.delimiter else 'workbook'}".strip(),
        ", ".join(dict.fromkeys(part.unit.name for part in parts)),
        parts[0].timing.zone,
        ", ".join(values.name for values in chosen),
    )


def _part(context: Context, values: Values, layout: Layout, timings: dict[object, Timing]) -> _Part:
    table = values.table
    unit = settle_unit(context, values.unit, f"column {quoted(values.name)}")
    numbers = to_numbers(context, table, values.column)
    if context.options.blanks == "zero":
        numbers = np.where((table.cells[values.column] == "").to_numpy(), 0.0, numbers)
    elif not context.options.blanks:
        numbers = with_proven_zeros(context, table, numbers)
    if values.status:
        numbers = heed_status(context, table, values.status, numbers)
    else:
        note_labelled_zeros(context, table, numbers)
    if (key := (table, values.times)) not in timings:
        timings[key] = timing_of(context, table, values.times, layout, numbers)
    rows = timings[key].rows(context, numbers)
    if values.status:
        rows = without_replaced_estimates(context, table, values.status, rows)
    return _Part(values, timings[key], unit, rows)


def _way_out(error: InputError, values: Values) -> InputError:
    """Where many times recur, a column that was not recognised must tell their rows apart."""
    table, times = values.table, values.times
    others = [name for name in table.cells.columns if name not in (*times.names, values.column)]
    if not others or not Stack(table, times, ()).repeats_times():
        return error
    timed = times.main.clock or times.counters or has_times(table, times.main.date)
    option = "meter_column" if timed else "period_column"
    example = f"the column that tells such rows apart: one of {listed(others)}"
    doubt = error.doubt if isinstance(error, AmbiguityError) else error.cause
    return AmbiguityError(doubt, option, example, line=error.line)


def _prices(context: Context, parts: list[_Part]) -> Series:
    if len(parts) > 1:
        names = listed(part.values.name for part in parts)
        raise AmbiguityError("prices cannot be added up", "column", f"one of {names}")
    return _by_interval(context, parts[0])


def _load(context: Context, parts: list[_Part]) -> Series:
    channels = [
        Channel(
            part.values.name,
            _by_register(context, part) if counts_up else _by_interval(context, part),
            is_outward(part.values.flow),
        )
        for part, counts_up in zip(parts, _registers(context, parts), strict=True)
    ]
    if context.options.blanks == "zero":
        return net_load(context, channels, in_turn=True)
    load = joined_in_turn(context, channels)
    longest = max((channel.kw for channel in channels), key=len)
    if (
        len(longest) >= 48
        and 2 * load.minutes.sum() < longest.minutes.sum()
        and not context.options.blanks
    ):
        doubt = f"most intervals lack one of {listed(channel.name for channel in channels)}"
        raise AmbiguityError(doubt, "blanks", "zero if nothing flowed then, or else missing")
    return load


def _registers(context: Context, parts: list[_Part]) -> list[bool]:
    """Which columns count up. Beside one that does, an export that stands still is one too."""

    def check(part: _Part, hint: Hint = None) -> bool:
        name = part.values.name
        return is_register(context, part.rows, part.unit, name, hint or register_hint(name))

    for part in parts:
        with suppress(AmbiguityError):
            if check(part):
                break
    else:
        found = [check(part) for part in parts]
        energy = [part.rows for part in parts if part.unit.measures == "energy"]
        if not context.options.values and look_like_idle_registers(energy):
            names = listed(part.values.name for part in parts)
            doubt = f"{names} never fall, so they may be registers that count up"
            raise AmbiguityError(doubt, "values", "cumulative or interval")
        return found
    return [check(part, "register") for part in parts]


def _by_register(context: Context, part: _Part) -> Series:
    rows = part.rows
    read_at = rows.times if rows.seconds is None or rows.at_end else rows.times + rows.seconds
    return from_register(context, Rows(read_at, rows.values, lines=rows.lines), part.unit)


def _by_interval(context: Context, part: _Part) -> Series:
    if part.timing.assumption:
        context.note(part.timing.assumption)
    return to_series(context, with_padding_absorbed(context, part.rows), part.unit)
