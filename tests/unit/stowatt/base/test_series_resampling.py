import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stowatt import Timeline
from tests.builders import MONDAY, at, make_load, make_prices


@given(
    values=st.lists(st.integers(-9, 9), min_size=1, max_size=6),
    minutes=st.sampled_from([5, 15, 20, 60, 120]),
    shift=st.integers(-30, 80).map(lambda steps: 5 * steps),
    count=st.integers(1, 30),
)
def test_resampling_gives_the_mean_minute_by_minute(values, minutes, shift, count):
    timeline = Timeline(at(MONDAY) + 60 * shift, minutes, count)
    by_minute = [
        values[minute // 60] if 0 <= minute < 60 * len(values) else np.nan
        for minute in range(shift, shift + minutes * count)
    ]
    expected = np.reshape(by_minute, (count, minutes)).mean(axis=1)
    np.testing.assert_allclose(make_load(values).on(timeline), expected, atol=1e-12)


def test_a_part_keeps_its_currency_and_knows_its_own_span():
    part = make_prices([1, 2, 3]).between(at(MONDAY) + 3600, at(MONDAY) + 7200)
    assert part.currency == "EUR"
    np.testing.assert_array_equal(part.on(Timeline(at(MONDAY), 60, 3)), [np.nan, 2, np.nan])
