import pytest

from stowatt.base.timeline import DAY, HOUR, Timeline, to_text
from stowatt.openadr.changes import is_wanted, price_changes, uncalled, within_plan
from stowatt.openadr.signals import Step
from tests.builders import make_prices
from tests.openadr_events import NOON

SPAN = NOON - 12 * HOUR, NOON + 3 * DAY + 12 * HOUR
NONE = make_prices([])


def step(first, last, value=1, event="a"):
    return Step(round(NOON + first * HOUR), round(NOON + last * HOUR), value, event)


def rows(prices):
    hours = (prices.starts - NOON) / HOUR
    return list(zip(hours.tolist(), prices.minutes.tolist(), prices.values.tolist(), strict=True))


def test_only_what_differs_is_written_and_the_past_is_only_filled():
    held = make_prices([9, 9, 2, 7], to_text(NOON - HOUR))
    wanted = [step(-2, -1), step(-1, 0), step(0, 1), step(1, 2, 2)]
    changes = price_changes(wanted, held, NONE, SPAN, NOON + 20 * 60, "EUR")
    assert rows(changes.new) == [(-2, 60, 1), (0.25, 45, 1)]
    assert rows(changes.withdrawn) == [(2, 60, 7)]


def test_a_price_is_withdrawn_only_from_now_on():
    changes = price_changes([], make_prices([5], to_text(NOON)), NONE, SPAN, NOON + 360, "EUR")
    assert rows(changes.withdrawn) == [(0.1, 54, 5)]


def test_uploaded_prices_stand_and_a_long_price_is_cut_into_days():
    uploaded = make_prices([9], to_text(NOON))
    changes = price_changes([step(0, 40)], uploaded, uploaded, SPAN, NOON, "EUR")
    assert rows(changes.new) == [(1, 660, 1), (12, 1440, 1), (36, 240, 1)]
    assert (rows(changes.withdrawn), changes.outranked) == ([], {"a"})


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [(step(-1, 3), True), (step(0, 2), True), (step(-1, 1), False), (step(-1, 2, 5), False)],
)
def test_a_running_event_stays_while_all_that_is_left_of_it_is_wanted(wanted, expected):
    assert is_wanted(step(-1, 2), [wanted], NOON) == expected


def test_only_what_has_not_been_called_is_left_to_call():
    left = uncalled([step(-1, 5), step(6, 7, 2)], [step(1, 2), step(6, 7, 2)], NOON)
    assert list(left) == [step(0, 1), step(2, 5)]


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        (step(8, 10), step(8, 10)),
        (step(2, 99), step(2, 10)),
        (step(8, 11), None),
        (step(-2, -1), None),
    ],
)
def test_what_can_be_called_on_a_plan(asked, expected):
    assert within_plan(asked, Timeline(NOON, 60, 10)) == expected
