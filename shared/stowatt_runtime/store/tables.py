"""Pack tables of measurements with LZ4.

A packed table is a mark, its number of columns, one LZ4 block, and a CRC-32. On tables this small,
deflate and Zstandard save under 5% more and take ten times as long.
"""

import zlib
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from cramjam import lz4
from numpy.typing import NDArray

from stowatt.base.errors import StowattError
from stowatt.base.timeline import Floats

_MARK = b"\xff"
"""No table of release 0.1.0 starts with this."""
_COUNT_BYTES, _CRC_BYTES = 3, 4
_HEADER_BYTES = len(_MARK) + _COUNT_BYTES
_UNKNOWN = -(2.0**62)
_CRC_OF_INTACT = 0x2144DF1C
"""The CRC-32 of any bytes that end in the CRC-32 of the rest."""


def pack_table(table: Floats) -> bytes:
    """Values must be NaN, or within ±1e18, and are rounded to whole numbers."""
    block = bytes(lz4.compress_block(_to_planes(table).tobytes()))
    body = _MARK + int(table.shape[1]).to_bytes(_COUNT_BYTES) + block
    return body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little")


def unpack_tables(stored: Sequence[bytes], rows: int, *, trending: bool = False) -> Floats:
    """The first `rows` rows of the tables, side by side.

    `trending` says how release 0.1.0 packed this kind of table.
    """
    if set(map(zlib.crc32, stored)) - {_CRC_OF_INTACT}:
        raise StowattError("measurements in Redis are damaged; `stowatt rebuild` restores them")
    parts = [
        _unpack_alike(list(alike), rows, trending)
        for _, alike in groupby(stored, lambda one: one[:_HEADER_BYTES])
    ]
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def columns_of(stored: bytes) -> int:
    return int.from_bytes(stored[:_HEADER_BYTES].removeprefix(_MARK)[:_COUNT_BYTES])


def _unpack_alike(stored: list[bytes], rows: int, trending: bool) -> Floats:
    """Tables of one format and width."""
    columns = columns_of(stored[0])
    if not stored[0].startswith(_MARK):
        from stowatt_runtime.store.row_code import read_tables  # numba is slow to import.

        return read_tables([one[_COUNT_BYTES:] for one in stored], rows, columns, trending)
    size = rows * 8 * (1 + columns)
    blocks = (lz4.decompress_block(one[_HEADER_BYTES:-_CRC_BYTES]) for one in stored)
    planes = np.frombuffer(b"".join([block.read(size) for block in blocks]), np.uint8)
    return _from_planes(planes.reshape(len(stored), rows, 8, 1 + columns)).reshape(rows, -1)


def _to_planes(table: Floats) -> NDArray[np.uint8]:
    """Each row's steps from value to value, with their like bytes side by side.

    A row starts with the greatest common divisor of its steps, which are counted in that unit,
    since most meters count far more coarsely than their readings are stored.
    A step's sign goes in its lowest bit, so that the upper bytes of small steps are all zero.
    """
    whole = np.fmax(np.rint(table), _UNKNOWN).astype("<i8", order="C")
    whole[:, 1:] -= whole[:, :-1].copy()
    units = np.maximum(np.gcd.reduce(whole, axis=1, keepdims=True), 1)
    whole = np.concatenate([units, whole // units], axis=1)
    steps = whole << 1 ^ whole >> 63
    return np.asarray(steps.view(np.uint8).reshape(*steps.shape, 8).transpose(0, 2, 1))


def _from_planes(planes: NDArray[np.uint8]) -> Floats:
    """From bytes by table, row, place and column, to values by row, table and column."""
    steps = np.ascontiguousarray(planes.transpose(1, 0, 3, 2)).view("<u8")[..., 0]
    whole = (steps >> 1 ^ -(steps & 1)).view("<i8")
    values: Floats = (whole[..., 1:] * whole[..., :1]).cumsum(axis=2).astype(np.float64)
    values[values == _UNKNOWN] = np.nan
    return values
