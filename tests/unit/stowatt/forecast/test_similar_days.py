import numpy as np
import pytest

from stowatt import Timeline
from stowatt.base.timeline import DAY, HOUR
from stowatt.forecast.load import HISTORY_DAYS, Forecaster, forecast_load
from tests.builders import MONDAY, at, make_load
from tests.synthetic import office_load, office_site

SITE = office_site(tariff={"demand_rate_per_kw": 15})
START = at(MONDAY)
BUSY = [10] * 6 + [60] * 5 + [100] + [60] * 4 + [10] * 8
IDLE = [10] * 24


def similar_kw(load, day, hour, site=SITE):
    forecast = forecast_load(site, load, Timeline(START + day * DAY + hour * HOUR, 60, 36))
    return forecast.load_kw[:8] + forecast.similar_days_kw


@pytest.mark.parametrize("today", [BUSY, IDLE])
def test_a_morning_picks_the_days_that_began_like_it_whatever_the_weekday(today):
    load = make_load([*(BUSY + IDLE) * 14, *today])
    rows_kw = similar_kw(load, 28, 9)
    assert rows_kw == pytest.approx(np.tile(today[9:17], (8, 1)), abs=3)


def test_a_day_starts_near_todays_load_and_returns_to_its_own_course():
    rows_kw = similar_kw(make_load([50] * (24 * 28 + 8) + [70]), 28, 9)
    assert rows_kw[:, 0] == pytest.approx(50 + 0.6 * 20, abs=1)
    assert rows_kw[:, -1] == pytest.approx(52, abs=1)


def test_an_evening_runs_on_into_the_next_morning():
    rows_kw = similar_kw(make_load(BUSY * 29), 28, 23)
    assert rows_kw == pytest.approx(np.tile([10] * 7 + [60], (8, 1)), abs=0.1)


@pytest.mark.parametrize(("days", "rows"), [(1, 1), (3, 2), (10, 5), (28, 8)])
def test_a_short_history_offers_its_nearer_half(days, rows):
    assert similar_kw(office_load(days), days, 0).shape == (rows, 8)


def test_a_gap_is_not_read_as_zero():
    load_kw = np.array(BUSY * 29, float)
    load_kw[np.arange(len(load_kw)) % 5 == 0] = np.nan
    assert similar_kw(make_load(load_kw), 28, 9) == pytest.approx(
        np.tile(BUSY[9:17], (8, 1)), abs=1
    )


def test_they_rest_on_the_stored_past_alone_in_a_backtest_too():
    load = office_load(50)
    forecaster = Forecaster(SITE, load)
    for hour in (20, 3, 11):
        ahead = Timeline(START + 40 * DAY + hour * HOUR, 60, 36)
        stored = load.between(ahead.start - HISTORY_DAYS * DAY, ahead.start)
        expected_kw = forecast_load(SITE, stored, ahead).similar_days_kw
        assert (forecaster.forecast(ahead).similar_days_kw == expected_kw).all()


def test_a_site_without_a_demand_charge_has_none():
    ahead = Timeline(START + 14 * DAY, 60, 36)
    assert forecast_load(office_site(), office_load(14), ahead).similar_days_kw is None
