"""Pack tables of measurements tightly: a site's 35 days must fit in tens of kilobytes.

A packed table is its number of columns, its rows as `row_code` writes them, and a checksum.
"""

import zlib
from collections.abc import Sequence

import numpy as np

from stowatt.base.errors import StowattError
from stowatt.base.timeline import Floats

_COUNT_BYTES = 3
_MOST_WORDS_A_VALUE = 3
_CRC_OF_INTACT = 0x2144DF1C
"""The CRC-32 of any bytes that end in the CRC-32 of the rest."""


def pack_table(table: Floats, *, trending: bool = False) -> bytes:
    """Values must be NaN, or within ±1e18, and are rounded to whole numbers.

    Rows of times or of counts pack tighter as `trending`, which must be said again to unpack them.
    """
    import stowatt_runtime.store.row_code as row_code  # Here, because numba is slow to import.

    rows, columns = table.shape
    code = np.zeros(rows * (columns + 1) * _MOST_WORDS_A_VALUE, "<i8")
    bits = row_code.write(np.rint(table, order="C"), trending, np.empty(columns, np.int64), code)
    body: bytes = columns.to_bytes(_COUNT_BYTES) + code.view(np.uint8)[: (bits + 7) // 8].tobytes()
    return body + zlib.crc32(body).to_bytes(4, "little")


def unpack_tables(stored: Sequence[bytes], rows: int, *, trending: bool = False) -> Floats:
    """The first `rows` rows of the tables, side by side."""
    import stowatt_runtime.store.row_code as row_code

    if set(map(zlib.crc32, stored)) - {_CRC_OF_INTACT}:  # Compiled code would read beyond the end.
        raise StowattError("measurements in Redis are damaged; `stowatt rebuild` restores them")
    sizes, columns = list(map(len, stored)), list(map(columns_of, stored))
    code = np.frombuffer(b"".join([*stored, bytes(16)]), "<i8", sum(sizes) // 8 + 2)
    table = np.empty((rows, sum(columns)))
    row_code.read(code, np.array([sizes, columns]), 8 * _COUNT_BYTES, trending, table)
    return table


def columns_of(stored: bytes) -> int:
    return int.from_bytes(stored[:_COUNT_BYTES])
