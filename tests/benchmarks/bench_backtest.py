"""A year's backtest at 15 minutes, and the two calls that a fleet makes for each site."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from stowatt.backtest.foresight import prices_known_until
from stowatt.backtest.loop import simulate
from stowatt.base.timeline import DAY
from stowatt.costs import NO_CARRY
from stowatt.forecast.load import HISTORY_DAYS, forecast_load
from stowatt.rolling import horizon, plan_ahead
from tests.benchmarks.harness import Figure, best_seconds
from tests.benchmarks.years import year

DEMAND = {"demand_rate_per_kw": 15}
TIME_OF_USE = {
    "periods": [
        {"name": "peak", "when": {"hours": "08:00-20:00"}, "import_price": 0.35},
        {"name": "off-peak", "import_price": 0.2},
    ],
    "import_price": 0,
}
HEURISTICS = {
    "price-pairs": {},
    "moving-average": {},
    "max-spread": {},
    "rank-threshold": {},
    "tou-window": TIME_OF_USE,
}
OPTIMISERS = ("peak-shaving", "min-bill", "min-energy-cost", "arbitrage-lp")
"""The papers' programs, which are solved again in every interval as `optimal` is."""


def backtest(terms):
    """CPU seconds, after a short run that loads the compiled code, and the process's peak MB."""
    site, markets, load, timeline = year("office", **terms)
    simulate(site, markets, load, timeline.part(slice(200)))
    started = time.process_time()
    simulate(site, markets, load, timeline)
    seconds = time.process_time() - started
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_own_process(terms):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(backtest, terms).result()


def calls(tariff, terms):
    site, markets, load, timeline = year("office", **terms)
    now = timeline.time_at(5000)
    history, ahead = load.between(now - HISTORY_DAYS * DAY, now), horizon(site, now, 15)
    until = prices_known_until(now, site.zone)
    known = {name: prices.between(prices.start, until) for name, prices in markets.items()}
    forecast = forecast_load(site, history, ahead)
    for what, call in {
        "forecast": lambda: forecast_load(site, history, ahead),
        "rolling plan": lambda: plan_ahead(site, now, known, forecast, 0.5, NO_CARRY),
    }.items():
        yield Figure(f"One {what}, {tariff}", 1e6 * best_seconds(call, 500), "µs")


def run():
    for tariff, terms, most in (("energy only", {}, 10), ("demand charge", DEMAND, 30)):
        yield from calls(tariff, terms)
        seconds, _ = in_own_process(terms)
        yield Figure(f"A year's backtest, optimal, {tariff}", seconds, "CPU s", at_most=most)
    for strategy, terms in HEURISTICS.items():
        seconds, megabytes = in_own_process({"strategy": strategy, **terms})
        yield Figure(f"A year's backtest, {strategy}", seconds, "CPU s", at_most=5)
        yield Figure(f"Its peak memory, {strategy}", megabytes, "MB", at_most=500)
    for strategy in OPTIMISERS:
        seconds, _ = in_own_process({"strategy": strategy, **DEMAND})
        yield Figure(f"A year's backtest, {strategy}, demand charge", seconds, "CPU s")
