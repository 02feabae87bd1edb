from types import SimpleNamespace

import pytest

from stowatt.base.timeline import DAY, HOUR
from stowatt_edge.clock import Machine, SiteClock

THEN = 1_700_000_000.0


def boot(name, wall, mark=None):
    """A clock, and the computer under it, which the test may change."""
    box = SimpleNamespace(wall=wall, uptime=20.0)
    machine = Machine(lambda: box.wall + box.uptime - 20, lambda: box.uptime, name)
    return SiteClock(machine, mark), box


def confirmed_mark(wall=THEN):
    clock, _ = boot("first", wall)
    clock.hear(THEN, 0.1)
    return clock.mark()


@pytest.mark.parametrize(
    ("wall", "trust", "now"),
    [
        (THEN + HOUR, "presumed", THEN + HOUR),
        (THEN - HOUR, "unknown", THEN),
        (0, "unknown", THEN),
        (THEN + 400 * DAY, "unknown", THEN),
    ],
)
def test_after_a_boot_only_a_plausible_clock_is_followed(wall, trust, now):
    clock, _ = boot("second", wall, confirmed_mark())
    assert (clock.trust, clock.now()) == (trust, now)


def test_a_clock_that_the_gateway_found_wrong_is_not_believed_after_a_boot():
    clock, _ = boot("second", THEN + 4 * HOUR, confirmed_mark(wall=THEN + 3 * HOUR))
    assert clock.trust == "unknown"


def test_a_restart_without_a_boot_keeps_the_gateways_time():
    clock, box = boot("first", 0, confirmed_mark(wall=0))
    box.uptime += 60
    assert (clock.trust, clock.now()) == ("confirmed", THEN + 60)


def test_ntp_tells_the_time_and_dates_what_was_measured_before():
    clock, box = boot("second", 0, confirmed_mark())
    stamp = clock.stamp(clock.now())
    assert clock.time_of(*stamp) is None
    box.uptime, box.wall = 120, THEN + DAY
    clock.watch_wall()
    assert (clock.trust, clock.now(), clock.time_of(*stamp)) == (
        "presumed",
        THEN + DAY + 100,
        THEN + DAY,
    )


@pytest.mark.parametrize(("late_by", "dated"), [(0, THEN + HOUR), (HOUR, None)])
def test_an_earlier_boots_times_stand_only_if_the_clock_proves_right(late_by, dated):
    second, _ = boot("second", THEN + HOUR, confirmed_mark())
    stamp = second.stamp(second.now())
    third, _ = boot("third", THEN + 2 * HOUR, second.mark())
    third.hear(THEN + 2 * HOUR + late_by, 0.1)
    assert third.time_of(*stamp) == dated


def test_a_late_answer_or_a_small_difference_moves_no_confirmed_clock():
    clock, _ = boot("first", THEN, confirmed_mark())
    clock.hear(THEN - 50, 60)
    clock.hear(THEN + 3, 0.1)
    assert (clock.now(), clock.jumps) == (THEN, 0)
    clock.hear(THEN + 50, 0.1)
    assert (clock.now(), clock.jumps) == (THEN + 50, 1)
