"""A synthetic fleet and a synthetic market. Each value follows from its time alone."""

from collections.abc import Iterator
from datetime import time
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.series import PriceSeries
from stowatt.base.timeline import DAY, HOUR, Floats, Ints, Timeline
from stowatt.groups import DailyLimit, Group
from stowatt.site import Site
from stowatt_simulator.plant import LoadCurve

MARKET = "synthetic"
ZONE = ZoneInfo("Europe/Berlin")

# For each kind of site: its usual peak in kW, its strategy, and its demand rate per kW.
_KINDS = (
    ("office", 120, "optimal", 12),
    ("solar-home", 4, "self-consumption", 0),
    ("factory", 400, "optimal", 15),
    ("solar-home", 5, "optimal", 0),
    ("shop", 40, "optimal", 0),
)

# The first sites lie on two feeders, each with one site of every kind.
_FEEDERS = ("synthetic-feeder-north", "synthetic-feeder-south")
_USUAL_WEEK = Timeline(0, 15, 7 * 96)


def prices(start: int, end: int) -> PriceSeries:
    """Morning and evening peaks, and a midday dip that turns negative on the sunniest days."""
    timeline = Timeline.between(start, end, 60)
    hour, day = _calendar(timeline)
    level = 0.07 + 0.03 * _noise(day, 1)
    peaks = 0.07 * _bump(hour, 8, 1.5) + 0.16 * _bump(hour, 19, 1.8)
    solar_dip = 0.11 * _sunshine(day) * _bump(hour, 13, 2.3)
    values = level + peaks - solar_dip + 0.01 * _noise(timeline.starts // HOUR, 2)
    return PriceSeries.regular(timeline, values.round(5), currency="EUR")


def fleet(count: int) -> Iterator[tuple[Site, LoadCurve]]:
    for number in range(1, count + 1):
        kind, usual_kw, strategy, demand_rate = _KINDS[(number - 1) % len(_KINDS)]
        peak_kw = usual_kw * (0.7 + 0.6 * float(_noise(np.array([number]), 3)[0]))
        has_solar = kind == "solar-home"
        power_kw = round(peak_kw * (1 if has_solar else 0.3), 1)
        tariff: dict[str, Any] = {
            "currency": "EUR",
            "import_price": {"market": MARKET, "adder_per_kwh": 0.15},
            "export_price": {"market": MARKET} if has_solar else None,
            "demand_rate_per_kw": demand_rate,
        }
        fields = {
            "id": f"synthetic-{kind}-{number}",
            "timezone": ZONE.key,
            "battery": {
                "capacity_kwh": 2 * power_kw,
                "power_kw": power_kw,
                "price_per_kwh": 200,
                "cycle_life": 8000,
            },
            "grid": {
                "import_limit_kw": round(2.5 * peak_kw),
                "export_limit_kw": None if has_solar else 0,
            },
            "tariff": tariff,
            "strategy": strategy,
            "group": dict(enumerate(_FEEDERS)).get((number - 1) // len(_KINDS)),
            "meter": {"source": "device" if kind == "shop" else "readings"},
        }
        yield Site.model_validate(fields), partial(_load, kind, peak_kw, number)


def groups(count: int) -> Iterator[Group]:
    """Each feeder is a little too weak by day, and leaves little room to charge at night."""
    hour, _ = _calendar(_USUAL_WEEK)
    for name in _FEEDERS:
        loads_kw = [load(_USUAL_WEEK) for site, load in fleet(count) if site.group == name]
        if loads_kw:
            load_kw = np.sum(loads_kw, axis=0)
            night_kw = round(1.05 * load_kw[(hour >= 22) | (hour < 6)].max())
            yield Group(
                id=name,
                timezone=ZONE.key,
                import_limit_kw=round(0.88 * load_kw.max()),
                daily=(DailyLimit(start=time(22), end=time(6), import_limit_kw=night_kw),),
            )


def _load(kind: str, peak_kw: float, seed: int, timeline: Timeline) -> Floats:
    hour, day = _calendar(timeline)
    is_workday = (day + 3) % 7 < 5
    jitter = _noise(timeline.starts // timeline.seconds, seed)
    if kind == "office":
        share = 0.3 + is_workday * 0.65 * _bump(hour, 13, 3.5) + 0.06 * jitter
    elif kind == "factory":
        share = 0.15 + is_workday * (np.abs(hour - 14) < 8) * (0.45 + 0.4 * jitter**3)
    elif kind == "shop":
        share = 0.25 + (np.abs(hour - 14) < 6) * 0.6 + 0.1 * jitter
    else:
        use = 0.06 + 0.2 * _bump(hour, 7, 1) + 0.45 * _bump(hour, 19.5, 2) + 0.15 * jitter**4
        share = use - 1.2 * _sunshine(day) * _bump(hour, 13, 2.3)
    return np.asarray(peak_kw * share).round(3)


def _calendar(timeline: Timeline) -> tuple[Floats, Ints]:
    local = timeline.local_seconds(ZONE)
    return local % DAY / HOUR, local // DAY


def _sunshine(day: Ints) -> Floats:
    return 0.3 + 0.7 * _noise(day, 4)


def _bump(hour: Floats, centre: float, width: float) -> Floats:
    return np.exp(-0.5 * ((hour - centre) / width) ** 2)


def _noise(index: Ints, seed: int) -> Floats:
    """Evenly spread from 0 to 1, and the same for an index whenever it is asked."""
    return np.array([np.random.default_rng((seed, one)).random() for one in index.tolist()])
