"""Distinct sites made from the real loads, each on other days of its file, under real prices."""

from functools import cache

import numpy as np

import stowatt
from stowatt.base.timeline import midnight
from stowatt.planning import known_problem
from tests.benchmarks.harness import DATA
from tests.builders import make_site

OFFICE, PV_SITE = "us_ucsd_office_2017", "ch_aew_pv_site_a_2019"
LOADS = (OFFICE, PV_SITE, "us_ucsd_library_2019", "kr_steel_plant_2018", "at_home_2023-2024")


@cache
def prices():
    return stowatt.read_prices(DATA / "prices" / "de_lu_2024.csv")


@cache
def load_kw(name):
    return stowatt.read_load(DATA / "loads" / f"{name}.csv").values


def site_for(name, *, site_id="site", wear=0.02, adder=0.15, demand_rate=0, **tariff):
    """A battery of a quarter of the peak load for two hours, on the DE-LU price."""
    power_kw = float(np.abs(load_kw(name)).max()) / 4
    return make_site(
        id=site_id,
        timezone="Europe/Berlin",
        battery={
            "capacity_kwh": 2 * power_kw,
            "power_kw": power_kw,
            "charge_efficiency": 0.95,
            "discharge_efficiency": 0.95,
            "min_soc": 0.1,
            "max_soc": 0.9,
            "initial_soc": 0.5,
            "wear_cost_per_kwh": wear,
        },
        tariff={
            "import_price": {"market": "spot", "adder_per_kwh": adder},
            "export_price": {"market": "spot"},
            "demand_rate_per_kw": demand_rate,
            **tariff,
        },
    )


def load_on(name, site, day, count, *, days_later=0):
    """`count` quarter-hours of a load from the same day of its year, moved onto `day`."""
    first = 96 * (day.timetuple().tm_yday - 1 + days_later)
    timeline = stowatt.Timeline(midnight(day, site.zone), 15, count)
    values = load_kw(name).take(np.arange(first, first + count), mode="wrap")
    return timeline, stowatt.Series.regular(timeline, values)


def problem_for(name, day, count=96, *, days_later=0, **settings):
    site = site_for(name, **settings)
    timeline, load = load_on(name, site, day, count, days_later=days_later)
    return known_problem(site, {"spot": prices()}, load, timeline)


def fleet(sites, day, count=96, *, loads=LOADS, **settings):
    return [
        problem_for(
            loads[index % len(loads)],
            day,
            count,
            days_later=index // len(loads),
            site_id=f"site-{index}",
            **settings,
        )
        for index in range(sites)
    ]
