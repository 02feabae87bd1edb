"""The share of the perfect-foresight saving that `optimal` keeps with no sight of the future."""

from statistics import fmean

from stowatt.backtest.loop import simulate
from tests.benchmarks.harness import Figure
from tests.benchmarks.years import LOADS, year

ENERGY_TARGETS = dict.fromkeys(LOADS, 95) | {"PV site": 90, "steel works": 90, "warehouse": None}
TARIFFS = {
    "15 per kW": ({"demand_rate_per_kw": 15}, {"office": 80, "library": 80, "steel works": 55}),
    "energy only": ({}, ENERGY_TARGETS),
    "energy only, unpaid exports": ({"paid_exports": False}, ENERGY_TARGETS),
}


def kept_percent(site, markets, load, timeline):
    """The charge gained or lost over the span is settled at the mean import price."""
    rolling = simulate(site, markets, load, timeline)
    gained_kwh = (rolling.soc[-1] - site.battery.initial_soc) * site.battery.capacity_kwh
    saving = rolling.saving + gained_kwh * rolling.rates.import_per_kwh.mean()
    return 100 * saving / simulate(site, markets, load, timeline, "perfect").saving


def run():
    for tariff, (terms, targets) in TARIFFS.items():
        for name, target in targets.items():
            share = kept_percent(*year(name, **terms))
            yield Figure(f"Saving kept: {name}, {tariff}", share, "%", at_least=target)
    for name in ("office", "library"):
        moved = (year(name, weeks_later=weeks, demand_rate_per_kw=15) for weeks in range(-3, 4))
        shares = [kept_percent(*arguments) for arguments in moved]
        for what, pick in {"least": min, "mean": fmean, "most": max}.items():
            yield Figure(
                f"Saving kept: {name}, 15 per kW, moved by weeks, {what}", pick(shares), "%"
            )
