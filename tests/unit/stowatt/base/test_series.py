from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from stowatt import InputError, Series, Timeline
from stowatt.base.timeline import DAY, midnight
from stowatt.problem.span import shared_timeline
from tests.builders import MONDAY, at, make_load, make_prices, make_site

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.mark.parametrize(("day", "count"), [(date(2024, 3, 31), 92), (date(2024, 10, 27), 100)])
def test_a_clock_change_day_has_its_own_length(day, count):
    timeline = Timeline(midnight(day, BERLIN), 15, 120)
    assert next(timeline.days(BERLIN)) == (day, slice(0, count))
    assert timeline.local_seconds(BERLIN)[count] % DAY == 0


def test_months_are_local():
    timeline = Timeline(at("2024-02-29T21:00:00Z"), 60, 4)
    assert list(timeline.months(BERLIN)) == [
        (date(2024, 2, 1), slice(0, 2)),
        (date(2024, 3, 1), slice(2, 4)),
    ]


def test_a_series_may_change_its_step():
    starts = at(MONDAY) + np.array([0, 60, 75, 90, 105]) * 60
    series = Series(starts, np.array([60, 15, 15, 15, 15]), np.array([9.0, 1, 2, 3, 6]))
    assert series.on(Timeline(at(MONDAY), 15, 8)).tolist() == [9, 9, 9, 9, 1, 2, 3, 6]
    assert series.on(Timeline(at(MONDAY), 60, 2)).tolist() == [9, 3]


def test_an_interval_that_is_partly_missing_is_missing():
    series = make_load([1, 3, None, 5], minutes=30)
    np.testing.assert_equal(
        series.on(Timeline(at(MONDAY) - 3600, 60, 4)), [np.nan, 2, np.nan, np.nan]
    )


def test_steps_that_do_not_nest_are_weighted_by_time():
    assert make_load([3, 6], minutes=15).on(Timeline(at(MONDAY), 10, 3)).tolist() == [3, 4.5, 6]


def test_overlapping_intervals_are_refused():
    with pytest.raises(InputError, match="2024-01-08T00:00:00Z overlaps"):
        Series(at(MONDAY) + np.array([0, 900]), np.array([60, 60]), np.ones(2))


def test_the_span_defaults_to_what_the_series_share():
    prices = {"spot": make_prices([1] * 72)}
    load = make_load([1] * 400, start="2024-01-09T00:00:00Z", minutes=15)
    assert shared_timeline(make_site(), prices, load) == Timeline(load.start, 15, 192)
    assert shared_timeline(make_site(), prices, load, end=date(2024, 1, 10)).count == 96
    with pytest.raises(InputError, match="does not cover"):
        shared_timeline(make_site(), prices, load, start=date(2024, 1, 8))
    with pytest.raises(InputError, match="share no time"):
        shared_timeline(make_site(), prices, make_load([1], start="2020-01-01T00:00:00Z"))
