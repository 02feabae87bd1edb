"""One site's year from a table of 10,000 synthetic sites, and a month's statements for them all.

The table takes some gigabytes of the temporary folder. STOWATT_BENCH_SITES sets another size.
"""

import os
import tempfile
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from stowatt.base.timeline import DAY, to_datetime, to_text
from stowatt_accounting.archive.archivist import Archivist
from stowatt_cli.platform import embedded_servers
from stowatt_runtime.events import SiteRecord
from stowatt_runtime.events.accounts import BillLine
from stowatt_runtime.history.ledger import ledger_rows
from stowatt_runtime.history.schemas import INTERVALS, LEDGER, TIME
from stowatt_runtime.history.table import Table
from stowatt_runtime.history.tables import Tables
from tests.benchmarks.harness import Figure, best_seconds
from tests.builders import at, make_site
from tests.integration.calls import ok
from tests.integration.gateway import ledger_day, lone_gateway

SITES = int(os.environ.get("STOWATT_BENCH_SITES", 10_000))
NAMES = [f"site-{index:06}" for index in range(SITES)]
START, END, NOW = (at(f"{day}T00:00:00Z") for day in ("2025-01-01", "2026-01-01", "2026-03-01"))
SITES_A_WRITE = 100
LINES = [
    BillLine(name=name, kind=kind, baseline_cost=30, cost=25)
    for name, kind in [
        ("Peak", "energy"),
        ("Night", "energy"),
        ("Demand", "demand"),
        ("VAT", "vat"),
    ]
]


def intervals_of(names, random):
    starts = np.arange(START, END, 900)
    count, shape = len(names) * len(starts), 50 + 30 * np.sin(starts * 2 * np.pi / DAY)
    battery_kw = (random.normal(0, 20, count) * (random.random(count) < 0.5)).round(4)
    prices = np.tile(np.random.default_rng(0).normal(0.2, 0.05, len(starts)).round(5), len(names))
    columns = {
        "site": pl.Series(names).gather(np.arange(len(names)).repeat(len(starts))),
        "start": pl.Series(np.tile(starts * 10**6, len(names))).cast(TIME),
        "load_kw": (np.tile(shape, len(names)) + random.normal(0, 5, count)).round(4),
        "battery_kw": battery_kw,
        "soc": random.random(count).round(4),
        "planned_kw": battery_kw.round(1),
        "import_per_kwh": prices,
        "export_per_kwh": prices / 2,
    }
    same = {"generation": 0, "minutes": 15, "estimated": False, "price_estimated": False}
    return pl.DataFrame(columns).with_columns(**same).cast(INTERVALS.columns)


def fill(gateway):
    """Rows are made in bulk and stored by the product's own writer. Returns the bytes stored."""
    runtime, random, site = gateway.runtime, np.random.default_rng(1), make_site()
    records = [
        SiteRecord.after(None, "bench", site.model_copy(update={"id": name}), to_datetime(START))
        for name in NAMES
    ]
    gateway.call(runtime.store.documents.apply, records)
    archivist = Archivist(runtime)
    gateway.call(archivist.on_assignment, frozenset(range(runtime.partitions)))
    gateway.call(archivist.catch_up)

    [state] = gateway.call(runtime.store.sites.read, [records[0].key]).values()
    days = (date(2025, 1, 1) + timedelta(offset) for offset in range(365))
    costs = {"baseline_cost": 120, "total_cost": 100, "saving": 20, "lines": LINES}
    year = ledger_rows((state, ledger_day("bench", "any", day, **costs)) for day in days)
    location = Tables(runtime).location
    for first in range(0, SITES, SITES_A_WRITE):
        names = NAMES[first : first + SITES_A_WRITE]
        ledger = pl.DataFrame({"site": names}).join(year.drop("site"), how="cross")
        for layout, rows in ((INTERVALS, intervals_of(names, random)), (LEDGER, ledger)):
            Table.open(location, layout).replace("bench", layout.frame(), rows)
    return Table.open(location, INTERVALS).files()["size_bytes"].sum()


def run():
    with (
        tempfile.TemporaryDirectory() as folder,
        embedded_servers() as servers,
        lone_gateway(Path(folder), servers["kafka"], servers["redis"], clock="stepped") as gateway,
    ):
        gateway.call(gateway.runtime.clock.set, NOW)
        stored, api = fill(gateway), gateway.client("bench")
        yield Figure("History: bytes stored for an interval", stored / SITES / (365 * 96), "B")

        span = {"from": to_text(START), "to": to_text(END)}
        year = partial(api.get, f"/v1/sites/{NAMES[SITES // 2]}/load", params=span)
        assert len(ok(year())["intervals"]) == 365 * 96
        what = f"One site's year over HTTP, from a table of {SITES:,} sites"
        yield Figure(what, best_seconds(year), "s", at_most=0.5)

        month = partial(api.get, "/v1/fleet/statements/2025-06", timeout=600)
        assert ok(month())["totals"]["EUR"]["saving"] == SITES * 30 * 20
        what = f"A month's statements for {SITES:,} sites, over HTTP"
        yield Figure(what, best_seconds(month, 2), "s", at_most=30)
