from dataclasses import replace

import numpy as np
import pytest

from stowatt import Timeline
from stowatt.base.timeline import HOUR
from stowatt.costs import NO_CARRY
from stowatt.problem.forecast import Outlook
from stowatt.problem.smoothing import smoothed
from stowatt.rolling import plan_ahead
from stowatt_runtime.events import ForecastIssued
from tests.builders import make_prices
from tests.synthetic import office_site
from tests.unit.stowatt.test_rolling import DEMAND, FLAT, NOW, forecast_of, plan

SITE = office_site(tariff=DEMAND)
POWER_KW = 30


def with_spikes(spikes_kw, hour=2, load_kw=(20,) * 24, reach_kw=1, outlook=None):
    """Each similar day is the forecast, but for one hour."""
    deviations_kw = np.zeros((len(spikes_kw), 8))
    deviations_kw[:, hour] = np.array(spikes_kw) - load_kw[hour]
    return replace(forecast_of(load_kw, reach_kw, outlook), similar_days_kw=deviations_kw)


SPIKES_KW = [110, 60, 100, 70, 90, 80, 50]


def test_the_target_would_have_held_on_two_similar_days_in_three():
    schedule = plan(SITE, FLAT, with_spikes(SPIKES_KW), 0.9)
    assert schedule.grid_cap_kw[0] == pytest.approx(90 - POWER_KW)


@pytest.mark.parametrize(("hard_kw", "expected_kw"), [(50, 90), (105, 105), (150, 110)])
def test_the_months_hard_day_lifts_it_up_to_the_hardest_similar_day(hard_kw, expected_kw):
    outlook = Outlook(hard_day_kw=(20,) * 12 + (hard_kw,) + (20,) * 11)
    schedule = plan(SITE, FLAT, with_spikes(SPIKES_KW, outlook=outlook), 0.9)
    assert schedule.grid_cap_kw[0] == pytest.approx(expected_kw - POWER_KW)


def test_a_doubtful_peak_tomorrow_is_planned_for_but_not_paid_for_today():
    load_kw, reach_kw = np.full(24, 20.0), np.ones(24)
    load_kw[20], reach_kw[20] = 100, 80
    forecast = with_spikes([20] * 6, load_kw=load_kw, reach_kw=reach_kw)
    schedule = plan(SITE, [0.0, *FLAT], forecast, 0.1, paid_kw=25)
    assert schedule.grid_kw[0] == pytest.approx(25)
    assert schedule.grid_kw[20] == pytest.approx(100 - POWER_KW)


def test_one_similar_day_with_a_spike_keeps_the_charge_from_a_dear_hour():
    def first_kw(spike_kw):
        forecast = with_spikes([50] * 5 + [spike_kw], hour=1, load_kw=(50,) * 24)
        return plan(SITE, [0.2, *FLAT], forecast, 0.6, paid_kw=60).battery_kw[0]

    assert first_kw(50) < -20
    assert first_kw(90) >= 0


@pytest.mark.parametrize(
    ("hours_old", "expected_kw"),
    # Once the spike is past, the band's bottom sets the cap. Without similar days, the load does.
    [(1, 90 - POWER_KW), (3, 19 - 48 * 0.95 / 21), (9, 20 - 48 * 0.95 / 15)],
)
def test_an_older_forecasts_days_are_read_from_now_on(hours_old, expected_kw):
    now, markets = NOW + hours_old * HOUR, {"spot": make_prices(FLAT)}
    schedule = plan_ahead(SITE, now, markets, with_spikes(SPIKES_KW), 0.9, NO_CARRY)
    assert schedule.grid_cap_kw[0] == pytest.approx(expected_kw, abs=0.01)


def test_a_charge_on_some_hours_passes_over_spikes_outside_them():
    early = {"name": "early", "rate_per_kw": 15, "when": {"hours": "00:00-02:00"}}
    site = office_site(tariff={"demand_charges": [early]})
    schedule = plan(site, FLAT, with_spikes(SPIKES_KW, hour=3), 0.9)
    assert schedule.grid_cap_kw[0] < 5


def test_a_demand_window_evens_out_the_similar_days():
    forecast = replace(with_spikes([60], hour=2), timeline=Timeline(NOW, 15, 24))
    assert smoothed(forecast, SITE.zone, 60).similar_days_kw.tolist() == [[10] * 4 + [0] * 4]


def test_they_travel_whole_and_a_stored_forecast_needs_none():
    forecast = with_spikes([60.25, 10])
    sent = ForecastIssued.of(forecast, tenant="t", site="s", revision=1, source="history")
    received = ForecastIssued.model_validate_json(sent.model_dump_json())
    assert (received.forecast().similar_days_kw == forecast.similar_days_kw).all()
    stored = ForecastIssued.model_validate_json(sent.model_dump_json(exclude={"similar_days_kw"}))
    assert stored.forecast().similar_days_kw is None
    with pytest.raises(ValueError, match="rows of one length"):
        ForecastIssued.model_validate(sent.model_dump() | {"similar_days_kw": [[1], [1, 2]]})
