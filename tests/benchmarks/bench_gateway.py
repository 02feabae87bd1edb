"""How long the gateway takes to list and search a synthetic fleet of 100,000 sites."""

import tempfile
import time
from functools import partial
from pathlib import Path

from stowatt.base.timeline import local_date, to_datetime
from stowatt_cli.platform import embedded_servers
from stowatt_runtime.events import SiteRecord
from tests.benchmarks.harness import Figure, best_seconds
from tests.builders import make_site
from tests.integration.calls import ok
from tests.integration.gateway import ledger_day, lone_gateway, telemetry

SITES = 100_000


def fill(gateway, tenant, count):
    site, now = make_site(), time.time()
    for first in range(0, count, 1000):
        events = []
        for name in (f"site-{index:06}" for index in range(first, first + 1000)):
            settings = site.model_copy(update={"id": name})
            events += [
                SiteRecord.after(None, tenant, settings, to_datetime(now)),
                telemetry(tenant, name, battery_kw=1, soc=0.5),
                ledger_day(tenant, name, local_date(now, site.zone), saving=1),
            ]
        gateway.call(gateway.runtime.store.documents.apply, events)
    return gateway.client(tenant)


def run():
    with (
        tempfile.TemporaryDirectory() as folder,
        embedded_servers() as servers,
        lone_gateway(Path(folder), servers["kafka"], servers["redis"]) as gateway,
    ):
        small, large = fill(gateway, "small", 1000), fill(gateway, "large", SITES)
        page, search = "/v1/fleet/sites", "/v1/fleet/sites?q=-0999"
        assert (ok(large.get(page))["total"], ok(large.get(search))["total"]) == (SITES, 100)
        few, many = (best_seconds(partial(client.get, page), 20) for client in (small, large))
        yield Figure(f"A page of 100 summaries out of {SITES:,} sites", many * 1000, "ms")
        yield Figure("The same, against a fleet of 1,000", many / few, "×", at_most=2)
        searching = best_seconds(partial(large.get, search))
        yield Figure(
            f"Search {SITES:,} ids, with 100 summaries", searching * 1000, "ms", at_most=250
        )
