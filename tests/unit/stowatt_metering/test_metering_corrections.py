"""Glitches, corrections and late readings, through the store of a site's days."""

from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

from stowatt_metering.intake import raw_readings_of
from stowatt_metering.raw_readings import NO_READINGS
from stowatt_metering.reading_store import SiteUpdate
from stowatt_runtime.store.history import day_numbers, unpack_days, whole_days
from tests.builders import make_site
from tests.unit.stowatt_metering.test_metering import NAN, START, mean, reading, registers


class Hashes:
    def __init__(self):
        self.stored, self.replies = defaultdict(dict), []

    def hset(self, key, mapping):
        self.stored[key].update(mapping)

    def hdel(self, key, *fields):
        for field in fields:
            del self.stored[key][field]

    def hmget(self, key, fields):
        self.replies.append([self.stored[key].get(field) for field in fields])


def store_all(steps):
    """A step is a batch of readings, or a new interval. Returns the days and the last update."""
    redis, minutes = Hashes(), 15
    for step in steps:
        if isinstance(step, int):
            minutes = step
            continue
        state = SimpleNamespace(site=make_site(meter={"interval_minutes": minutes}), key="k")
        redis.stored["p:readings:k"].pop("unpublished", None)
        update = SiteUpdate(SimpleNamespace(prefix="p"), state, raw_readings_of(step), NO_READINGS)
        update.ask(redis)
        while not update.update(*redis.replies[-2:], redis):
            update.ask(redis)
    days = whole_days(START, START + 86400, minutes)
    return unpack_days(
        days, [redis.stored["p:history:k"].get(n) for n in day_numbers(days)]
    ), update


def counts(*values):
    return registers(*((15 * index, value) for index, value in enumerate(values)))


def samples(minutes, power_kw):
    return [reading(minute, power_kw=power_kw) for minute in minutes]


STEADY = counts(100, 102.5, 105, 107.5, 110)
UNEVEN = counts(100, 101, 104, 105, 108)
QUARTERS = [mean(15 * index, 10 * index + 10) for index in range(8)]
SPIKE = [counts(100, 102.5, 9000), registers((105, 117.5), (120, 120))]
NO_EXPORT = [
    reading(15 * n, import_kwh=9 + n, export_kwh=None if n in (1, 2) else 5000) for n in range(5)
]
HOLED = samples([*range(5), *range(25, 200)], 10)
CASES = {
    "two zeros": ([[one] for one in counts(5e4, 0, 0, 50003, 50004)], [4] * 4, [0, 1, 2]),
    "two spikes": ([[one] for one in counts(5, 900, 900, 8, 9)], [4] * 4, [0, 1, 2]),
    "a zero first": ([[one] for one in counts(0, 5e4, 50001)], [NAN, 4], []),
    "no export": ([[one] for one in NO_EXPORT], [4] * 4, [0, 1, 2]),
    "a small spike": ([counts(110, 120, 149, 140, 150)], [40] * 4, [1, 2]),
    "a small dip": ([counts(110, 120, 115, 140, 150)], [40] * 4, [1, 2]),
    "a reset that soon catches up": ([counts(0, 10, 20, 0, 10, 20, 30)], [40] * 6, [2]),
    "impossible power": ([counts(5, 1e12), [mean(15, 3)]], [NAN, 3], []),
    "a spike before a silence": (SPIKE, [10, NAN, NAN], []),
    "a long mean corrects": ([STEADY, [mean(0, 50, 60)]], [50] * 4, [0, 1, 2, 3]),
    "a long mean agrees": ([UNEVEN, [mean(0, 8, 60)]], [4, 12, 4, 12], []),
    "a long mean first": ([[mean(0, 16, 60)], UNEVEN], [8, 24, 8, 24], [0, 1, 2, 3]),
    "a mean over samples": ([samples(range(61), 10), [mean(0, 50, 30)]], [50, 50, 10], [0, 1]),
    "a short mean": ([STEADY, [mean(0, 40, 5)]], [20, 10], [0]),
    "late samples": ([HOLED, samples(range(5, 25), 400)], [270, 270, 10], []),
    "samples too late": ([samples(range(200), 10), samples([5.5], 400)], [10] * 3, [0, 1]),
    "samples again": ([samples(range(200), 10)] * 2, [10, 10], []),
    "a mean ahead": ([[*samples(range(45), 10), mean(45, 10, 60)], samples([5], 25)], [11], []),
    "yesterday's mean": (
        [[mean(-720, 10, 1440)], [mean(600, 40, 5)]],
        [10] * 40 + [20],
        list(range(41)),
    ),
    "a longer interval": ([QUARTERS[:6], 60, QUARTERS[6:]], [25, 65], []),
    "and back": (
        [QUARTERS[:6], 60, [mean(180, 5, 60)], 15, [mean(600, 1)]],
        [10, 20, 30, 40, 50, 60],
        [],
    ),
}


@pytest.mark.parametrize(("steps", "load_kw", "estimated"), CASES.values(), ids=CASES)
def test_the_result_is_right_or_marked(steps, load_kw, estimated):
    found = store_all(steps)[0].part(slice(len(load_kw)))
    np.testing.assert_allclose(found.load_kw, load_kw, atol=1e-4)
    assert np.flatnonzero(found.estimated).tolist() == estimated


def test_a_result_that_is_taken_back_is_published():
    assert store_all(SPIKE)[1].unpublished[0] == START + 900
