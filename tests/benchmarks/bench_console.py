"""The console's site table and a year's charts in Chromium, among 100,000 synthetic sites.

Each figure is the median of five, from the user's action to the drawn result. Every site has
labels, telemetry, today's ledger and an edge agent; 100 of them also have a year of history.
STOWATT_BENCH_SITES sets another size.
"""

import os
import statistics
import tempfile
import time
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np

from stowatt.base.timeline import to_datetime
from stowatt_accounting.archive.archivist import Archivist
from stowatt_cli.platform import embedded_servers
from stowatt_runtime.edge_protocol import Status
from stowatt_runtime.events import SiteRecord, Telemetry
from stowatt_runtime.events.meters import KEPT_DAYS
from stowatt_runtime.history.ledger import ledger_rows
from stowatt_runtime.history.schemas import INTERVALS, LEDGER
from stowatt_runtime.history.table import Table
from stowatt_runtime.history.tables import Tables
from stowatt_runtime.store.agents import Agents, Connection
from tests.benchmarks.bench_history import END, intervals_of
from tests.benchmarks.harness import Figure
from tests.builders import make_site
from tests.integration.browser import button, chromium, key_of, visit
from tests.integration.calls import ok
from tests.integration.gateway import ledger_day, lone_gateway

SITES = int(os.environ.get("STOWATT_BENCH_SITES", 100_000))
NAMES = [f"site-{index:06}" for index in range(SITES)]
WITH_HISTORY = NAMES[:: max(SITES // 100, 1)]
NOW = to_datetime(END - 60)
TOWNS = ("Ashford", "Bexley", "Corby", "Derby", "Epsom", "Frome", "Goole")

# Resolves once the page has this text and has been painted.
_DRAWN = """text => new Promise(function look(done) {
  const has = document.querySelector("main")?.textContent.includes(text);
  requestAnimationFrame(() => (has ? setTimeout(done) : look(done)));
})"""


def fill(gateway):
    runtime, random = gateway.runtime, np.random.default_rng(1)
    apply, agents = partial(gateway.call, runtime.store.documents.apply), Agents(runtime.store)
    site = make_site(control="edge", tariff={"import_price": 0.25})
    line = {"session": "s", "gateway": "g", "instance": "i", "key_sha256": "k", "version": "1"}
    connection = Connection(**line, since=time.time(), status=Status())
    archivist = Archivist(runtime)
    gateway.call(archivist.on_assignment, frozenset(range(runtime.partitions)))
    gateway.call(archivist.catch_up)
    day = ledger_day("bench", "any", NOW.date(), charged_kwh=9, discharged_kwh=8)
    for first in range(0, SITES, 1000):
        events, names = [], NAMES[first : first + 1000]
        for index, name in enumerate(names, first):
            soc, town = round(random.random(), 3), TOWNS[index % 7]
            labels = {"name": f"{town} {random.integers(10**6)}", "tags": (town.lower(), "retail")}
            labels["customer_reference"] = f"CR-{index:07}"
            figures = {"online": index % 50 != 0, "battery_kw": 10 * soc - 5, "soc": soc}
            events += [
                SiteRecord.after(
                    None, "bench", site.model_copy(update={"id": name, **labels}), NOW
                ),
                Telemetry(tenant="bench", site=name, time=NOW, grid_kw=3, **figures),
                day.model_copy(update={"site": name, "saving": soc}),
            ]
        apply(events)
        gateway.call(agents.update, [(f"bench/{name}", connection) for name in names])
    fill_history(gateway, day, random)


def fill_history(gateway, day, random):
    """Redis has the ledger's recent days, and the tables have the whole year."""
    store, location = gateway.runtime.store, Tables(gateway.runtime).location
    states = gateway.call(store.sites.read, [f"bench/{name}" for name in WITH_HISTORY]).values()
    days = [NOW.date() - timedelta(back) for back in range(1, 365)]
    entries = [
        (state, day.model_copy(update={"site": state.site.id, "day": one, "saving": 2}))
        for state in states
        for one in days
    ]
    gateway.call(
        store.documents.apply, [one for _, one in entries if one.day > days[KEPT_DAYS + 2]]
    )
    tables = {LEDGER: ledger_rows(entries), INTERVALS: intervals_of(WITH_HISTORY, random)}
    for layout, rows in tables.items():
        Table.open(location, layout).replace("bench", layout.frame(), rows)


def median_seconds(page, start, ready, action, result):
    """From `action` to the text `result`, on the page `start` once that shows `ready`."""
    times = []
    for _ in range(5):
        page.goto("/#/study")
        page.evaluate(_DRAWN, "Recent studies")
        if start:
            page.goto(f"/#/{start}")
            page.evaluate(_DRAWN, ready)
        began = time.perf_counter()
        action()
        page.evaluate(_DRAWN, result)
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def run():
    with (
        tempfile.TemporaryDirectory() as folder,
        embedded_servers() as servers,
        lone_gateway(Path(folder), servers["kafka"], servers["redis"], clock="stepped") as gateway,
    ):
        gateway.call(gateway.runtime.clock.set, NOW.timestamp())
        fill(gateway)
        api, url = gateway.client("bench"), gateway.deployment.url
        with (
            chromium() as browser,
            visit(browser, url, f"#key={key_of(api)}", refusals=(422,)) as page,
        ):
            page.evaluate(_DRAWN, "Devices online")
            for what, seconds in measure(page, api):
                yield Figure(f"Console, {SITES:,} sites: {what}", seconds, "s", at_most=1)


def measure(page, api):
    def opening(route, result):
        return median_seconds(page, None, None, partial(page.goto, f"/#/{route}"), result)

    for what, asked in {
        "by name": "sort=name",
        "sorted by saving": "sort=saving_today&descending=true",
        "filtered by status": "status=offline",
        "searched": "q=cr-00001",
        "searched, filtered and sorted at once": "q=retail&status=charging&sort=soc",
    }.items():
        total = ok(api.get(f"/v1/fleet/sites?{asked}"))["total"]
        yield f"the site table, {what}", opening(f"sites?{asked}", f" of {total:,}")
    yield "the edge agents", opening("agents", f"of {SITES:,} connected")

    year = button(page, "Year").click
    for what, route, scope in [
        ("a site's", f"sites/{WITH_HISTORY[len(WITH_HISTORY) // 2]}", None),
        ("the fleet's", "/", "fleet"),
    ]:
        ledger = ok(
            api.get(f"/v1/{scope or route}/ledger?from=2025-01-01&to=2026-01-01", timeout=600)
        )
        assert len(ledger["days"]) == 365
        saved = f"Saved in these days: €{ledger['totals']['EUR']['saving']:,.2f}"
        ready = "Saved in these days" if scope else "Import price"
        yield f"{what} chart of a year", median_seconds(page, route, ready, year, saved)
