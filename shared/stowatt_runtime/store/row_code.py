"""Read the tables that release 0.1.0 stored as bits. Nothing writes this format any more.

A row starts with its values' common factor. Each value, divided by that, is then given as its miss:
how far it lies from the value before. In a trending row the last step but one is expected again,
which also suits steps that are long and short by turns.

A miss is its size and a sign bit. A size of zero is followed by how often it repeats, and minus
zero stands for NaN. Each number is in an exponential Golomb code: the number plus 2^order, after a
0 for each bit by which that is longer than 2^order. Two orders take turns, each following the sizes
that it has coded.
"""

from collections.abc import Callable
from typing import cast

# First, since importing a part of numba deadlocks with a thread that is importing the whole.
import numba  # noqa: F401
import numpy as np
from numba.cpython.unsafe import numbers

from stowatt.base.jit import compiled, inner
from stowatt.base.timeline import Floats, Ints

# Given a literal, numba would compile a function once more.
_ZERO, _FIRST_ORDER = cast(int, np.int64(0)), cast(int, np.int64(8))
_leading_zeros = cast(Callable[[int], int], numbers.leading_zeros)
_trailing_zeros = cast(Callable[[int], int], numbers.trailing_zeros)


def read_tables(codes: list[bytes], rows: int, columns: int, trending: bool) -> Floats:
    """The first `rows` rows, side by side. The codes must be intact, or this reads beyond them."""
    sizes = list(map(len, codes))
    code = np.frombuffer(b"".join([*codes, bytes(16)]), "<i8", sum(sizes) // 8 + 2)
    table = np.empty((rows, columns * len(codes)))
    _read(code, np.array([sizes, [columns] * len(codes)]), trending, table)
    return table


@compiled
def _read(code: Ints, parts: Ints, trending: bool, table: Floats) -> None:
    """Fill `table` from codes that lie end to end. `parts` has their bytes, and their columns."""
    opening = left = 0
    for part in range(parts.shape[1]):
        at, right = opening, left + parts[1, part]
        for row in range(table.shape[0]):
            at, factor = _get(code, at, _ZERO)
            last = step = expected_step = repeats = size = is_negative = 0
            order = next_order = _FIRST_ORDER
            for column in range(left, right):
                if repeats:
                    repeats -= 1
                else:
                    at, size = _get(code, at, order)
                    at, is_negative = at + 1, code[at >> 6] >> (at & 63) & 1
                    if not size:
                        at, repeats = _get(code, at, _ZERO)
                    elif column > left:
                        order, next_order = next_order, _adapted(order, size)
                if is_negative and not size:
                    table[row, column] = np.nan
                    continue
                value = last + expected_step + size * (1 - 2 * is_negative)
                if trending and column > left:
                    expected_step, step = step, value - last
                last, table[row, column] = value, value * (factor + 1)
        opening, left = opening + 8 * parts[0, part], right


@inner
def _adapted(order: int, size: int) -> int:
    """Halfway to the order that would have suited this size."""
    return (order + 64 - _leading_zeros(size)) >> 1


@inner
def _get(code: Ints, at: int, order: int) -> tuple[int, int]:
    """Where the next number starts, and the number at the bit `at`."""
    zeros = _trailing_zeros(_bits_from(code, at))
    at, width = at + zeros + 1, order + zeros
    return at + width, (_bits_from(code, at) & (1 << width) - 1) + (1 << width) - (1 << order)


@inner
def _bits_from(code: Ints, at: int) -> int:
    word, used = at >> 6, at & 63
    beyond = -2 << (63 - used)
    return int(code[word] >> used & ~beyond | code[word + 1] << (63 - used) << 1)
