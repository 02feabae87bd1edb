"""A ledger day under a battery's losses and beside solar, and what it leaves stored."""

import numpy as np
import pytest

from stowatt.base.timeline import Timeline, to_datetime
from stowatt.costs import NO_CARRY
from stowatt_accounting.day import cost_day
from stowatt_runtime.events import SiteRecord
from stowatt_runtime.store.history import Settled
from stowatt_runtime.store.sites import SiteState
from stowatt_runtime.store.solar import SolarCounts
from tests.builders import MONDAY, at, make_site


@pytest.mark.parametrize(("includes_battery", "load_kw"), [(True, [2.1, 2.3]), (False, [2, 2])])
def test_standby_and_running_loss(includes_battery, load_kw):
    site = make_site(
        battery={"standby_kw": 0.1, "running_loss_kw": 0.2},
        tariff={"import_price": 1},
        meter={"includes_battery": includes_battery, "interval_minutes": 60},
    )
    state = SiteState(SiteRecord.after(None, "acme", site, to_datetime(at(MONDAY))), site, {})
    powers_kw = np.array(load_kw, float), np.array([0.0, -1.0])
    day = Settled.of(Timeline(at(MONDAY), 60, 2), *powers_kw, np.full(2, 0.5), np.zeros(2))
    figures = cost_day(state, day, {}, NO_CARRY)
    assert (figures["baseline_cost"], figures["baseline_peak_kw"]) == (4, 2)
    assert (figures["total_cost"], figures["imported_kwh"]) == pytest.approx((3.4, 3.4))


def figures_of(site, load_kw, battery_kw, soc, carry=NO_CARRY, solar=None):
    state = SiteState(SiteRecord.after(None, "acme", site, to_datetime(at(MONDAY))), site, {})
    columns = (np.array(one, float) for one in (load_kw, battery_kw, soc, [0] * len(soc)))
    day = Settled.of(Timeline(at(MONDAY), 60, len(soc)), *columns)
    return cost_day(state, day, {}, carry, solar=solar)


@pytest.mark.parametrize(
    ("soc", "stored_kwh"), [([0.5, 0.7], 7), ([0.6, None], 6), ([None, None], None)]
)
def test_the_stored_energy_is_that_of_the_days_last_reading(soc, stored_kwh):
    site = make_site(
        tariff={"import_price": 1}, battery={"capacity_kwh": 10}, meter={"interval_minutes": 60}
    )
    assert figures_of(site, [1, 1], [0, 2], soc)["stored_kwh"] == stored_kwh


def test_the_stored_energy_counts_only_the_capacity_that_is_left():
    battery = {"capacity_kwh": 10, "cycle_life": 5, "price_per_kwh": 1}
    site = make_site(tariff={"import_price": 1}, battery=battery, meter={"interval_minutes": 60})
    figures = figures_of(site, [5, 5], [-4, 4], [0.1, 0.5])
    assert figures["state_of_health"] == pytest.approx(0.984)
    assert figures["stored_kwh"] == 4.9  # Capacity fades in steps of 1%.


def test_the_baseline_loses_the_solar_that_only_the_battery_could_take():
    """Of 7 kW, the inverter passes 5. The house uses 1."""
    tariff = {"import_price": 1, "export_price": 1}
    site = make_site(pv={"shared_inverter_kw": 5}, tariff=tariff, meter={"interval_minutes": 60})
    counts = SolarCounts(at(MONDAY) + np.array([0.0, 3600]), np.array([0.0, 7]), np.zeros(2))
    assert figures_of(site, [-6], [2], [0.5], solar=counts)["baseline_cost"] == pytest.approx(-4)
