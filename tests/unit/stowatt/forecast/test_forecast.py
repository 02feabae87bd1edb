import subprocess
import sys

import numpy as np
import pytest

from stowatt import Timeline
from stowatt.base.timeline import DAY, HOUR
from stowatt.forecast import nowcast
from stowatt.forecast.load import HISTORY_DAYS, forecast_load
from stowatt.problem import peak_cap
from stowatt.problem.forecast import Outlook
from stowatt.problem.storage import Storage
from stowatt.tariffs import price_estimates as prices
from tests.builders import MONDAY, at, make_load, make_prices
from tests.synthetic import office_kw, office_load, office_site, spot_prices

SITE = office_site()
START = at(MONDAY)
OPEN_DAY = office_kw(1, noise_kw=0)


def ahead(day, hour=0, count=24):
    return Timeline(START + day * DAY + hour * HOUR, 60, count)


@pytest.mark.parametrize("closed", [(5, 6), (4, 5), (6,), ()])
def test_it_learns_which_days_a_site_is_open(closed):
    forecast = forecast_load(SITE, office_load(35, closed=closed), ahead(35, count=168))
    assert np.abs(forecast.load_kw - office_kw(7, noise_kw=0, closed=closed)).max() < 5


def test_the_band_holds_about_nineteen_loads_in_twenty_of_normal_noise():
    load, inside = office_load(60), []
    for day in range(30, 59):
        forecast, real_kw = forecast_load(SITE, load, ahead(day, 5)), load.on(ahead(day, 5))
        inside.append((forecast.low_kw <= real_kw) & (real_kw <= forecast.high_kw))
    assert 0.88 < np.mean(inside) < 0.98


@pytest.mark.parametrize(("lasting", "expected_kw"), [(True, 68), (False, 60)])
def test_a_surprise_carries_on_only_where_surprises_have(lasting, expected_kw):
    noise = np.random.default_rng(1).standard_normal(29 * 24)
    load_kw = office_kw(29, noise_kw=0) + 6 * (noise[:29].repeat(24) if lasting else noise)
    load_kw[28 * 24 :] = OPEN_DAY + 8
    forecast = forecast_load(SITE, make_load(load_kw), ahead(28, 10))
    assert forecast.load_kw[:2].mean() == pytest.approx(expected_kw, abs=2.5)


def test_each_lead_learns_which_running_mean_foretells_it():
    latest = np.random.default_rng(3).standard_normal(5000)
    four_ahead, sixteen_ahead = np.roll(latest, -4), np.roll(latest, -16)
    carried = nowcast.learn_memory(np.array([latest, four_ahead, sixteen_ahead]))
    expected = np.zeros((9, 3))
    expected[2, 1] = expected[4, 2] = 1 / 1.1
    assert carried[:, :3] == pytest.approx(expected, abs=0.05)
    assert (carried[:, 3] < 0.5).tolist() == expected.any(axis=1).tolist()


def test_a_closure_that_no_calendar_names_does_not_become_the_usual():
    load_kw = office_kw(28)
    load_kw[21 * 24 : 22 * 24] = 20
    forecast = forecast_load(SITE, make_load(load_kw), ahead(28))
    assert forecast.load_kw[8:18].mean() == pytest.approx(60, abs=1.5)


@pytest.mark.parametrize(
    "fields",
    [
        {"planning": {"holidays": "DE"}},
        {"planning": {"holidays": ["2024-03-29"]}},
        {"tariff": {"holidays": "DE"}},
    ],
)
def test_a_holiday_is_forecast_like_a_sunday(fields):
    good_friday, load = ahead(81), office_load(81)
    assert forecast_load(SITE, load, good_friday).load_kw.max() > 55
    assert forecast_load(office_site(**fields), load, good_friday).load_kw.max() < 25


@pytest.mark.parametrize("day", [83, 84], ids=["on the day", "on the day after"])
def test_the_pattern_keeps_to_the_wall_clock_when_clocks_change(day):
    site, timeline = office_site(timezone="Europe/Berlin"), Timeline(START, 60, 87 * 24)
    hour = timeline.local_seconds(site.zone) % DAY // HOUR
    load = make_load(np.where(hour == 9, 50.0, 10.0))
    forecast = forecast_load(site, load, ahead(day, count=36))
    assert forecast.load_kw == pytest.approx(load.on(forecast.timeline), abs=0.01)


def test_gaps_are_not_zeros():
    load_kw = office_kw(28)
    load_kw[np.random.default_rng(2).random(len(load_kw)) < 0.3] = np.nan
    load_kw[-72:] = np.nan
    forecast = forecast_load(SITE, make_load(load_kw), ahead(28))
    assert np.abs(forecast.load_kw - OPEN_DAY).max() < 5


def test_there_is_no_forecast_without_recent_history():
    assert forecast_load(SITE, make_load([]), ahead(0)) is None
    assert forecast_load(SITE, office_load(3), ahead(0)) is None
    assert forecast_load(SITE, office_load(3), ahead(3 + HISTORY_DAYS)) is None


