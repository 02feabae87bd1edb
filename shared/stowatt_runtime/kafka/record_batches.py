"""Unpack what Kafka sends, so that no batch can stop a consumer or fill its memory.

aiokafka inflates a batch without limit, and fails for ever at one that it cannot read. These
classes stand in for its own. They also drop the byte-order mark that some programs write.
"""

import codecs
import json
import struct
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import cramjam
from aiokafka.consumer import fetcher
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.legacy_records import LegacyRecordBatch
from aiokafka.record.util import decode_varint

MOST_INFLATED_BYTES = 32 << 20
"""Producers' batches are at most about 1 MB by default."""

_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
"""The mark of little-endian UTF-32 begins with that of UTF-16."""

# Positions in a batch: https://kafka.apache.org/documentation/#recordbatch
_LENGTH, _MAGIC, _CODEC, _COUNT, _RECORDS = 8, 16, 22, 57, 61
_CODEC_BITS = 0x07
_JAVA_SNAPPY = b"\x82SNAPPY\0"


class UnreadableBatch(bytes):
    """The value of the one record that stands for a batch which could not be unpacked."""

    reason: str

    @classmethod
    def of(cls, batch: bytes, error: Exception) -> Self:
        value = cls(batch)
        count = int.from_bytes(batch[_COUNT:_RECORDS])
        value.reason = (
            f"a Kafka batch of {count} record(s) is damaged, or inflates to more than "
            f"{MOST_INFLATED_BYTES >> 20} MiB ({error})"
        )
        return value


class _Record(NamedTuple):
    offset: int
    timestamp: int | None
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]] = ()
    timestamp_type: int = 0
    checksum: None = None


def install() -> None:
    """For every aiokafka consumer of this process; there is no setting for one alone."""
    fetcher.MemoryRecords = FetchedBatches


class FetchedBatches:
    """One partition's part of a fetch. What is left unread here is fetched again."""

    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0
        self.inflated_bytes = 0

    def size_in_bytes(self) -> int:
        return len(self._data)

    def has_next(self) -> bool:
        return self.inflated_bytes < MOST_INFLATED_BYTES and self._end() <= len(self._data)

    def next_batch(self) -> Any:
        start, self._position = self._position, self._end()
        data = self._data[start : self._position]
        return _Batch(data, self) if data[_MAGIC] >= 2 else LegacyRecordBatch(data, data[_MAGIC])

    def _end(self) -> int:
        body = self._position + _LENGTH + 4
        return body + int.from_bytes(self._data[body - 4 : body])


class _Batch:
    def __init__(self, data: bytes, fetched: FetchedBatches) -> None:
        self._data, self._fetched = data, fetched
        self._batch = batch = DefaultRecordBatch(data)
        self._count = int.from_bytes(data[_COUNT:_RECORDS])
        self.validate_crc, self.producer_id = batch.validate_crc, batch.producer_id
        self.base_offset, self.next_offset = batch.base_offset, batch.next_offset
        self.is_transactional = batch.is_transactional
        # Compaction can empty a transaction's marker, and aiokafka raises at an empty one.
        self.is_control_batch = batch.is_control_batch and self._count > 0

    def __next__(self) -> Any:
        """How aiokafka reads a marker."""
        return next(self._batch)

    def __iter__(self) -> Iterator[Any]:
        try:
            records = self._unpack()
        except Exception as error:
            value = UnreadableBatch.of(self._data, error)
            records = [_Record(self.next_offset - 1, None, None, value)]
        return map(_tidy, records)

    def _unpack(self) -> list[Any]:
        data, batch = self._data, self._batch
        if codec := data[_CODEC] & _CODEC_BITS:
            body = _inflate(codec, data[_RECORDS:])
            self._fetched.inflated_bytes += len(body)
            header = bytearray(data[:_RECORDS])
            header[_CODEC] &= ~_CODEC_BITS
            data = bytes(header) + body
            batch = DefaultRecordBatch(data)
        try:
            return list(batch)
        except (UnicodeDecodeError, CorruptRecordException):  # A header's name is not UTF-8.
            return list(self._without_headers(bytearray(data)))

    def _without_headers(self, data: bytearray) -> Iterator[_Record]:
        batch, end = self._batch, _RECORDS
        for _ in range(self._count):
            length, at = decode_varint(data, end)
            end = at + length
            time_delta, at = decode_varint(data, at + 1)
            offset_delta, at = decode_varint(data, at)
            fields: list[bytes | None] = []
            for _field in ("key", "value"):
                size, at = decode_varint(data, at)
                fields.append(bytes(data[at : at + size]) if size >= 0 else None)
                at += max(size, 0)
            if not at < end <= len(data):
                raise ValueError("a record overruns its length")
            ms = batch.max_timestamp if batch.timestamp_type else batch.first_timestamp + time_delta
            yield _Record(batch.base_offset + offset_delta, ms, fields[0], fields[1])


def without_mark(value: bytes) -> bytes:
    """As UTF-8 without a byte-order mark. Damaged text stays as it is, for its dead letter."""
    if not value.startswith(_MARKS):
        return value
    try:
        return value.decode(json.detect_encoding(value)).encode()
    except UnicodeError:
        return value


def _tidy(record: Any) -> Any:
    """Without a byte-order mark, and timed now if its producer gave it no time."""
    value, ms = record.value, record.timestamp
    if value and value.startswith(_MARKS):
        value = without_mark(value)
    elif ms is not None and ms >= 0:
        return record
    ms = round(1000 * time.time()) if ms is None or ms < 0 else ms
    return _Record(record.offset, ms, record.key, value, record.headers)


def _inflate(codec: int, data: bytes) -> bytes:
    if codec == DefaultRecordBatch.CODEC_SNAPPY:
        blocks = list(_snappy_blocks(data))
        if sum(map(cramjam.snappy.decompress_raw_len, blocks)) > MOST_INFLATED_BYTES:
            raise ValueError("too large")
        return b"".join(cramjam.snappy.decompress_raw(block) for block in blocks)
    library: Any = {
        DefaultRecordBatch.CODEC_GZIP: cramjam.gzip,
        DefaultRecordBatch.CODEC_LZ4: cramjam.lz4,
        DefaultRecordBatch.CODEC_ZSTD: cramjam.zstd,
    }[codec]
    # These do not state their size, and a buffer of the largest size is slow to make.
    size = 32 * len(data)
    while True:
        buffer = bytearray(size := min(size, MOST_INFLATED_BYTES))
        try:
            return bytes(memoryview(buffer)[: library.decompress_into(data, buffer)])
        except cramjam.DecompressionError:
            if size in (0, MOST_INFLATED_BYTES):
                raise
            size *= 8


def _snappy_blocks(data: bytes) -> Iterator[bytes]:
    """librdkafka writes one bare block. Java writes a header, and then blocks with lengths."""
    if not data.startswith(_JAVA_SNAPPY):
        yield data
        return
    at = 16
    while at < len(data):
        (size,) = struct.unpack_from(">I", data, at)
        yield data[at + 4 : (at := at + 4 + size)]
