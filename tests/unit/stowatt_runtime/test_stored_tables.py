"""The packed form of settled intervals and readings."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from stowatt.base.errors import StowattError
from stowatt.base.timeline import DAY, Timeline
from stowatt_runtime.store import history
from stowatt_runtime.store.history import Settled, StoredLoad, pack_day, unpack_days, whole_days
from stowatt_runtime.store.tables import pack_table, unpack_tables

VALUES = (
    st.sampled_from([np.nan, 0, 1e18, -1e18])
    | st.integers(-300, 300)
    | st.integers(-(10**18), 10**18).map(float)
)
TABLES = arrays(float, st.tuples(st.just(3), st.integers(1, 40)), elements=VALUES)


@given(st.lists(TABLES, min_size=1, max_size=3), st.integers(1, 3))
def test_tables_come_back_exactly(tables, rows):
    found = unpack_tables(list(map(pack_table, tables)), rows)
    np.testing.assert_equal(found, np.hstack(tables)[:rows])


def test_the_widest_swings_fit():
    table = np.resize([1, 1e18, -1e18, -1e18, 1e18, np.nan, 1e18, 0, np.nan], (2, 500))
    np.testing.assert_equal(unpack_tables([pack_table(table)] * 2, 2), np.tile(table, 2))


def test_a_coarse_counter_takes_no_more_room_for_being_stored_finely():
    counts = np.random.default_rng(0).integers(0, 30_000, (1, 96)).cumsum(axis=1).astype(float)
    assert len(pack_table(counts * 1000)) < len(pack_table(counts)) + 8


# What `pack_table` of release 0.1.0 made of the table below, by its argument `trending`.
PACKED_BY_THE_RELEASE = {
    False: (
        "00000a0370807ac019010000000000804c0164a7b3b6e0050000000000000102909dceda8237000000060090"
        "9dd2da8217004050c30926986062621019d1005e2856d3"
    ),
    True: (
        "00000a0370807ac01901000000000080450164a7b3b6e0050000000000009bff8f9dceda82f7950000800000"
        "410d2798608200450e060cb2f78f1e"
    ),
}


@pytest.mark.parametrize("trending", [False, True])
@pytest.mark.parametrize("rows", [1, 2])
def test_tables_of_the_release_are_read_among_new_ones(trending, rows):
    table = np.array(
        [
            [0, 0, 0, np.nan, np.nan, 7, -300, 1e18, -1e18, 1],
            [9e5, 18e5, 27e5, 36e5, 45e5, 46e5, 54e5, 55e5, 63e5, 64e5],
        ]
    )
    old = bytes.fromhex(PACKED_BY_THE_RELEASE[trending])
    found = unpack_tables([old, old, pack_table(table), old], rows, trending=trending)
    np.testing.assert_equal(found, np.tile(table, 4)[:rows])


def test_a_damaged_table_is_refused():
    stored = pack_table(np.arange(20.0).reshape(2, 10) ** 3)
    for damaged in (stored[:-5], stored[:4] + bytes(3) + stored[7:], b"junk"):
        with pytest.raises(StowattError, match="damaged"):
            unpack_tables([stored, damaged], 2)


def random_day(day, minutes):
    timeline, noise = whole_days(day * DAY, day * DAY, minutes), np.random.default_rng(day)
    table = noise.integers(0, 2, (history.ROWS, timeline.count)).astype(float)
    table[: history.METER_ESTIMATED] = noise.normal(0, 50, (3, timeline.count)).round(4)
    table[noise.random(table.shape) < 0.1] = np.nan
    return Settled(timeline, table)


def test_a_day_comes_back_whatever_is_unknown_of_it():
    day = random_day(7, 15)
    np.testing.assert_equal(unpack_days(day.timeline, [pack_day(day, 7)]).table, day.table)


@pytest.mark.parametrize("earlier_minutes", [15, 60])
def test_the_load_alone_is_read_across_a_missing_day_and_a_change_of_interval(earlier_minutes):
    first, last = random_day(1, earlier_minutes), random_day(3, 15)
    stored = StoredLoad({b"1": pack_day(first, 1), b"3": pack_day(last, 3)})
    gap = np.full(96, np.nan)
    expected = np.hstack([first.load_kw.repeat(earlier_minutes // 15), gap, last.load_kw, gap])
    np.testing.assert_allclose(stored.on(Timeline(DAY + 5 * 900, 15, 300)), expected[5:305])
