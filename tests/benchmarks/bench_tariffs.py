"""One rolling plan under each tariff rule: 36 hours of quarter-hours, on a synthetic home."""

from functools import partial

import numpy as np

from stowatt import Series, Site, Timeline
from stowatt.costs import Carry
from stowatt.forecast.load import forecast_load
from stowatt.rolling import horizon, plan_ahead
from stowatt.tariffs import bill
from tests.benchmarks.harness import Figure, best_seconds
from tests.builders import at
from tests.tariff_rules import PEAK, RULES, demand, tariff_with

PAST = Timeline.between(at("2023-01-01T00:00Z"), at("2024-03-20T14:00Z"), 15)
BASE = {"currency": "EUR", "import_price": 0.2, "export_price": 0.05, "periods": PEAK}
EXPORT_RATES = [
    {"name": "export", "export_price": 0.002 * hour, "when": when | {"hours": f"{hour}-{hour + 1}"}}
    for when in ({"months": m, "days": d} for m in range(1, 13) for d in ("weekdays", "weekends"))
    for hour in range(24)
]
TARIFFS = {
    "a monthly peak, for comparison": BASE | demand(rate_per_kw=3),
    **{rule: tariff_with(rule) for rule in RULES},
    "576 export rates": BASE | {"parts": [{"name": "exports", "periods": EXPORT_RATES}]},
}


def run():
    evening = np.exp(-(((PAST.starts % 86400 / 3600 - 18) / 2) ** 2))
    load_kw = np.random.default_rng(0).gamma(6, (0.6 + 2 * evening) / 6)
    for rule, tariff in TARIFFS.items():
        battery = {"capacity_kwh": 10, "power_kw": 5, "wear_cost_per_kwh": 0.04}
        site = Site(id="home", timezone="Europe/Berlin", battery=battery, tariff=tariff)
        usage = bill(site.rates_on(PAST, {}), load_kw).usage
        forecast = forecast_load(site, Series.regular(PAST, load_kw), horizon(site, PAST.end, 15))
        carry = Carry(baseline=usage, actual=usage)
        seconds = best_seconds(partial(plan_ahead, site, PAST.end, {}, forecast, 0.5, carry), 30)
        yield Figure(f"Rolling plan, {rule}", 1000 * seconds, "ms", at_most=5)