@pytest.mark.parametrize("hours", [1, 2, 12, 24, 25, 48, 24 * 6, 24 * 8])
@pytest.mark.parametrize("first", [0, 22])
def test_a_cold_start_stays_within_what_it_has_seen(hours, first):
    load_kw = office_kw(10)[: first + hours]
    load_kw[:first] = np.nan
    site = office_site(tariff={"demand_rate_per_kw": 15})
    forecast = forecast_load(site, make_load(load_kw), ahead(0, first + hours, 36))
    assert np.nanmin(load_kw) - 0.01 <= forecast.low_kw.min()
    assert (forecast.low_kw <= forecast.load_kw).all()
    assert (forecast.load_kw <= forecast.high_kw).all()
    assert forecast.load_kw.max() <= 1.5 * np.nanmax(load_kw)


def test_one_day_of_history_gives_its_shape():
    forecast = forecast_load(SITE, office_load(1), ahead(1))
    assert forecast.load_kw[8:18].min() > 50
    assert forecast.load_kw[19:].max() < 30


@pytest.mark.parametrize("level_kw", [0, 7.5, -3])
def test_a_steady_load_is_forecast_with_no_doubt(level_kw):
    forecast = forecast_load(SITE, make_load([level_kw] * 24 * 20), ahead(19, 7))
    for values in (forecast.low_kw, forecast.load_kw, forecast.high_kw):
        assert values == pytest.approx([level_kw] * 24, abs=1e-6)


def test_it_reads_nothing_after_now_or_before_its_history():
    load, wanted = office_load(50), ahead(40, 23)
    stored = load.between(wanted.start - HISTORY_DAYS * DAY, wanted.start)
    whole, part = forecast_load(SITE, load, wanted), forecast_load(SITE, stored, wanted)
    assert (whole.load_kw == part.load_kw).all()
    assert (whole.high_kw == part.high_kw).all()


def test_the_outlook_eases_as_the_month_runs_out():
    site, load = office_site(tariff={"demand_rate_per_kw": 15}), office_load(52)
    first_of_february, last = (forecast_load(site, load, ahead(day)).outlook for day in (24, 52))
    assert max(first_of_february.hard_day_kw) > 55 > 30 > max(last.hard_day_kw)
    assert Outlook.model_validate_json(last.model_dump_json()) == last
    assert forecast_load(SITE, load, ahead(24)).outlook is None


@pytest.mark.parametrize(("mild_days", "hardest_kw"), [(6, 100), (7, 50)])
def test_the_outlook_forgets_a_heavy_season_after_a_mild_week(mild_days, hardest_kw):
    load = make_load([100] * 24 * (24 - mild_days) + [50] * 24 * mild_days)
    outlook = forecast_load(office_site(tariff={"demand_rate_per_kw": 15}), load, ahead(24)).outlook
    assert max(outlook.hard_day_kw) == hardest_kw


def test_each_day_is_ranked_by_the_cap_that_a_full_battery_holds():
    days_kw = np.random.default_rng(4).normal(40, 12, (28, 24))
    days_kw[0] = [20] * 23 + [100]
    whole_day, gains = (np.ones(24, bool), -np.inf, np.full(24, 30.0)), (0.95, 1 / 0.95)
    full = Storage(30.0, 40.0, 40.0, *gains)
    alone = [peak_cap.lowest_cap(day, *whole_day, full) for day in days_kw]
    assert peak_cap.daily_caps(days_kw, full).tolist() == alone
    assert alone[0] == 70


def test_history_is_read_as_the_platform_stores_it():
    exact_kw = 1000 * office_kw(14)
    exact, stored = (
        forecast_load(SITE, make_load(load_kw), ahead(14))
        for load_kw in (exact_kw, (exact_kw * 10_000).round() / 10_000)
    )
    assert (exact.high_kw == stored.high_kw).all()
    steady = forecast_load(SITE, make_load([12345.67891] * 48), ahead(2))
    assert steady.load_kw == pytest.approx(12345.6789, abs=1e-6)


def test_estimated_prices_follow_the_usual_day_and_start_from_the_latest_price():
    values = np.tile(np.linspace(0.1, 0.33, 24), 15)
    values[-24:] += 0.2
    estimates, absent = prices.fill_prices(make_prices(values), ahead(15, count=72))
    assert absent.all()
    above_usual = estimates - np.tile(values[:24], 3)
    assert above_usual[0] > 0.15
    assert 0 < above_usual[-1] < 0.05


def test_estimated_prices_beat_yesterdays():
    spot, errors = spot_prices(40), []
    for day in range(20, 40):
        estimates, _ = prices.fill_prices(spot.between(START, START + day * DAY), ahead(day))
        errors.append([estimates, spot.on(ahead(day - 1))] - spot.on(ahead(day)))
    ours, yesterdays = np.abs(errors).mean(axis=(0, 2))
    assert ours < 0.95 * yesterdays


def test_an_estimate_is_the_same_from_any_moment_and_needs_only_its_history():
    spot, now = spot_prices(30), ahead(29, 9, 48)
    recent = spot.between(now.start - prices.HISTORY_DAYS * DAY, spot.end)
    earlier, _ = prices.fill_prices(spot, ahead(27, count=48 + 9 + 48))
    assert prices.fill_prices(recent, now)[0] == pytest.approx(earlier[-48:], abs=1e-12)


def test_importing_the_library_loads_no_compiler_and_no_calendar():
    code = (
        "import sys, stowatt, stowatt.backtest.loop, stowatt.strategies.optimal;"
        "sys.exit('numba' in sys.modules or 'holidays' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
