"""One synthetic feeder on the stepped clock, with the services in this process."""

from contextlib import aclosing

import httpx
import numpy as np
import pytest

from stowatt.base.timeline import HOUR, to_text
from stowatt_cli.platform import build_services, running
from stowatt_gateway.app import build as build_gateway
from stowatt_runtime.access.keys import create_key
from stowatt_runtime.events import MeterReadings, Reading
from stowatt_runtime.runtime import connect
from stowatt_simulator.stepper import Stepper
from stowatt_simulator.world import World
from tests.builders import MONDAY, at, make_prices, make_site
from tests.deployment import Deployment
from tests.integration.calls import ok

START, STEP = at(MONDAY) + 12 * HOUR, 300
FORECAST_KW, PUMP_KW, LIMIT_KW = 20, 10, 120
NAMES = ("bakery", "garage", "library", "school")
GROUP = "/v1/groups/feeder"
PRICES = make_prices([0.05, 0.2, 0.2, 0.2, 0.6, 0.6, 0.2], start=to_text(START))
"""Alone, all four batteries would charge in the first hour, and lift the flow from 90 to 170 kW."""


def time_of(step):
    return to_text(START + step * STEP)


class Feeder:
    """Four sites with a battery of 20 kW, and a pump with a meter alone."""

    def __init__(self, api, world, stepper):
        self.api, self.world, self.stepper = api, world, stepper
        self.load_kw, self.step = dict.fromkeys(NAMES, FORECAST_KW), 0

    async def call(self, method, path, body=None):
        answer = ok(await self.api.request(method, path, json=body))
        await self.stepper.settle()
        return answer

    async def build(self):
        await self.stepper.move_to(START)
        self.world.add_markets({"spot": PRICES.between}, make_site().zone, START)
        await self.world.publish_prices(PRICES.end)
        await self.stepper.settle()
        shared = {"group": "feeder", "meter": {"interval_minutes": 5}}
        shared["planning"] = {"target": {"time": time_of(72), "soc": 0.5}}
        battery = {"capacity_kwh": 100, "power_kw": 20, "initial_soc": 0.5}
        for name in NAMES:
            site = make_site(id=name, battery=battery, **shared)
            site = await self.world.add_site(site, self._curve(name))
            await self.call("POST", "/v1/sites", site.model_dump(mode="json"))
            forecast = {"start": time_of(0), "minutes": 60, "load_kw": [FORECAST_KW] * 6}
            await self.call("PUT", f"/v1/sites/{name}/forecast", forecast)
        pump = make_site(id="pump", **shared).model_dump(mode="json") | {"battery": None}
        await self.call("POST", "/v1/sites", pump)
        await self._read_pump()

    def _curve(self, name):
        return lambda timeline: np.full(timeline.count, float(self.load_kw[name]))

    async def _read_pump(self):
        reading = Reading(time=time_of(self.step - 1), minutes=5, power_kw=PUMP_KW)
        await self.world.runtime.emit(
            [MeterReadings(tenant="acme", site="pump", readings=[reading])]
        )
        await self.stepper.settle()

    async def run(self, steps=1, **load_kw):
        """The true flow in each of the next intervals, in which the loads are as given."""
        flows_kw = []
        for _ in range(steps):
            # The plant takes an interval's load when it is first looked at.
            self.load_kw = dict.fromkeys(NAMES, FORECAST_KW) | load_kw
            await self.stepper.begin_interval(START + self.step * STEP, STEP)
            await self._read_pump()
            flows_kw.append(PUMP_KW + sum(one.device.plant.grid_kw for one in self.world.sites))
            self.step += 1
        return flows_kw

    async def planned_kw(self):
        intervals = (await self.call("GET", f"{GROUP}/schedule"))["intervals"]
        return {interval["start"]: interval["grid_kw"] for interval in intervals}

    async def alerts(self):
        alerts = (await self.call("GET", "/v1/alerts"))["alerts"]
        return {alert["code"]: alert["message"] for alert in alerts if alert["subject"] == "feeder"}


async def test_a_feeder_is_planned_held_and_called_on(tmp_path, kafka, redis):
    deployment = Deployment(tmp_path, kafka, redis, clock="stepped", telemetry_seconds=STEP)
    async with connect(deployment.settings) as runtime:
        await runtime.clock.set(START)
        services = build_services(runtime, ["prices", "metering", "planner", "dispatch"])
        headers = {"Authorization": f"Bearer {await create_key(runtime, 'acme')}"}
        gateway = httpx.ASGITransport(build_gateway(runtime))
        async with (
            aclosing(World(runtime, "acme", START)) as world,
            running(runtime, services, None),
            httpx.AsyncClient(transport=gateway, base_url="http://test", headers=headers) as api,
        ):
            feeder = Feeder(api, world, Stepper(world, services))
            assert len({runtime.partition(f"acme/{name}") for name in NAMES}) > 1
            await feeder.build()
            await the_limit_takes_away_the_rebound_peak(feeder)
            await the_limit_holds_under_loads_that_were_not_forecast(feeder)
            await an_event_is_offered_called_and_delivered(feeder)
            await a_cancelled_event_frees_the_plan(feeder)
            await bad_calls_are_refused(feeder)
            await the_sites_outlive_their_group(feeder)
    assert not deployment.records("dead-letters")


