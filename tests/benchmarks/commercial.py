"""21 measured commercial loads, and what an owner could do with them without Stowatt."""

import csv
import gzip
from unittest.mock import patch

import numpy as np

import stowatt
from stowatt.backtest.loop import Run, simulate
from stowatt.base.timeline import DAY, Timeline
from stowatt.control import Measurement, Target, step
from stowatt.costs import account
from stowatt.problem.envelope import gains
from stowatt.problem.forecast import Forecast
from stowatt.problem.peak_cap import daily_caps
from stowatt.problem.storage import Storage
from tests.benchmarks.harness import DATA
from tests.benchmarks.years import site_for

FOLDER = DATA / "commercial"


def parts():
    """The files that defaults may be chosen on, and those that are only reported on.

    In the order of what release 0.1.0 kept of each, they go to the two parts in turn.
    """
    with (FOLDER / "manifest.csv").open(encoding="utf-8") as manifest:
        ranked = sorted(
            (float(row["kept_by_0_1_0"]), row["file"]) for row in csv.DictReader(manifest)
        )
    files = [file for _, file in ranked]
    return {"choosing": files[::2], "reporting": files[1::2]}


def year(file, **tariff):
    """The arguments of `simulate`. The stamps are the local wall clock, so the zone is UTC."""
    with gzip.open(FOLDER / file, "rt") as lines:
        load_kw = np.loadtxt(lines, delimiter=",", skiprows=1, usecols=1)
    prices = stowatt.read_prices(FOLDER / "prices.csv")
    timeline = Timeline(prices.start, 15, len(load_kw))
    load = stowatt.Series.regular(timeline, load_kw)
    return site_for(load, "UTC", **tariff), {"DE-LU": prices}, load, timeline


def last_months_threshold(site, markets, load, timeline):
    """Discharge above the lowest peak that the battery could have held last month, charge below.

    January's threshold is December's.
    """
    battery, rates, load_kw = site.battery, site.rates_on(timeline, markets), load.on(timeline)
    usable_kwh = (battery.max_soc - battery.min_soc) * battery.capacity_kwh
    full = Storage(battery.power_kw, usable_kwh, usable_kwh, *gains(battery, timeline.hours))
    months_kw = [load_kw[charge.intervals] for charge in rates.demand]
    held_kw = [daily_caps(month_kw[None], full).item() for month_kw in months_kw]
    soc, battery_kw = battery.initial_soc, []
    for threshold_kw, month_kw in zip(np.roll(held_kw, 1).tolist(), months_kw, strict=True):
        for kw in month_kw.tolist():
            target, measured = Target(threshold_kw - kw, kw), Measurement(soc, kw)
            battery_kw.append(step(target, measured, battery, site.grid, timeline.seconds))
            gain = full.charge_gain if battery_kw[-1] > 0 else full.discharge_gain
            soc += battery_kw[-1] * gain / battery.capacity_kwh
    battery_kw = np.array(battery_kw)
    socs = battery.soc_path(battery.initial_soc, battery_kw, timeline.hours)
    costs, carry = account(battery, rates, load_kw, battery_kw)
    flows = {"load_kw": load_kw, "battery_kw": battery_kw, "soc": socs}
    return Run(**vars(costs), **flows, site=site, rates=rates, carry=carry)


class _LastWeek:
    """A forecast with no band. In the first week it is the load of two days before."""

    def __init__(self, site, load):
        self._load = load

    def forecast(self, ahead):
        for days in (7, 2):
            if (start := ahead.start - days * DAY) >= self._load.start:
                return Forecast(ahead, self._load.on(Timeline(start, ahead.minutes, ahead.count)))
        return None


def same_day_last_week(*arguments):
    """The least-cost plan after every interval, on last week's load."""
    with patch("stowatt.backtest.planners.Forecaster", _LastWeek):
        return simulate(*arguments)
