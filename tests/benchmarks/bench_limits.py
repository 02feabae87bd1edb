"""What one rolling plan costs under each battery and solar limit: 36 hours at 15 minutes."""

from statistics import median

from stowatt.costs import NO_CARRY
from stowatt.forecast.load import forecast_load
from stowatt.forecast.solar import with_solar
from stowatt.rolling import horizon, plan_ahead
from tests.benchmarks.harness import Figure, best_seconds
from tests.limited_sites import ALL, limited_site

SEEDS = range(7)


def plan_seconds(seed, names):
    """On a synthetic solar home, whose limits are drawn tight enough to bind."""
    case = limited_site(seed, names, count=144, minutes=15, history_days=14)
    site, load, now = case.site, case.load, case.timeline.start
    forecast = forecast_load(site, load.between(load.start, now), horizon(site, now, 15))
    forecast = with_solar(forecast, load, now)
    return best_seconds(lambda: plan_ahead(site, now, case.markets, forecast, 0.5, NO_CARRY))


def run():
    for what, names in {"no limit": (), **{name: [name] for name in ALL}, "all": ALL}.items():
        seconds = median(plan_seconds(seed, names) for seed in SEEDS)
        yield Figure(f"One rolling plan, {what}", 1e3 * seconds, "ms", at_most=5)
