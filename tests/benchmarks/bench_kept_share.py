"""The share of the perfect-foresight saving that `optimal` keeps with no sight of the future."""

from statistics import fmean, stdev

from stowatt.backtest.loop import simulate
from tests.benchmarks import commercial
from tests.benchmarks.harness import Figure
from tests.benchmarks.years import LOADS, year

ENERGY_TARGETS = dict.fromkeys(LOADS, 95) | {"PV site": 90, "steel works": 90, "warehouse": None}
TARIFFS = {
    "15 per kW": ({"demand_rate_per_kw": 15}, {"office": 80, "library": 80, "steel works": 55}),
    "energy only": ({}, ENERGY_TARGETS),
    "energy only, unpaid exports": ({"paid_exports": False}, ENERGY_TARGETS),
}

MONTHLY = {"demand_rate_per_kw": 15}
YEARLY = {"demand_charges": [{"name": "year", "rate_per_kw": 180, "per": "year"}]}
TOP_THREE = {"demand_charges": [{"name": "top", "rate_per_kw": 15, "top_days": 3}]}
COMMERCIAL = {
    "monthly peak": ("reporting", MONTHLY, simulate),
    "monthly peak, choosing part": ("choosing", MONTHLY, simulate),
    "last month's threshold": ("reporting", MONTHLY, commercial.last_months_threshold),
    "same day last week": ("reporting", MONTHLY, commercial.same_day_last_week),
    "yearly peak": ("reporting", YEARLY, simulate),
    "top three days": ("reporting", TOP_THREE, simulate),
}
MEAN_TARGETS = {"monthly peak": 72}


def kept_percent(site, markets, load, timeline, operate=simulate):
    """The charge gained or lost over the span is settled at the mean import price."""
    rolling = operate(site, markets, load, timeline)
    gained_kwh = (rolling.soc[-1] - site.battery.initial_soc) * site.battery.capacity_kwh
    saving = rolling.saving + gained_kwh * rolling.rates.import_per_kwh.mean()
    return 100 * saving / simulate(site, markets, load, timeline, "perfect").saving


def run():
    for case, (part, terms, operate) in COMMERCIAL.items():
        years = (commercial.year(file, **terms) for file in commercial.parts()[part])
        shares = [kept_percent(*arguments, operate) for arguments in years]
        what = f"Saving kept: {len(shares)} commercial loads, {case}"
        yield Figure(f"{what}, mean", fmean(shares), "%", at_least=MEAN_TARGETS.get(case))
        yield Figure(f"{what}, standard deviation", stdev(shares), "points")
        yield Figure(f"{what}, worst", min(shares), "%")
        yield Figure(f"{what}, best", max(shares), "%")
    for tariff, (terms, targets) in TARIFFS.items():
        for name, target in targets.items():
            share = kept_percent(*year(name, **terms))
            yield Figure(f"Saving kept: {name}, {tariff}", share, "%", at_least=target)
