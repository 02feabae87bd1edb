"""A year of each real load, moved by whole weeks onto the DE-LU prices of 2024."""

from datetime import date
from zoneinfo import ZoneInfo

import stowatt
from stowatt.base.timeline import DAY, Timeline, local_date, midnight
from tests.benchmarks.harness import DATA

LOADS = {
    "office": ("us_ucsd_office_2017", "America/Los_Angeles"),
    "library": ("us_ucsd_library_2019", "America/Los_Angeles"),
    "Austrian home": ("at_home_2023-2024", "Europe/Vienna"),
    "Sydney home": ("au_ausgrid_home_pv_2011-2012", "Australia/Sydney"),
    "PV site": ("ch_aew_pv_site_a_2019", "Europe/Zurich"),
    "steel works": ("kr_steel_plant_2018", "Asia/Seoul"),
    "warehouse": ("us_ucsd_warehouse_pv_battery_2018", "America/Los_Angeles"),
}
BERLIN = ZoneInfo("Europe/Berlin")
_WEEK = 7 * DAY


def year(name, *, weeks_later=0, **terms):
    """The arguments of `simulate`."""
    file, zone = LOADS[name]
    load = in_berlin(stowatt.read_load(DATA / "loads" / f"{file}.csv"), ZoneInfo(zone), weeks_later)
    markets = {"DE-LU": stowatt.read_prices(DATA / "prices" / "de_lu_2024.csv")}
    timeline = Timeline.between(load.start, load.end, int(load.minutes[0]))
    return site_for(load, BERLIN.key, **terms), markets, load, timeline


def site_for(load, timezone, *, paid_exports=True, strategy="optimal", **tariff):
    """The battery gives a quarter of the peak load for two hours."""
    power_kw = load.values.max() / 4
    return stowatt.Site.model_validate(
        {
            "id": "year",
            "timezone": timezone,
            "battery": {
                "capacity_kwh": 2 * power_kw,
                "power_kw": power_kw,
                "wear_cost_per_kwh": 0.02,
            },
            "tariff": {
                "currency": "EUR",
                "import_price": {"market": "DE-LU", "adder_per_kwh": 0.15},
                "export_price": {"market": "DE-LU"} if paid_exports else None,
                **tariff,
            },
            "strategy": strategy,
        }
    )


def in_berlin(load, zone, weeks_later):
    """Each day of 2024 gets the load of the same weekday and season, hour by wall-clock hour."""
    minutes = int(load.minutes[0])
    own = Timeline.between(load.start, load.end, minutes)
    opening, closing = (midnight(date(year, 1, 1), BERLIN) for year in (2024, 2025))
    moved = Timeline.between(opening, closing, minutes)
    own_clock, clock = own.local_seconds(zone), moved.local_seconds(BERLIN)
    new_year = date(local_date(load.end - _WEEK, zone).year, 1, 1)
    clock = clock - (round((date(2024, 1, 1) - new_year).days / 7) + weeks_later) * _WEEK
    clock = own_clock[0] + (clock - own_clock[0]) % (52 * _WEEK)
    order = own_clock.argsort(kind="stable")
    return stowatt.Series.regular(moved, load.on(own)[order[own_clock[order].searchsorted(clock)]])
