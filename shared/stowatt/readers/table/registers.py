"""What a register shows about a column of each interval's energy beside it."""

from contextlib import suppress

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.timeline import Floats
from stowatt.readers.context import Context
from stowatt.readers.table.numbers import to_numbers
from stowatt.readers.table.table import Table
from stowatt.readers.table.vocabulary import register_hint


def register_rises(context: Context, table: Table, values: Floats) -> Floats | None:
    """What a register has counted up to each row, if that is mostly the row's value."""
    used = values > 0
    for name in table.cells.columns:
        if register_hint(name) == "register" and len(set(values[used][:50])) > 2:
            with suppress(InputError):
                counts = to_numbers(context, table, name)
                oldest_first, newest_first = (
                    np.diff(counts, prepend=np.nan),
                    -np.diff(counts, append=np.nan),
                )
                for rises in (oldest_first, newest_first):
                    if 2 * np.isclose(rises, values, rtol=0.01)[used].sum() > used.sum():
                        return rises
    return None


def with_proven_zeros(context: Context, table: Table, values: Floats) -> Floats:
    """An empty cell is zero where the register stood still."""
    if not np.isnan(values).any() or (rises := register_rises(context, table, values)) is None:
        return values
    if (zero := np.isnan(values) & (rises == 0)).any():
        context.note(
            f"{zero.sum()} empty reading(s) were read as zero, as the register stood still"
        )
    return np.where(zero, 0.0, values)
