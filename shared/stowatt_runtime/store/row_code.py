"""The compiled loops that write rows of whole numbers as bits, and read them back.

A row starts with its values' common factor. Each value, divided by that, is then given as its miss:
how far it lies from the value before. In a trending row the last step but one is expected again,
which also suits steps that are long and short by turns.

A miss is its size and a sign bit. A size of zero is followed by how often it repeats, and minus
zero stands for NaN. Each number is in an exponential Golomb code: the number plus 2^order, after a
0 for each bit by which that is longer than 2^order. Two orders take turns, each following the sizes
that it has coded.
"""

import math
from collections.abc import Callable
from typing import cast

# First, since importing a part of numba deadlocks with a thread that is importing the whole.
import numba  # noqa: F401
import numpy as np
from numba.cpython.unsafe import numbers

from stowatt.base.jit import compiled, inner
from stowatt.base.timeline import Floats, Ints

_UNKNOWN = -(2**63)
# Given a literal, numba would compile a function once more.
_ZERO, _FIRST_ORDER = cast(int, np.int64(0)), cast(int, np.int64(8))
_leading_zeros = cast(Callable[[int], int], numbers.leading_zeros)
_trailing_zeros = cast(Callable[[int], int], numbers.trailing_zeros)


@compiled
def write(table: Floats, trending: bool, misses: Ints, code: Ints) -> int:
    """Returns how many bits of `code`, which starts as zeros, were used. `misses` is scratch."""
    rows, columns = table.shape
    at = _ZERO
    for row in range(rows):
        factor = 0
        for column in range(columns):
            if factor != 1 and not math.isnan(table[row, column]):
                rest = abs(int(table[row, column]))
                while factor:
                    factor, rest = rest % factor, factor
                factor = rest
        factor += factor == 0
        at = _put(code, at, factor - 1, _ZERO)

        last = step = expected_step = 0
        for column in range(columns):
            misses[column] = _UNKNOWN
            if not math.isnan(table[row, column]):
                value = int(table[row, column]) // factor
                misses[column] = value - last - expected_step
                if trending and column:
                    expected_step, step = step, value - last
                last = value

        column, order, next_order = 0, _FIRST_ORDER, _FIRST_ORDER
        while column < columns:
            first, miss = column, misses[column]
            size = 0 if miss == _UNKNOWN else abs(miss)
            at = _put(code, at, size, order)
            code[at >> 6] |= (miss < 0) << (at & 63)
            at, column = at + 1, column + 1
            if not size:
                while column < columns and misses[column] == miss:
                    column += 1
                at = _put(code, at, column - first - 1, _ZERO)
            elif first:
                order, next_order = next_order, _adapted(order, size)
    return at


@compiled
def read(code: Ints, parts: Ints, skipped_bits: int, trending: bool, table: Floats) -> None:
    """Fill `table` from codes that lie end to end. `parts` has their bytes, and their columns."""
    opening = left = 0
    for part in range(parts.shape[1]):
        at, right = opening + skipped_bits, left + parts[1, part]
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
def _put(code: Ints, at: int, number: int, order: int) -> int:
    """Write at the bit `at`, and return where the next number goes."""
    number += 1 << order
    width = 63 - _leading_zeros(number)
    at += width - order
    bits = (number - (1 << width)) << 1 | 1
    code[at >> 6] |= bits << (at & 63)
    code[(at >> 6) + 1] = bits >> (63 - (at & 63)) >> 1
    return at + width + 1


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
