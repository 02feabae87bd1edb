"""Settling readings into intervals, through the form in which they are stored."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stowatt.base.timeline import to_datetime
from stowatt_metering.intake import raw_readings_of
from stowatt_metering.raw_readings import NO_READINGS, RawReadings
from stowatt_metering.settlement_window import SettlementWindow
from stowatt_runtime.events import Reading, Telemetry
from stowatt_runtime.store.history import day_numbers, pack_day, unpack_days, whole_days
from tests.builders import MONDAY, at, make_site

START = at(MONDAY)
DAYS = whole_days(START - 1, START, 15)
DEVICE = {"name": "sunspec", "host": "127.0.0.1"}
NAN = np.nan


def reading(minute, **fields):
    return Reading(time=to_datetime(START + 60 * minute), **fields)


def mean(minute, power_kw, minutes=15):
    return reading(minute, power_kw=power_kw, minutes=minutes)


def registers(*pairs):
    return [reading(minute, import_kwh=count) for minute, count in pairs]


def report(minute, **fields):
    return Telemetry(tenant="t", site="s", time=to_datetime(START + 60 * minute), **fields)


def counters(minute, charged, discharged=0):
    return report(minute, charged_kwh=charged, discharged_kwh=discharged)


def settle(*batches, count=4, **site_changes):
    days = day_numbers(DAYS)
    window = SettlementWindow(
        make_site(**site_changes), NO_READINGS, NO_READINGS, unpack_days(DAYS, [None, None]), None
    )
    for batch in batches:
        meter = raw_readings_of([one for one in batch if isinstance(one, Reading)])
        battery = RawReadings.of_telemetry([one for one in batch if isinstance(one, Telemetry)])
        edges = [time for raw in (meter, battery) for time in raw.span or ()]
        window.changed = window.take(meter, battery, min(edges), max(edges))
        window.meter = RawReadings.unpack(map(window.meter.pack_day, days))
        window.battery = RawReadings.unpack(map(window.battery.pack_day, days))
        window.settled = unpack_days(DAYS, [pack_day(window.settled, day) for day in days])
    result = window.settled.part(DAYS.starting_in(START, START + count * 900))
    return result.load_kw, result.estimated, window


CASES = {
    "interval means": ([mean(0, 1), mean(15, -2), mean(45, 4)], [1, -2, NAN, 4], []),
    "finer means": ([mean(0, 3, 5), mean(5, 6, 10), mean(15, 1, 5)], [5, NAN, NAN, NAN], []),
    "an hourly mean is spread": ([mean(0, 2, 60)], [2, 2, 2, 2], [0, 1, 2, 3]),
    "samples hold until the next": (
        [reading(0, power_kw=3), reading(10, power_kw=9), reading(20, power_kw=0)],
        [5, NAN, NAN, NAN],
        [],
    ),
    "registers": (registers((0, 100), (15, 101), (30, 103)), [4, 8, NAN, NAN], []),
    "registers off the interval's edges": (
        registers((-5, 100), (10, 101), (25, 104), (40, 105)),
        [20 / 3, 28 / 3, NAN, NAN],
        [],
    ),
    "an export register": (
        [reading(0, import_kwh=5, export_kwh=1), reading(15, import_kwh=5.5, export_kwh=3)],
        [-6, NAN, NAN, NAN],
        [],
    ),
    "a short gap is bridged": (registers((0, 0), (45, 3), (60, 5)), [4, 4, 4, 8], [0, 1, 2]),
    "a long gap stays missing": (registers((-60, 0), (45, 3), (60, 5)), [NAN, NAN, NAN, 8], []),
    "a register reset": (
        registers((0, 900), (15, 901), (30, 0.2), (45, 2.2)),
        [4, 6, 8, NAN],
        [1],
    ),
    "a register that reads zero once": (
        registers((0, 900), (15, 901), (30, 0), (45, 903), (60, 904)),
        [4, 4, 4, 4],
        [1, 2],
    ),
    "a register that spikes once": (
        registers((0, 900), (15, 901), (30, 5e6), (45, 903), (60, 904)),
        [4, 4, 4, 4],
        [1, 2],
    ),
}


@pytest.mark.parametrize(("readings", "load_kw", "estimated"), CASES.values(), ids=CASES)
@given(st.data())
def test_readings_settle_alike_in_any_order_and_with_duplicates(readings, load_kw, estimated, data):
    repeats = data.draw(st.lists(st.sampled_from(readings), max_size=2))
    arrivals = data.draw(st.permutations(readings + repeats))
    for batches in ([readings], [[one] for one in arrivals]):
        found_kw, found_estimated, _ = settle(*batches)
        np.testing.assert_allclose(found_kw, load_kw, atol=1e-4)
        assert np.flatnonzero(found_estimated).tolist() == estimated


def test_a_duplicate_changes_nothing_and_a_correction_only_its_intervals():
    readings = registers((0, 0), (15, 1), (30, 2), (45, 3), (60, 4))
    assert settle(readings, readings[1:3])[2].changed is None
    load_kw, _, window = settle(readings, registers((30, 2.5)))
    assert load_kw.tolist() == [4, 6, 2, 4]
    assert DAYS.part(window.changed).start == START + 900
    assert DAYS.part(window.changed).count == 2


@given(st.lists(st.tuples(st.integers(0, 11), st.sampled_from([5, 15, 60])), min_size=1))
def test_means_that_overlap_settle_the_same_however_they_are_batched(spans):
    readings = [mean(5 * start, index, minutes) for index, (start, minutes) in enumerate(spans)]
    painted = np.full(24, NAN)
    for index, (start, minutes) in enumerate(spans):
        painted[start : start + minutes // 5] = index
    expected = painted[:12].reshape(4, 3).mean(axis=1)
    np.testing.assert_allclose(settle(readings)[0], expected, atol=1e-4)
    np.testing.assert_allclose(settle(*([one] for one in readings))[0], expected, atol=1e-4)


def test_a_coarser_correction_replaces_the_means_that_it_covers():
    assert settle([mean(0, 1), mean(15, 2)], [mean(0, 7, 60)])[0].tolist() == [7] * 4


def test_the_battery_is_taken_out_of_the_grid_meter():
    batch = [mean(0, 10), mean(15, 1), counters(0, 5), counters(15, 6), counters(30, 6, 0.5)]
    assert settle(batch, count=2, device=DEVICE)[0].tolist() == [6, 3]
    assert settle(batch, count=2, meter={"includes_battery": False})[0].tolist() == [10, 1]


def test_the_battery_s_counters_bridge_a_long_silence_unless_they_were_reset():
    before = [mean(0, 10), counters(-135, 8), counters(-120, 9)]
    load_kw, estimated, _ = settle([*before, counters(60, 12)], count=1, device=DEVICE)
    assert (load_kw[0], estimated[0]) == (9, True)
    assert np.isnan(settle([*before, counters(60, 1)], count=1, device=DEVICE)[0][0])


def test_a_driven_battery_that_is_silent_leaves_the_load_missing():
    readings = [mean(minute, 10) for minute in (0, 15, 30, 45)]
    load_kw, *_ = settle([counters(20, 5), counters(30, 6)], readings, device=DEVICE)
    np.testing.assert_equal(load_kw, [10, 6, NAN, NAN])


def test_a_device_without_counters_is_settled_from_its_power():
    batch = [
        mean(0, 10),
        report(0, battery_kw=3),
        report(5, battery_kw=0),
        report(15, battery_kw=0),
    ]
    assert settle(batch, count=1, device=DEVICE)[0].tolist() == [9]


def test_dense_samples_are_thinned_without_changing_their_intervals():
    samples = [reading(minute / 2, power_kw=minute % 7) for minute in range(481)]
    expected = np.array([one.power_kw for one in samples[:-1]]).reshape(16, 30).mean(axis=1)
    batches = [samples[first : first + 20] for first in range(0, len(samples), 20)]
    load_kw, _, window = settle(*batches, samples[5:9], count=16)
    np.testing.assert_allclose(load_kw, expected, atol=1e-4)
    assert len(window.meter.samples) == 1 + 122  # The first, and those around the last hour.


@given(st.permutations(range(12)))
def test_dense_samples_that_come_hours_late_join_those_that_were_thinned(order):
    samples = [reading(minute + 0.5, power_kw=minute % 11) for minute in range(-1, 481)]
    held_kw = np.repeat([one.power_kw for one in samples], 2)[1:961]
    batches = [samples[first : first + 41] for first in range(0, len(samples), 41)]
    load_kw, estimated, _ = settle(*(batches[index] for index in order), count=32)
    np.testing.assert_allclose(load_kw, held_kw.reshape(32, 30).mean(axis=1), atol=1e-4)
    assert not estimated.any()


def test_a_part_of_an_interval_whose_samples_are_gone_is_corrected_by_a_mean():
    samples = [reading(minute, power_kw=minute // 5) for minute in range(180)]
    assert settle(samples, [mean(20, 10, 5)])[0].tolist() == [1, 6, 7, 10]


def test_an_old_register_beside_an_edge_can_still_be_corrected():
    readings = registers(*((minute + 0.5, 100 + minute) for minute in range(-1, 180)))
    assert settle(readings, registers((29.5, 129.5)))[0].tolist() == [60, 61, 59, 60]


@given(st.permutations([[mean(15, 7)], registers((0, 0), (15, 1)), registers((30, 2), (45, 3))]))
def test_a_mean_comes_before_registers_whichever_arrives_first(batches):
    assert settle(*batches, count=3)[0].tolist() == [4, 7, 4]
