"""Synthetic sites, prices and loads, drawn from a seed and meant to be awkward."""

from dataclasses import dataclass, replace
from datetime import date
from random import Random
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.series import PriceSeries, Series
from stowatt.base.timeline import DAY, HOUR, Floats, Timeline, midnight
from stowatt.costs import NO_CARRY
from stowatt.planning import known_problem
from stowatt.problem import Problem
from stowatt.problem.forecast import Forecast
from stowatt.problem.schedule import Schedule
from stowatt.rolling import plan_ahead
from stowatt.site import Site
from stowatt.tariffs import Markets

_FIRST_DAYS = (
    ("Europe/Berlin", date(2024, 3, 30)),  # The next day has 23 hours, and ends a month.
    ("Europe/Berlin", date(2024, 10, 27)),  # 25 hours.
    ("America/Santiago", date(2024, 9, 7)),  # The next day has no midnight.
    ("Asia/Kolkata", date(2024, 2, 28)),  # Hours straddle midnight, and a leap day follows.
    ("UTC", date(2024, 1, 8)),
)
_DAYS_OF_DATA = 5


@dataclass(frozen=True, eq=False)
class Case:
    """A site with prices and load from the local midnight before `timeline` to well after it."""

    site: Site
    markets: Markets
    load: Series
    timeline: Timeline

    @property
    def problem(self) -> Problem:
        """The whole of `timeline`, with perfect foresight."""
        return known_problem(self.site, self.markets, self.load, self.timeline)

    def plan_ahead(self, now: int, soc: float) -> Schedule:
        """A rolling plan whose forecast is right."""
        ahead = Timeline.between(now, now + 2 * DAY, self.timeline.minutes)
        forecast = Forecast(ahead, self.load.on(ahead))
        return plan_ahead(self.site, now, self.markets, forecast, soc, NO_CARRY)

    def with_site(self, **fields: Any) -> "Case":
        given = {name: getattr(self.site, name) for name in self.site.model_fields_set}
        return replace(self, site=Site.model_validate(given | fields))


def random_case(seed: int) -> Case:
    """From one interval to three days, at any step, starting at any time of day."""
    draw, noise = Random(seed), np.random.default_rng(seed)
    zone, day = draw.choice(_FIRST_DAYS)
    minutes = draw.choice([5, 10, 15, 15, 20, 30, 60, 60])
    opening = midnight(day, ZoneInfo(zone))
    start = opening // HOUR * HOUR
    data = Timeline.between(start, start + _DAYS_OF_DATA * DAY, minutes)
    per_day = DAY // data.seconds
    first = draw.choice([0, draw.randrange(per_day)]) + data.starting_in(opening, data.end).start
    count = draw.choice([draw.randint(1, 4), per_day, *(draw.randint(5, 3 * per_day),) * 3])

    power_kw = draw.choice([3.0, 100.0, 5000.0])
    priced = Timeline.between(data.start, data.end, draw.choice([minutes, 60]))
    prices = draw.choice([0.1, 0.1, 0.01, -0.02]) + 0.06 * _daily_shape(priced, noise)
    load_kw = (
        power_kw * draw.choice([0.2, 1, 50]) * (draw.choice([0.3, 2]) + _daily_shape(data, noise))
    )
    limits = {
        "import_limit_kw": draw.choice([None, None, float(np.quantile(abs(load_kw), 0.9))]),
        "export_limit_kw": draw.choice([None, None, 0, power_kw / 3]),
    }
    if draw.random() < 0.3:
        load_kw[noise.random(data.count) < 0.1] = np.nan
    site = {
        "id": f"case-{seed}",
        "timezone": zone,
        "battery": _battery(draw, power_kw),
        "grid": limits,
        "tariff": _tariff(draw),
        "meter": {"interval_minutes": minutes},
    }
    return Case(
        Site.model_validate(site),
        {"spot": PriceSeries.regular(priced, prices)},
        Series.regular(data, load_kw),
        data.part(slice(first, first + count)),
    )


def _daily_shape(timeline: Timeline, noise: np.random.Generator) -> Floats:
    """Two peaks a day, of about ±1, with noise."""
    angle = 4 * np.pi * timeline.starts / DAY + noise.uniform(0, 2 * np.pi)
    return np.asarray(np.sin(angle) + noise.normal(0, 0.3, timeline.count))


def _battery(draw: Random, power_kw: float) -> dict[str, float]:
    return {
        "power_kw": power_kw,
        "capacity_kwh": power_kw * draw.choice([0.25, 1, 2, 4, 20]),
        "charge_efficiency": draw.choice([1, 0.95, 0.8]),
        "discharge_efficiency": draw.choice([1, 0.95, 0.9]),
        "min_soc": draw.choice([0, 0.15]),
        "max_soc": draw.choice([0.9, 1]),
        "initial_soc": draw.choice([0, 0.14, 1, draw.random(), draw.random()]),
        "wear_cost_per_kwh": draw.choice([0, 0.01]),
    }


def _tariff(draw: Random) -> dict[str, Any]:
    tariff: dict[str, Any] = {"currency": "EUR", "demand_rate_per_kw": draw.choice([0, 0.5, 12])}
    adder = draw.choice([0, 0.1])
    if draw.random() < 0.7:
        tariff["import_price"] = {"market": "spot", "adder_per_kwh": adder}
        tariff["export_price"] = draw.choice([None, {"market": "spot"}])
    else:
        tariff["import_price"] = 0.15
    if tariff["import_price"] == 0.15 or draw.random() < 0.2:
        tariff["periods"] = [
            {"name": "night", "import_price": 0.05, "when": {"hours": "21:30-06:00"}},
            {"name": "peak", "import_price": 0.4, "when": {"hours": "12:00-18:00"}},
        ]
    return tariff