async def the_limit_takes_away_the_rebound_peak(feeder):
    assert await feeder.run() == pytest.approx([170], abs=0.1)
    dated = {"start": time_of(2), "end": time_of(3), "import_limit_kw": 100}
    group = {"id": "feeder", "import_limit_kw": LIMIT_KW, "dated": [dated]}
    created = await feeder.call("POST", "/v1/groups", group)
    assert created["sites"] == sorted([*NAMES, "pump"])
    assert (await feeder.call("GET", "/v1/groups"))["groups"] == [created]
    assert max((await feeder.planned_kw()).values()) == pytest.approx(LIMIT_KW, abs=0.01)
    assert await feeder.run(2) == pytest.approx([LIMIT_KW, 100], abs=0.1)
    assert await feeder.alerts() == {}


async def the_limit_holds_under_loads_that_were_not_forecast(feeder):
    # The bakery's own battery covers only 20 kW of its extra 70, so the others must help.
    assert await feeder.run(2, bakery=90) == pytest.approx([LIMIT_KW] * 2, abs=0.1)
    assert await feeder.alerts() == {}
    load = await feeder.call("GET", f"{GROUP}/load")
    assert (load["import_limit_kw"], load["sites"], load["measured_sites"]) == (LIMIT_KW, 5, 4)
    assert (load["least_kw"], load["most_kw"]) == pytest.approx((80, 240), abs=0.1)
    assert load["grid_kw"] == pytest.approx(LIMIT_KW, abs=15)  # As read before the new shares.

    assert await feeder.run(bakery=150) == pytest.approx([220 - 80], abs=0.1)
    assert "import limit, by 20 kW" in (await feeder.alerts())["group-overload"]

    # Room that one site leaves is not lost: nobody discharges while the sum fits.
    assert (await feeder.run(bakery=35, school=5))[0] == pytest.approx(LIMIT_KW, abs=0.1)
    assert await feeder.alerts() == {}


async def an_event_is_offered_called_and_delivered(feeder):
    window = {"start": time_of(8), "end": time_of(11)}
    asked = await feeder.call("POST", f"{GROUP}/offers", window)
    assert asked["status"] == "pending"
    offer = await feeder.call("GET", f"{GROUP}/offers/{asked['id']}")
    assert (offer["status"], offer["currency"]) == ("ready", "EUR")
    # From charging at the limit to discharging in full.
    # The limit leaves no room to make that energy up, so it is bought at 0.6 and not at 0.05.
    most = {"reduction_kw": 110, "cost": 110 / 4 * 0.55}
    assert offer["steps"][-1] == pytest.approx(most, rel=0.02)

    call = {"id": "evening", "reduction_kw": 60, **window}
    called = await feeder.call("POST", f"{GROUP}/events", call)
    assert await feeder.call("POST", f"{GROUP}/events", call) == called
    assert await feeder.run() == pytest.approx([LIMIT_KW], abs=0.1)
    assert await feeder.run(2, garage=45) == pytest.approx([60, 60], abs=0.1)
    assert await feeder.run(garage=94) == pytest.approx([84], abs=0.1)
    assert "by 24 kW" in (await feeder.alerts())["event-missed"]
    assert await feeder.run() == pytest.approx([LIMIT_KW], abs=0.1)

    report = await feeder.call("GET", f"{GROUP}/events/evening")
    delivered_kw = [interval["delivered_kw"] for interval in report["intervals"]]
    assert delivered_kw == pytest.approx([60, 60, 36], abs=0.1)
    assert (report["status"], report["requested_kwh"]) == ("ended", 15)
    assert report["delivered_kwh"] == pytest.approx(13, abs=0.03)


async def a_cancelled_event_frees_the_plan(feeder):
    call = {"id": "huge", "start": time_of(12), "end": time_of(14), "reduction_kw": 500}
    await feeder.call("POST", f"{GROUP}/events", call)
    assert (await feeder.planned_kw())[time_of(13)] == pytest.approx(10, abs=0.01)
    assert "event-short" in await feeder.alerts()
    await feeder.call("DELETE", f"{GROUP}/events/huge")
    assert await feeder.alerts() == {}
    assert (await feeder.run())[0] > 89
    events = (await feeder.call("GET", f"{GROUP}/events"))["events"]
    assert [event["status"] for event in events] == ["ended", "cancelled"]


async def bad_calls_are_refused(feeder):
    def call(start, end, **fields):
        return {"start": time_of(start), "end": time_of(end), "reduction_kw": 5, **fields}

    for method, path, body, status, cause in (
        ("POST", "/v1/groups", {"id": "feeder"}, 409, "exists already"),
        ("PUT", GROUP, {"id": "feeder", "sites": ["pump"]}, 422, "its own `group` field"),
        ("POST", f"{GROUP}/events", call(2, 20), 422, "has passed"),
        ("POST", f"{GROUP}/events", call(20, 900), 422, "not within the group's plan"),
        ("POST", f"{GROUP}/events", call(20, 21, id="evening"), 409, "exists already"),
        ("DELETE", f"{GROUP}/events/evening", None, 409, "has ended"),
        ("GET", "/v1/groups/other/load", None, 404, "no group other"),
    ):
        response = await feeder.api.request(method, path, json=body)
        assert (response.status_code, cause in response.text) == (status, True), response.text
    asked = await feeder.call("POST", f"{GROUP}/offers", {"start": time_of(20), "end": time_of(90)})
    offer = await feeder.call("GET", f"{GROUP}/offers/{asked['id']}")
    assert offer["status"] == "failed"
    assert "not within the group's plan" in offer["error"]


async def the_sites_outlive_their_group(feeder):
    await feeder.call("PUT", GROUP, {"id": "feeder", "import_limit_kw": 5})
    assert await feeder.run() == pytest.approx([10], abs=0.1)
    assert set(await feeder.alerts()) == {"group-limit", "group-overload"}
    await feeder.call("DELETE", GROUP)
    assert await feeder.alerts() == {}
    assert (await feeder.run())[0] > 89
