"""A tenant that has one of everything, and a valid request for every route.

A new route goes into `requests`, and whatever it needs into `furnish`.
"""

import re
import time

from stowatt.base.timeline import DAY, HOUR, local_date, to_datetime, to_text
from stowatt_runtime.events import Alert, DeadLetter, ScheduleIssued, Telemetry
from stowatt_runtime.events.groups import GroupLoad, GroupPlanned
from stowatt_runtime.history.tables import Tables
from tests.builders import make_prices, make_site, site_fields
from tests.integration.calls import ok
from tests.integration.gateway import ledger_day, stream_events

NOW = int(time.time()) // HOUR * HOUR
SITE, GROUP, MARKET = "private-site", "private-group", "private-market"
PLANNED_HOURS = 12

_CRITICAL = {"name": "event", "import_price": 1, "when": {"called": "critical"}}
_SITE = site_fields(
    id=SITE,
    group=GROUP,
    control="edge",
    tariff={"import_price": {"market": MARKET}, "periods": [_CRITICAL]},
)
_WINDOW = {"start": to_text(NOW + 6 * HOUR), "end": to_text(NOW + 7 * HOUR)}
_FORECAST = {"start": to_text(NOW), "minutes": 60, "load_kw": [1] * PLANNED_HOURS}
_FEED = {"feed": {"name": "entsoe", "area": "DE-LU"}}
_PROGRAM = {"url": "http://127.0.0.1:1", "program_id": "1", "group": GROUP}
_OVERRIDE = {"battery_kw": 1, "minutes": 600}
_SWITCHES = [
    f"/v1{scope}/{kind}"
    for scope in ("", "/groups/{group_id}", "/sites/{site_id}")
    for kind in ("stop", "shadow")
]
_READ = """
    openadr/programs openadr/programs/{program} openadr/programs/{program}/events
    agents alerts/history dead-letters
    webhooks webhooks/{webhook_id} webhooks/{webhook_id}/deliveries
    recipients recipients/{recipient_id} recipients/{recipient_id}/deliveries
    alerts audit commands fleet fleet/calendar fleet/groups fleet/sites fleet/stream groups jobs
    jobs/{job_id} keys keys/{key_id} me presets prices prices/{market}
    fleet/chart fleet/ledger fleet/statements/{month} prices/{market}/feed sites strategies
"""
_READ_OF_GROUP = "/chart /ledger /events /events/{event_id} /load /offers/{offer_id} /schedule"
_READ_OF_SITE = """
    /chart /commands /economics /explanation /forecast /ledger /load /override /schedule /state
    /statements/{month} /agent /stream /telemetry
"""


def _file(column):
    return f"timestamp,{column}\n{to_text(NOW - 2 * HOUR)},1\n{to_text(NOW - HOUR)},2\n"


def _study(upload):
    return {"site": SITE, "load": {"upload": upload}}


def requests(ids):
    """The arguments of a valid request, by method and path as the description spells them."""
    site, group = "/v1/sites/{site_id}", "/v1/groups/{group_id}"
    reads = [
        *(f"/v1/{path}" for path in _READ.split()),
        *(group + path for path in ["", *_READ_OF_GROUP.split()]),
        *(site + path for path in ["", *_READ_OF_SITE.split()]),
    ]
    price = {"start": to_text(NOW), "minutes": 60, "price_per_kwh": 0.5}
    bodies = {
        "POST /v1/sites": site_fields(id="new"),
        "POST /v1/fleet/sites": [site_fields(id="newer")],
        f"PUT {site}": _SITE | {"strategy": "idle"},
        f"PATCH {site}": {"battery": {"power_kw": 4}},
        f"POST {site}/readings": {"time": to_text(NOW), "power_kw": 1},
        f"PUT {site}/forecast": _FORECAST,
        f"PUT {site}/override": _OVERRIDE,
        "POST /v1/prices/{market}": {"currency": "EUR", "intervals": [price]},
        "PUT /v1/prices/{market}/feed": _FEED,
        "PUT /v1/openadr/programs/{program}": _PROGRAM,
        "POST /v1/groups": {"id": "new"},
        f"PUT {group}": {"id": GROUP, "import_limit_kw": 5},
        f"POST {group}/offers": _WINDOW,
        f"POST {group}/events": {**_WINDOW, "id": ids["event_id"], "reduction_kw": 1},
        "POST /v1/jobs/sizing": _study(ids["upload"]),
        "POST /v1/jobs/comparison": _study(ids["upload"]),
        "POST /v1/keys": {"role": "viewer"},
        "POST /v1/webhooks": {"url": "http://127.0.0.1:1/private", "label": "private"},
        "POST /v1/recipients": {"address": "private@desk.test"},
        "POST /v1/alerts/acknowledge": {"code": "example"},
        "POST /v1/alerts/{subject}/{code}/acknowledge": {"note": "private"},
        "POST /v1/dead-letters/replay": {},
        "POST /v1/dead-letters/discard": {},
    }
    files = {
        f"POST {site}/readings/file": _file("load_kw"),
        "POST /v1/prices/{market}/file": _file("price_eur_per_mwh"),
        "POST /v1/uploads": _file("load_kw"),
    }
    bare = [
        *(f"GET {path}" for path in reads),
        *(f"{method} {path}" for path in _SWITCHES for method in ("GET", "PUT", "DELETE")),
        *(f"DELETE {path}" for path in (site, f"{site}/override", f"{site}/forecast", group)),
        f"DELETE {group}/events/{{event_id}}",
        "DELETE /v1/prices/{market}/feed",
        "DELETE /v1/openadr/programs/{program}",
        "DELETE /v1/keys/{key_id}",
        f"DELETE {site}/history",
        *(f"POST {path}/statements/{{month}}/close" for path in (site, "/v1/fleet")),
        "POST /v1/keys/{key_id}/rotate",
        "POST /v1/webhooks/{webhook_id}/rotate",
        "POST /v1/webhooks/{webhook_id}/test",
        "POST /v1/recipients/{recipient_id}/test",
        "DELETE /v1/webhooks/{webhook_id}",
        "DELETE /v1/recipients/{recipient_id}",
        *(
            f"{method} {scope}/called-days/{{name}}/{{day}}"
            for method in ("PUT", "DELETE")
            for scope in ("/v1", site)
        ),
        "POST /v1/jobs/{job_id}/cancel",
    ]
    return (
        {route: {} for route in bare}
        | {route: {"json": body} for route, body in bodies.items()}
        | {route: {"content": content} for route, content in files.items()}
    )


