"""How many messages a stream of alerts makes, and when, at the default quiet time."""

import math

import pytest

from stowatt.base.timeline import DAY
from stowatt_notifier.timing import SendError, paced_until, ready_at, retry_at
from stowatt_runtime.settings import Settings
from stowatt_runtime.store.outbox import Delivery, Queue

QUIET_SECONDS = Settings.model_construct().alert_quiet_seconds
START = 1_000_000


def messages(arrivals):
    """The second at which each message is made, and how many alerts it holds."""
    queue, made = Queue(), []
    for second in [*sorted(arrivals), math.inf]:
        now = START + second
        if queue.waiting and (ready := ready_at(queue, QUIET_SECONDS)) <= now:
            made.append((ready - START, queue.waiting))
            queue = Queue(paced_until=paced_until(queue, ready, QUIET_SECONDS))
        queue.first_queued, queue.last_queued = queue.first_queued or now, now
        queue.waiting += 1
    return made


def test_a_lone_alert_waits_five_seconds():
    assert messages([0, 20]) == [(5, 1), (25, 1)]


def test_an_outage_that_shows_in_waves_makes_one_message():
    assert messages([0, *[4] * 199, *[16] * 200, *[30] * 100]) == [(45, 500)]


def test_alerts_that_never_stop_are_sent_every_minute():
    assert messages(range(180)) == [(60, 60), (120, 60), (180, 60)]


def test_a_steady_trickle_is_slowed_to_a_message_a_minute():
    made = messages(range(0, 3600, 8))
    assert sum(count for _, count in made) == 450
    assert len(made) <= 10 + 60


@pytest.mark.parametrize(
    ("attempts", "age", "error", "pause"),
    [
        (0, 0, {}, 5),
        (3, 40, {}, 40),
        (2000, 2 * DAY, {}, 300),
        (2000, 3 * DAY, {}, None),
        (0, 0, {"not_before": START + 120}, 120),
        (0, 0, {"not_before": math.inf}, 3600),
        (0, 0, {"is_refusal": True}, 5),
        (8, 900, {"is_refusal": True}, None),
        (0, 0, {"is_gone": True}, None),
    ],
)
def test_the_pause_before_another_attempt(attempts, age, error, pause):
    delivery = Delivery.new(START).model_copy(update={"attempts": attempts})
    time = retry_at(delivery, SendError("", **error), START + age)
    assert 0.8 * pause <= time - START - age <= pause if pause else time is None
