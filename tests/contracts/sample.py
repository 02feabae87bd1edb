"""Run a small synthetic fleet through the real services, and keep all that they stored."""

import asyncio
from contextlib import aclosing
from pathlib import Path
from unittest.mock import patch

import httpx
import numpy as np

from stowatt import load_site
from stowatt.base.timeline import DAY, HOUR, to_datetime, to_text
from stowatt_accounting.archive.pruning import copy_days
from stowatt_cli.platform import build_services, embedded_servers, running
from stowatt_gateway.app import listen
from stowatt_runtime.access.keys import create_key
from stowatt_runtime.events import Alert, MeterReadings, Reading
from stowatt_runtime.events.edge import DeviceReport
from stowatt_runtime.events.feeds import FeedHealth, FeedStatus
from stowatt_runtime.events.openadr import ProgramOutcomes, ProgramStatus, TrackedOutcome
from stowatt_runtime.recovery.checkpointer import find_reached, write_checkpoint
from stowatt_runtime.runtime import connect
from stowatt_runtime.settings import Settings
from stowatt_runtime.store.openadr import read_record
from stowatt_simulator.stepper import Stepper
from stowatt_simulator.world import World
from tests.builders import at, make_prices
from tests.contracts.storage import dump_redis, dump_topics
from tests.integration.calls import QUARTER, ok
from tests.integration.gateway import NEVER_CALLED

SITES = Path(__file__).parent / "sites"
TENANT = "sample"
START = at("2025-06-02T10:00:00Z")
END = START + 3 * QUARTER

_SPAN = f"from={to_text(START - HOUR)}&to={to_text(START + 4 * HOUR)}"
_OF_TENANT = "alerts audit commands fleet fleet/sites groups keys me prices prices/spot/feed sites"
_OF_OFFICE = "commands forecast ledger override schedule state telemetry"
_OF_GROUP = "events events/evening load schedule stop"
PATHS = [
    *(f"/v1/{path}" for path in _OF_TENANT.split()),
    *(f"/v1/sites/office/{path}" for path in _OF_OFFICE.split()),
    *(f"/v1/groups/feeder/{path}" for path in _OF_GROUP.split()),
    *(f"/v1/sites/{site}/load?{_SPAN}" for site in ("office", "works", "shop")),
    *(f"/v1/sites/{path}" for path in ("shop/ledger", "works/forecast", "gone", "works/shadow")),
    "/v1/sites?group=feeder",
    f"/v1/prices/spot?{_SPAN}",
]
"""Those that show what is stored. A later version may work out a chart or an appraisal anew."""


def take_sample():
    with embedded_servers() as servers:
        settings = Settings.model_construct(
            **servers, clock="stepped", allowed_devices="127.0.0.1", **NEVER_CALLED
        )
        parts = asyncio.run(_record(settings))
    if empty := [topic for topic, records in parts["records"].items() if not records]:
        raise NotImplementedError(f"nothing reached {empty}; add that to {__name__}")
    files = {
        path.name: {"text": path.read_text(), "site": load_site(path).model_dump(mode="json")}
        for path in sorted(SITES.iterdir())
    }
    return parts | {"site-files": files}


async def _record(settings):
    with listen("127.0.0.1", 0) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        async with (
            connect(settings) as runtime,
            aclosing(World(runtime, TENANT, START)) as world,
            httpx.AsyncClient(base_url=url, timeout=120, trust_env=False) as http,
        ):
            await runtime.clock.set(START)
            with patch("secrets.token_urlsafe", return_value="synthetic"):
                secret = await create_key(runtime, TENANT, label="Sample")
            http.headers["Authorization"] = f"Bearer {secret}"
            services = build_services(runtime)
            async with running(runtime, services, listener):
                story = _Story(http, world, Stepper(world, services))
                await story.set_up()
                await story.run()
                paths = [
                    *PATHS,
                    *await story.operate(),
                    *await story.follow_program(),
                    *await story.study(),
                ]
                today = to_datetime(START).date()
                await copy_days(runtime, {f"{TENANT}/shop": (today, today)})
                await write_checkpoint(runtime, 0, (await find_reached(runtime, [0]))[0])
                answers = {path: answer_of(await http.get(path)) for path in paths}
                return {
                    "answers": {"key": secret, "by_path": answers},
                    "redis": dump_redis(settings),
                    "records": await dump_topics(settings),
                }


def answer_of(response):
    return {"status": response.status_code} | (
        {"body": response.json()} if response.is_success else {}
    )


