"""Events from their creation to our reports, through the real services and a simulated battery.

It runs against the tests' own server, and in `make interop` against `openleadr-vtn`.
"""

from contextlib import aclosing

import numpy as np
import pytest

from stowatt.base.timeline import to_text
from stowatt_cli.platform import build_services, running
from stowatt_gateway.app import build as build_gateway
from stowatt_runtime.rebuild import rebuild
from stowatt_runtime.runtime import connect
from stowatt_simulator.stepper import Stepper
from stowatt_simulator.world import World
from tests.builders import make_site
from tests.integration.calls import QUARTER
from tests.integration.openadr.rig import GROUP, PROGRAM, rig_for
from tests.openadr_events import NOON, asking_for, make_event, reported

LOAD_KW = 50
IN_EUROS = {"payloadDescriptors": [{"payloadType": "PRICE", "units": "KWH", "currency": "EUR"}]}


async def run_story(settings, vtn):
    async with connect(settings) as runtime:
        await runtime.clock.set(NOON)
        services = build_services(runtime, ["prices", "metering", "planner", "dispatch"])
        async with (
            aclosing(World(runtime, "acme", NOON)) as world,
            running(runtime, services, None),
            rig_for(runtime, build_gateway(runtime), "acme", vtn) as rig,
        ):
            stepper = Stepper(world, services)
            rig.settle = stepper.settle
            await rig.set_up(targets=["north"])
            await prices_follow_their_events(rig, vtn)
            await add_site(rig, world)
            await stepper.begin_interval(NOON, QUARTER)
            await a_limit_follows_its_event(rig, vtn)
            await a_dispatch_is_delivered_and_reported(rig, vtn, stepper)
            await many_events_are_read_in_pages(rig, vtn)
            assert (await rig.status())["last_error"] is None
            await all_of_it_survives_a_rebuild(rig, vtn)


async def add_site(rig, world):
    battery = {"capacity_kwh": 100, "power_kw": 20, "initial_soc": 0.5}
    site = make_site(id="works", group="feeder", battery=battery)
    world.add_markets({}, site.zone, NOON)
    site = await world.add_site(site, lambda timeline: np.full(timeline.count, float(LOAD_KW)))
    await rig.call("POST", "/v1/sites", site.model_dump(mode="json"))
    forecast = {"start": to_text(NOON), "minutes": 60, "load_kw": [LOAD_KW] * 48}
    await rig.call("PUT", "/v1/sites/works/forecast", forecast)


async def prices_follow_their_events(rig, vtn):
    vtn.publish(make_event("usual", "PRICE", [0.1, 0.3, 0.2], **IN_EUROS))
    peak = vtn.publish(make_event("peak", "PRICE", [0.9, 0.8], 2, priority=0, **IN_EUROS))
    await rig.poll()
    assert await rig.prices() == {0: 0.1, 1: 0.3, 2: 0.9, 3: 0.8}
    vtn.delete(peak)
    await rig.poll()
    assert await rig.prices() == {0: 0.1, 1: 0.3, 2: 0.2}
    assert (await rig.outcomes())[peak]["status"] == "cancelled"


async def a_limit_follows_its_event(rig, vtn):
    async def planned_kw():
        return (await rig.call("GET", f"{GROUP}/schedule"))["intervals"][1]["grid_kw"]

    assert await planned_kw() == pytest.approx(70, abs=0.01)  # It charges in the cheap hour.
    for limit_kw in (60, 55):
        name = vtn.publish(
            make_event("cap", "IMPORT_CAPACITY_LIMIT", [limit_kw], targets=["north"])
        )
        await rig.poll()
        assert await rig.limits() == [limit_kw]
        assert await planned_kw() == pytest.approx(limit_kw, abs=0.01)
    vtn.delete(name)
    await rig.poll()
    assert await rig.limits() == []
    assert await planned_kw() == pytest.approx(70, abs=0.01)


async def a_dispatch_is_delivered_and_reported(rig, vtn, stepper):
    called_off = vtn.publish(make_event("simple", "SIMPLE", [2], 5))
    asks = asking_for("USAGE", "BASELINE", "DELTA_USAGE")
    shed = make_event("shed", "DISPATCH_SETPOINT_RELATIVE", [-28, -36], 0.25, "PT15M", **asks)
    shed = vtn.publish(shed)
    await rig.poll()
    assert await rig.group_events() == [(0.25, 0.5, 28), (0.5, 0.75, 36), (5, 6, 10)]
    vtn.delete(called_off)
    for quarter in range(1, 5):
        await stepper.begin_interval(NOON + quarter * QUARTER, QUARTER)
        await rig.poll()
    assert await rig.group_events() == [(0.25, 0.5, 28), (0.5, 0.75, 36)]

    reports = {one["payloadDescriptors"][0]["payloadType"]: one for one in vtn.reports()}
    assert [one["eventID"] for one in vtn.reports()] == [shed] * 3
    assert reported(reports["BASELINE"]) == pytest.approx({10: 17.5, 11: 17.5}, abs=0.02)
    assert reported(reports["USAGE"]) == pytest.approx({10: 10.5, 11: 8.5}, abs=0.02)
    assert reported(reports["DELTA_USAGE"]) == pytest.approx({10: -7, 11: -9}, abs=0.02)
    outcome = (await rig.outcomes())[shed]
    assert (outcome["status"], outcome["reports_sent"]) == ("applied", 3)
    assert len(outcome["group_events"]) == 2


async def many_events_are_read_in_pages(rig, vtn):
    for hour in range(2, 62):
        vtn.publish(make_event(f"cap-{hour}", "IMPORT_CAPACITY_LIMIT", [100 + hour], hour))
    await rig.poll()
    assert await rig.limits() == list(range(102, 162))


async def all_of_it_survives_a_rebuild(rig, vtn):
    async def state():
        return await rig.call("GET", PROGRAM), await rig.outcomes(), await rig.prices()

    before = await state()
    await rebuild(rig.runtime, [], force=True)
    assert await state() == before
    await rig.poll()
    assert (await state(), len(vtn.reports())) == (before, 3)
