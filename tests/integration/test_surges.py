"""A load that leaps past what its own battery can cover, under dispatch and under edge agents."""

import pytest

from stowatt.base.timeline import to_text
from tests.desk import START
from tests.surge import surge

pytestmark = pytest.mark.parametrize("control", ["central", "edge"])


@pytest.mark.parametrize(("at_second", "seconds_over"), [(120, 10), (134, 6)])
async def test_the_neighbours_help_within_two_steps(tmp_path, control, at_second, seconds_over):
    result = await surge(tmp_path, control, at_second)
    assert result.seconds_over == list(range(seconds_over))
    assert result.reports <= 12  # Of 24 or 27 steps, since an excess is told only once.


async def test_a_site_that_is_near_its_share_already_calls_for_help_as_well(tmp_path, control):
    result = await surge(tmp_path, control, 120, before_kw=3)
    assert result.seconds_over == list(range(10))


async def test_a_surge_that_its_own_battery_covers_lasts_one_step(tmp_path, control):
    assert (await surge(tmp_path, control, 120, kw=5)).seconds_over == list(range(5))


async def test_the_help_goes_on_into_the_next_interval(tmp_path, control):
    result = await surge(tmp_path, control, 880, seconds=70)
    assert result.seconds_over == list(range(10))


async def test_live_shares_do_not_run_on_into_a_tighter_limit(tmp_path, control):
    tighter = {"start": to_text(START + 900), "end": to_text(START + 1800), "import_limit_kw": 8}
    result = await surge(tmp_path, control, 880, seconds=15, dated=[tighter])
    assert result.shared_until == START + 900
