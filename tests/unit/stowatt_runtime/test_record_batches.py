"""Batches that no well-behaved producer sends, unpacked as a consumer does."""

import struct

import pytest
from aiokafka import TopicPartition
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from stowatt_runtime.kafka import record_batches
from stowatt_runtime.kafka.record_batches import FetchedBatches, UnreadableBatch

CODECS = pytest.mark.parametrize("codec", [1, 2, 3, 4], ids=["gzip", "snappy", "lz4", "zstd"])


def batch(offset, *values, codec=0, timestamp=1000, change=lambda data: data):
    builder = DefaultRecordBatchBuilder(2, codec, 0, -1, -1, -1, 1 << 30)
    for number, value in enumerate(values):
        builder.append(number, timestamp, b"key", value, [("name", b"x")])
    data = change(bytes(builder.build()))
    lead = struct.pack(">qi", offset, len(data) - 12) + data[12:17]
    return lead + struct.pack(">I", calc_crc32c(data[21:])) + data[21:]


def unpack(*batches):
    fetched = FetchedBatches(b"".join(batches))
    place = TopicPartition("topic", 0)
    return list(PartitionRecords(place, fetched, [], 0, None, None, True, READ_COMMITTED))


@CODECS
def test_a_damaged_batch_is_one_record_and_the_next_is_read(codec):
    damaged = batch(0, b"a" * 999, b"b" * 999, codec=codec, change=lambda data: data[:-20])
    first, second = unpack(damaged, batch(2, b"sound" * 99, codec=codec))
    assert first.value == damaged
    assert "2 record(s) is damaged" in first.value.reason
    assert (second.offset, second.value) == (2, b"sound" * 99)


@CODECS
def test_neither_a_batch_nor_a_fetch_inflates_without_limit(codec, monkeypatch):
    monkeypatch.setattr(record_batches, "MOST_INFLATED_BYTES", 100_000)
    [record] = unpack(batch(0, b"a" * 100_001, codec=codec))
    assert isinstance(record.value, UnreadableBatch)
    records = unpack(*(batch(offset, b"a" * 60_000, codec=codec) for offset in range(9)))
    assert [one.value for one in records] == [b"a" * 60_000] * 2


def test_an_unknown_codec_is_unreadable():
    [record] = unpack(batch(0, b"a", change=lambda data: data[:22] + b"\x07" + data[23:]))
    assert isinstance(record.value, UnreadableBatch)


def test_a_header_s_name_that_is_not_text_loses_no_record():
    odd = batch(5, b"a", None, b"c", change=lambda data: data.replace(b"name", b"\xffame", 1))
    assert [(one.offset, one.timestamp, one.key, one.value) for one in unpack(odd)] == [
        (5, 1000, b"key", b"a"),
        (6, 1000, b"key", None),
        (7, 1000, b"key", b"c"),
    ]


def test_a_record_without_a_time_gets_one():
    [record] = unpack(batch(0, b"a", timestamp=-1))
    assert record.timestamp > 1e12


@pytest.mark.parametrize("length", [3, 11, 40])
def test_a_batch_that_the_fetch_cut_short_is_left_for_the_next(length):
    assert [one.value for one in unpack(batch(0, b"a"), batch(1, b"b")[:length])] == [b"a"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_text_with_a_byte_order_mark_arrives_as_plain_utf_8(encoding):
    marked = '\ufeff{"reason": "Störung"}'.encode(encoding)
    cut_short = marked + "ö".encode(encoding)[:-1]
    sound, unsound = unpack(batch(0, marked, cut_short))
    assert sound.value == '{"reason": "Störung"}'.encode()
    assert unsound.value == cut_short