class _Story:
    """Under a stepped clock no feed is polled, and the only device address is the simulator's."""

    def __init__(self, http, world, stepper):
        self._http, self._world, self._stepper = http, world, stepper
        self._runtime = world.runtime

    async def _call(self, method, path, body=None):
        answer = ok(await self._http.request(method, f"/v1{path}", json=body))
        await self._stepper.settle()
        return answer

    async def set_up(self):
        prices = make_prices([0.05] * 11 + [0.4] * 37, to_text(START // DAY * DAY))
        self._world.add_markets(
            {"spot": prices.between}, load_site(SITES / "shop.json").zone, prices.start
        )
        await self._world.publish_prices()
        await self._call("POST", "/groups", {"id": "feeder", "import_limit_kw": 300})
        office = await self._world.add_site(
            load_site(SITES / "office.yaml"), lambda timeline: np.full(timeline.count, 80.0)
        )
        shop = load_site(SITES / "shop.json")
        for site in (office, load_site(SITES / "works.yaml"), shop):
            await self._call("POST", "/sites", site.model_dump(mode="json"))
        await self._call("POST", "/sites", shop.model_dump(mode="json") | {"id": "gone"})
        await self._call("DELETE", "/sites/gone")
        await self._call("DELETE", "/sites/gone/history")
        forecast = {"start": to_text(START), "minutes": 60, "load_kw": [80] * 6}
        await self._call("PUT", "/sites/office/forecast", forecast)

    async def run(self):
        """The shop draws 20 kW, and its last register reading lies 3 minutes into an interval."""
        for now in range(START, END + 1, QUARTER):
            await self._stepper.move_to(now)
            about = {"tenant": TENANT, "site": "works", "time": to_datetime(now)}
            await self._runtime.emit([DeviceReport(**about, soc=0.5, battery_kw=0, grid_kw=30)])
            await self._stepper.settle()
            await self._stepper.begin_interval(now, QUARTER)
        registers = [
            {"time": to_text(time), "import_kwh": 1000 + 20 * (time - START) / HOUR}
            for time in (START, START + QUARTER, START + 2 * QUARTER, START + 2 * QUARTER + 180)
        ]
        await self._call("POST", "/sites/shop/readings", registers)
        samples = [{"time": to_text(time), "power_kw": 30} for time in range(START, END + 1, 300)]
        await self._call("POST", "/sites/works/readings", samples)
        old = {"time": to_text(START - 40 * DAY), "minutes": 15, "power_kw": 80}
        await self._call("POST", "/sites/office/readings", old)

    async def operate(self):
        """Returns the paths of what it has made."""
        correction = {"start": to_text(START), "minutes": 15, "price_per_kwh": -0.01}
        await self._call("POST", "/prices/spot", {"currency": "EUR", "intervals": [correction]})
        await self._call("PATCH", "/sites/shop", {"tariff": {"import_price": 0.5}})
        window = {"start": to_text(START + 2 * HOUR), "end": to_text(START + 3 * HOUR)}
        offer = await self._call("POST", "/groups/feeder/offers", window)
        event = {**window, "id": "evening", "reduction_kw": 10}
        await self._call("POST", "/groups/feeder/events", event)
        await self._call("PUT", "/sites/office/override", {"battery_kw": -15, "minutes": 30})
        await self._call("PUT", "/groups/feeder/stop", {"reason": "Works on the feeder"})
        await self._call("PUT", "/sites/works/shadow")
        await self._call(
            "DELETE", f"/keys/{(await self._call('POST', '/keys', {'role': 'viewer'}))['id']}"
        )
        await self._call("PUT", "/prices/spot/feed", {"feed": {"name": "entsoe", "area": "DE-LU"}})
        now = to_datetime(END)
        health = FeedHealth(last_error="A synthetic fault", last_error_time=now, failures=1)
        await self._runtime.emit(
            [
                FeedStatus(tenant=TENANT, market="spot", revision=1, time=now, feed=health),
                Alert.of(TENANT, "office", "example", "A synthetic alert.", now),
                *MeterReadings.split(TENANT, "nowhere", [Reading(time=now, power_kw=1)]),
            ]
        )
        await self._stepper.settle()
        await self._call("POST", "/alerts/office/example/acknowledge", {"note": "On my way"})
        with patch("stowatt_gateway.routes.destinations._new_secret", lambda: "whsec_c3ludGhldGlj"):
            await self._call("POST", "/webhooks", {"url": "http://127.0.0.1:1/alerts"})
        await self._call("POST", "/recipients", {"address": "sample@desk.test"})
        made = (f"groups/feeder/offers/{offer['id']}", "alerts/history", "webhooks", "recipients")
        return [f"/v1/{path}" for path in made]

    async def follow_program(self):
        """Returns the paths of an OpenADR program, whose server is never asked."""
        path, now = "/openadr/programs/utility", to_datetime(END)
        login = {"client_id": "sample", "client_secret": "synthetic"}
        setting = {"url": "http://127.0.0.1:1", "program_id": "1", "group": "feeder"} | login
        await self._call("PUT", path, setting)
        record = await read_record(self._runtime.store.documents, f"{TENANT}/utility")
        about = {"tenant": TENANT, "program": "utility", "revision": 1, "time": now}
        event = TrackedOutcome(id="7", status="passed-over", reason="Synthetic.", first_seen=now)
        outcomes = ProgramOutcomes(**about, origin=record.settings.origin, events=[event])
        await self._runtime.emit([ProgramStatus(**about, health={"last_success": now}), outcomes])
        return [f"/v1{path}", f"/v1{path}/events"]

    async def study(self):
        """Returns the paths of a finished job."""
        rows = (f"{to_text(START + hour * HOUR)},{10 + hour % 2 * 30}" for hour in range(24))
        content = "\n".join(["timestamp,load_kw", *rows])
        upload = ok(await self._http.post("/v1/uploads?name=load.csv", content=content))
        study = {"site": "works", "load": {"upload": upload["id"]}, "foresight": "perfect"}
        path = f"/jobs/{(await self._call('POST', '/jobs/comparison', study))['id']}"
        while not (job := await self._call("GET", path))["finished"]:  # noqa: ASYNC110
            await asyncio.sleep(0.2)
        assert job["state"] == "done", job
        return ["/v1/jobs", f"/v1{path}"]
