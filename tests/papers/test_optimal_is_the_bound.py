"""With perfect foresight no strategy costs less than `optimal`, on real prices and real loads."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from stowatt import InputError, Site, Timeline, read_load, read_prices
from stowatt.base.timeline import DAY
from stowatt.planning import known_problem, solve
from stowatt.strategies import STRATEGIES, strategy_for

ZONES = {
    "at_15min_2025-10_2026-08": "Europe/Vienna",
    "de_eex_2007_working_days_only": "Europe/Berlin",
    "de_lu_2024": "Europe/Berlin",
    "dk1_2024": "Europe/Copenhagen",
    "gb_agile_export_2022-11_2023-12": "Europe/London",
    "gb_agile_import_2022-11_2023-12": "Europe/London",
    "it_pun_2014": "Europe/Rome",
    "nl_2024": "Europe/Amsterdam",
    "us_caiso_np15_2024": "America/Los_Angeles",
}
LOADS = [
    "at_home_2023-2024",
    "au_ausgrid_home_pv_2011-2012",
    "ch_aew_pv_site_a_2019",
    "kr_steel_plant_2018",
    "us_ucsd_library_2019",
    "us_ucsd_office_2017",
    "us_ucsd_warehouse_pv_battery_2018",
]
DAYS = 3
NETWORK_PEAK = {
    "name": "peak",
    "when": {"hours": "16:00-20:00"},
    "import_price": {"market": "spot", "adder_per_kwh": 0.1},
}
TARIFFS = [
    {"export_price": {"market": "spot"}},
    {"demand_rate_per_kw": 12, "periods": [NETWORK_PEAK]},
]

cached_prices, cached_load = cache(read_prices), cache(read_load)


@pytest.mark.parametrize("load_name", LOADS)
@pytest.mark.parametrize("prices_name", ZONES)
def test_around_the_lowest_price(data, prices_name, load_name):
    prices = cached_prices(data / "prices" / f"{prices_name}.csv")
    load = cached_load(data / "loads" / f"{load_name}.csv")
    lowest = int(prices.starts[prices.values.argmin()])
    start = max((lowest // DAY - DAYS // 2) * DAY, prices.start)
    timeline = Timeline.between(start, min(start + DAYS * DAY, prices.end), 15)
    # Moved by whole weeks, so that weekdays stay weekdays.
    load = replace(load, starts=load.starts + (start - load.start) // (7 * DAY) * 7 * DAY)
    power_kw = float(np.quantile(np.abs(load.values), 0.75))

    compared = set()
    for tariff in TARIFFS:
        site = {
            "id": "real",
            "timezone": ZONES[prices_name],
            "battery": {"capacity_kwh": 2 * power_kw, "power_kw": power_kw},
            "tariff": {"currency": prices.currency, "import_price": {"market": "spot"}, **tariff},
        }
        site["battery"]["wear_cost_per_kwh"] = 0.01
        problem = known_problem(Site.model_validate(site), {"spot": prices}, load, timeline)
        best = solve(problem)
        for name in STRATEGIES.names():
            other = replace(problem, site=problem.site.with_strategy(name))
            try:
                strategy_for(other.site)
            except InputError:
                continue
            assert solve(other).total_cost >= best.total_cost - 0.005, name
            compared.add(name)
    assert compared == set(STRATEGIES.names())
