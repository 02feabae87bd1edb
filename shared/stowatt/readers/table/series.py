"""Every series of values that a sheet's tables hold for one meter or area."""

from dataclasses import replace

from stowatt.readers.context import Context, matches
from stowatt.readers.options import AmbiguityError
from stowatt.readers.table.labels import Stack, by_channel, meters_of, of_meter, one_place
from stowatt.readers.table.layouts import Layout
from stowatt.readers.table.status import status_columns
from stowatt.readers.table.table import Table
from stowatt.readers.table.time_columns import TimeColumns
from stowatt.readers.table.titles import heading_flow
from stowatt.readers.table.value_columns import Values, candidates
from stowatt.readers.table.vocabulary import is_outward
from stowatt.readers.text import listed, quoted


def find_series(context: Context, tables: list[Table], layout: Layout) -> list[Values]:
    wanted, context.meter = context.meter, None
    stacks = []
    for table in tables:
        # A lone table's title is no direction: `Export` may only name the download.
        flow = heading_flow(table.title)
        if len(tables) == 1 and is_outward(flow) and len(table.title[-1].split()) == 1:
            context.note(f"the title {quoted(table.title[-1])} was not taken for a direction")
        titled = replace(table, title=tables[0].title + table.title)
        stack = Stack(titled, TimeColumns.of(context, titled), status_columns(context, titled))
        stacks.append((stack, flow if len(tables) > 1 else None))
    chosen = [(own, flow) for stack, flow in stacks if (own := of_meter(context, stack, wanted))]
    if wanted and not chosen and (meters := meters_of(stacks[0][0])):
        doubt = f"{quoted(wanted)} matches none of its meters"
        raise AmbiguityError(doubt, "meter", f"one of {listed(meters)}")
    found = [
        values
        for stack, flow in chosen or stacks
        for label, rows in by_channel(context, one_place(context, stack))
        for values in candidates(context, replace(stack, table=rows), layout, label or flow or "")
    ]
    return _with_distinct_names(_of_meter(found, wanted) if wanted and not chosen else found)


def _of_meter(found: list[Values], wanted: str) -> list[Values]:
    """A meter that labels no rows may head a column or a block, or stand in the title."""

    def name(values: Values) -> list[str]:
        return [values.name]

    def heading(values: Values) -> list[str]:
        return [values.table.headings.get(int(values.table.lines[0]), "")]

    def title(values: Values) -> list[str]:
        return list(values.table.title)

    for texts in (name, heading, title):
        if own := [values for values in found if matches(wanted, texts(values), parts=False)]:
            return own
    doubt = f"names the meter {quoted(wanted)} nowhere"
    example = "the column of meters; if the file is of one meter, ask for none"
    raise AmbiguityError(doubt, "meter_column", example)


def _with_distinct_names(found: list[Values]) -> list[Values]:
    """Blocks under different headers may still name a column alike."""
    names = [values.name for values in found]
    return [
        replace(values, name=f"{values.name} (line {values.table.lines[0]})")
        if names.count(values.name) > 1
        else values
        for values in found
    ]