def described_routes(description):
    """Reads first and deletions last, the deepest first, so that each finds what it needs."""
    routes = [
        f"{method.upper()} {path}"
        for path, operations in description["paths"].items()
        for method in operations
    ]
    rank = {"GET": 0, "DELETE": 2}
    routes.sort(key=lambda route: (rank.get(route.split()[0], 1), -route.count("/")))
    return sorted(routes, key=lambda route: route.endswith("/history"))  # Its site must have gone.


def call(client, route, ids):
    """The status and the body, which for a live stream is its first event."""
    method, path = route.format(**ids).split()
    with client.stream(method, path, **requests(ids)[route]) as response:
        if response.headers.get("content-type", "").startswith("text/event-stream"):
            return response.status_code, next(stream_events(response))[1]
        return response.status_code, response.json() if response.read() else None


def names_a_thing(route):
    return bool(re.search(r"{\w+}", route))


def furnish(gateway, tenant):
    """Give the tenant one of everything, standing in for the workers. Returns the ids."""
    admin, runtime = gateway.client(tenant), gateway.runtime
    ids = {"site_id": SITE, "group_id": GROUP, "market": MARKET, "event_id": "private-event"}
    ok(admin.post("/v1/sites", json=_SITE))
    ok(admin.post("/v1/groups", json={"id": GROUP}))
    prices = make_prices([0.1] * PLANNED_HOURS, to_text(NOW - 2 * HOUR))
    gateway.call(runtime.store.prices.merge, tenant, MARKET, prices)
    gateway.emit(*_workers_results(tenant))
    ids |= {"name": "critical", "day": to_text(NOW + 9 * DAY)[:10]}
    ids |= {"subject": SITE, "code": "example"}
    ids["program"] = "private-program"
    ids["month"] = to_text(NOW - 40 * DAY)[:7]
    gateway.emit(ledger_day(tenant, SITE, local_date(NOW - 40 * DAY, make_site().zone)))
    gateway.call(Tables(runtime).prepare)
    ids["upload"] = ok(admin.post("/v1/uploads", content=_file("load_kw")))["id"]
    for route, name in {
        "POST /v1/keys": "key_id",
        "POST /v1/webhooks": "webhook_id",
        "POST /v1/recipients": "recipient_id",
        "POST /v1/jobs/sizing": "job_id",
        "POST /v1/groups/{group_id}/offers": "offer_id",
        "POST /v1/groups/{group_id}/events": "event_id",
        "PUT /v1/sites/{site_id}/forecast": None,
        "PUT /v1/sites/{site_id}/override": None,
        "PUT /v1/prices/{market}/feed": None,
        "PUT /v1/openadr/programs/{program}": None,
        **{f"PUT {path}": None for path in _SWITCHES},
    }.items():
        status, body = call(admin, route, ids)
        assert status < 300, (route, body)
        if name:
            ids[name] = body["id"]
    return ids


def _workers_results(tenant):
    now = to_datetime(NOW)
    ones, no_limit = [1] * PLANNED_HOURS, [None] * PLANNED_HOURS
    plan = {"tenant": tenant, "start": now, "minutes": 60, "revision": 1, "time": now}
    limits = ("import_limit_kw", "export_limit_kw", "event_limit_kw")
    return [
        Telemetry(tenant=tenant, site=SITE, time=now, battery_kw=2, soc=0.5),
        ledger_day(tenant, SITE, local_date(NOW, make_site().zone), saving=3),
        Alert.of(tenant, SITE, "example", "Something is wrong.", now),
        DeadLetter(
            **dict.fromkeys(("source_topic", "source_key", "reason", "body"), "private"),
            **dict.fromkeys(("source_partition", "source_offset"), 0),
            tenant=tenant,
            service="metering",
            time=now,
        ),
        ScheduleIssued(
            **plan,
            **dict.fromkeys(("battery_kw", "load_kw", "soc", "import_per_kwh"), ones),
            **dict.fromkeys(("solver", "grid_floor_kw", "grid_cap_kw")),
            site=SITE,
            strategy="optimal",
            initial_soc=1,
            estimated_prices=[],
            currency="EUR",
            expected_saving=0,
            notes=(),
            basis={},
        ),
        GroupPlanned(
            **plan,
            **dict.fromkeys(limits, no_limit),
            **dict.fromkeys(("grid_kw", "passive_kw"), ones),
            group=GROUP,
            sites=[SITE],
            events={},
            basis=0,
        ),
        GroupLoad(
            **dict.fromkeys(limits),
            **dict.fromkeys(("grid_kw", "planned_kw", "least_kw", "most_kw"), 1),
            tenant=tenant,
            group=GROUP,
            time=now,
            sites=1,
            measured_sites=1,
        ),
    ]
