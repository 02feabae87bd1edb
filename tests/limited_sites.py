"""Seeded synthetic sites with solar, under a choice of battery limits."""

from typing import NamedTuple

import numpy as np

from stowatt import PriceSeries, Series, Site, Timeline
from stowatt.base.series import with_pv
from tests.builders import MONDAY, at

LIMITS = {
    "uneven power": lambda u: {"max_charge_kw": u(1, 4), "max_discharge_kw": u(3, 8)},
    "standby": lambda u: {"standby_kw": u(0.01, 0.2)},
    "no grid charging": lambda u: {"grid_charging": False},
    "reserve": lambda u: {"reserve_soc": u(0.2, 0.45)},
    "self-discharge": lambda u: {"self_discharge_per_day": u(0.005, 0.1)},
    "cycle limit": lambda u: {"max_cycles_per_day": u(0.3, 1.2)},
    "running loss": lambda u: {"running_loss_kw": u(0.03, 0.15)},
    "taper": lambda u: {
        "charge_taper": [
            {"above_soc": u(0.55, 0.7), "power_kw": u(0.7, 0.95)},
            {"above_soc": u(0.75, 0.85), "power_kw": u(0.2, 0.6)},
        ]
    },
}
SOLAR = ("curtailment", "export limit", "shared inverter")
ALL = (*LIMITS, *SOLAR)


class Limited(NamedTuple):
    site: Site
    markets: dict
    load: Series
    timeline: Timeline
    pv_kw: np.ndarray


def limited_site(seed, names, *, count=36, minutes=60, history_days=0, tariff=None, **fields):
    """Market prices fall below zero at noon only where solar is curtailed."""
    random = np.random.default_rng(seed)
    before = history_days * 1440 // minutes
    data = Timeline(at(MONDAY) - history_days * 86400, minutes, before + count)
    hour = data.starts / 3600 % 24
    sun = np.maximum(np.sin((hour - 6) / 12 * np.pi), 0)
    pv_kw = sun * random.uniform(4, 9) * random.uniform(0.6, 1, data.count)
    load_kw = random.uniform(0.05, 2.5, data.count) + 2 * (abs(hour - 19) < 2) - pv_kw
    prices = 0.2 + 0.08 * np.cos((hour - 19) / 6 * np.pi) + random.uniform(0, 0.1, data.count)

    battery = {"capacity_kwh": random.uniform(6, 16), "power_kw": 5, "initial_soc": 0.5}
    battery["wear_cost_per_kwh"] = random.uniform(0, 0.02)
    for name in names:
        battery |= LIMITS[name](random.uniform) if name in LIMITS else {}
    pv, grid = {}, {}
    if "curtailment" in names:
        pv["curtailable"], prices = True, prices - random.uniform(0.25, 0.45) * sun
    if "export limit" in names:
        pv["curtailable"], grid["export_limit_kw"] = True, random.uniform(0, 2)
    if "shared inverter" in names:
        pv["shared_inverter_kw"] = random.uniform(3, 6)
    priced = {
        "import_price": {"market": "spot", "adder_per_kwh": random.uniform(0.02, 0.15)},
        "export_price": {"market": "spot"},
    }
    site = Site.model_validate(
        {
            "id": f"seed-{seed}",
            "timezone": "UTC",
            "battery": battery,
            "grid": grid,
            "pv": pv or None,
            "tariff": {"currency": "EUR", **priced, **(tariff or {})},
            "meter": {"interval_minutes": minutes},
            **fields,
        }
    )
    load = with_pv(Series.regular(data, load_kw), Series.regular(data, pv_kw))
    markets = {"spot": PriceSeries.regular(data, prices, currency="EUR")}
    return Limited(site, markets, load, data.part(slice(before, None)), pv_kw[before:])
