"""How values are laid out in Redis."""

import zlib
from typing import Any, TypeAlias, TypeVar

import numpy as np
from isal import isal_zlib  # The same format, written three times as fast.
from numpy.typing import DTypeLike, NDArray
from pydantic import BaseModel

from stowatt.base.booleans import CHECKED_BEFORE
from stowatt_runtime.events import Ledger

BytesRedis: TypeAlias = Any
"""An asyncio Redis client. Its own types allow for replies as text, which ours never gives."""

ModelT = TypeVar("ModelT", bound=BaseModel)

REVISION_WIDTH = 16
"""A document is its revision in this many digits, then its JSON, deflated."""

_USES_DICTIONARY = 0x20  # In a zlib header's second byte.

# A site has many ledger days, each too short to pack well alone. Stored days need these very bytes
# to be read, so they must never change, even where the fields do.
_LEDGER_WORDS = (
    b'{"tenant":"","site":"","day":"20","revision":,"currency":"EUR","baseline_cost":,'
    b'"energy_cost":,"demand_cost":0.0,"baseline_demand_cost":0.0,"fixed_cost":0.0,"wear_cost":,'
    b'"total_cost":,"saving":,"charged_kwh":,"discharged_kwh":,"imported_kwh":,"exported_kwh":0.0,'
    b'"peak_kw":,"baseline_peak_kw":,"intervals":96,"settled_intervals":96,"estimated_intervals":0,'
    b'"estimated_prices":0,"state_of_health":null,"expected_life_years":null,"carry":{"baseline":'
    b'{"peaks_kw":{"20/demand":},"imported_kwh":{},"shortfall":{}},"actual":{"peaks_kw":{},'
    b'"imported_kwh":{},"shortfall":{}},"ageing":null}}{"model":"throughput","life_used":0.00,'
    b'"hours":,"memory":[],"soc":null}}}'
)


def pack_document(revision: int, document: BaseModel, text: bytes | None = None) -> bytes:
    """`text` is the document's JSON, if that is at hand."""
    text = text or document.model_dump_json().encode()
    if isinstance(document, Ledger):
        packer = zlib.compressobj(zdict=_LEDGER_WORDS)
        return b"%016d" % revision + packer.compress(text) + packer.flush()
    return b"%016d" % revision + isal_zlib.compress(text, 1)


def unpack_document(kind: type[ModelT], stored: bytes) -> ModelT:
    return kind.model_validate_json(inflate(stored), context=CHECKED_BEFORE)


def unpack_opening(kind: type[ModelT], stored: bytes, next_field: str) -> ModelT:
    """The fields that a document has before `next_field`, without parsing the rest."""
    opening, found, _ = inflate(stored).partition(b',"%s":' % next_field.encode())
    return kind.model_validate_json(opening + b"}" if found else opening)


def inflate(stored: bytes) -> bytes:
    """A document's JSON."""
    packed = stored[REVISION_WIDTH:]
    if packed[1] & _USES_DICTIONARY:
        return zlib.decompressobj(zdict=_LEDGER_WORDS).decompress(packed)
    return isal_zlib.decompress(packed)


def pack_array(array: NDArray[Any], dtype: DTypeLike) -> bytes:
    """Deflate an array with like bytes of its values side by side, which packs far better."""
    flat = np.ascontiguousarray(array, dtype=dtype).ravel()
    return isal_zlib.compress(flat.view(np.uint8).reshape(-1, flat.itemsize).T.tobytes(), 1)


def unpack_array(stored: bytes, dtype: DTypeLike) -> NDArray[Any]:
    planes = np.frombuffer(isal_zlib.decompress(stored), np.uint8)
    return planes.reshape(np.dtype(dtype).itemsize, -1).T.copy().view(dtype).ravel()
