"""Energies 10:68 (2017): Cases 1 to 4 over one July. The railway's own load is not public."""

from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from stowatt import Site, plan, read_load
from stowatt.economics.peak_hours import peak_hours
from stowatt.tariffs import rates_on
from tests.builders import at, make_load

CASES = ["idle", "peak-shaving", "min-bill", "min-energy-cost"]


def four_cases(load, power_kw):
    """Each case's schedule, and its mean change of the load in the tariff's peak hours."""
    battery = {"capacity_kwh": 2 * power_kw, "power_kw": power_kw, "initial_soc": 0.2}
    site = Site.model_validate(
        {
            "id": "station",
            "timezone": "Asia/Seoul",
            "battery": battery | {"charge_efficiency": 0.9, "discharge_efficiency": 0.9},
            "grid": {"export_limit_kw": 0},
            "tariff": {"preset": "korea-industrial-a"},
        }
    )
    choices = ["idle", *({"name": name, "midnight_soc": 0.2} for name in CASES[1:])]
    july = {"start": date(2018, 7, 1), "end": date(2018, 8, 1)}
    cases = [plan(site.with_strategy(choice), None, load, **july) for choice in choices]
    system_peak = peak_hours(rates_on(cases[0].timeline, site.tariff, ZoneInfo(site.timezone), {}))
    return cases, [case.battery_kw[system_peak].mean() for case in cases]


@pytest.fixture(scope="module")
def commuters():
    """A synthetic load with rush hours at 08:00 and 19:00, under the paper's peak and battery."""
    hours = [0, 4.5, 5.5, 7, 8, 9, 10, 16.5, 18, 19, 20.5, 23, 24]
    shares = [0.15, 0.15, 0.45, 0.7, 1, 0.7, 0.55, 0.55, 0.7, 0.92, 0.6, 0.5, 0.15]
    day_kw = 4927.5 * np.interp(np.arange(96) / 4, hours, shares)
    return four_cases(make_load(np.tile(day_kw, 31), "2018-07-01T00:00+09:00", 15), 1000)


@pytest.fixture(scope="module")
def steel(data):
    """A tenth of the paper's battery, since the load peaks at about a tenth of the railway's."""
    year = read_load(data / "loads" / "kr_steel_plant_2018.csv")
    # Without the earlier months, whose higher peaks the tariff's ratchet would remember.
    return four_cases(year.between(at("2018-07-01T00:00+09:00"), year.end), 100)


def test_twelve_such_months_give_the_demand_charges_of_table_3(commuters):
    charges = [12 * case.demand_cost for case in commuters[0]]
    assert charges == pytest.approx([441_701_100, 352_061_100, 352_061_100, 441_701_100], abs=1)


@pytest.mark.parametrize("load", ["commuters", "steel"])
def test_each_case_is_best_at_its_own_objective(request, load):
    cases, _ = request.getfixturevalue(load)
    demand = np.array([case.demand_cost for case in cases])
    energy = np.array([case.energy_cost for case in cases])
    assert demand[1] == pytest.approx(demand.min())
    assert (demand + energy).argmin() == 2
    assert energy.argmin() == 3


def test_commuters_show_the_pattern_of_table_3(commuters):
    cases, system_kw = commuters
    assert [case.grid_kw.max() for case in cases] == pytest.approx([4927.5, 3927.5, 3927.5, 4927.5])
    assert [change_kw < -1 for change_kw in system_kw] == [False, False, True, True]


def test_the_steel_works_peaks_when_the_system_does_so_shaving_helps_a_little(steel):
    cases, system_kw = steel
    assert [case.grid_kw.max() for case in cases] == pytest.approx([486.72, 386.72, 386.72, 486.72])
    assert max(system_kw[2:]) < 10 * system_kw[1] < 0
