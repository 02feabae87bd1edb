"""Overrides, stops, shadow mode and the `topic` driver, through the running platform."""

import asyncio
import time

import pytest

from stowatt.base.timeline import to_text
from tests.deployment import eventually
from tests.integration.calls import add_site, await_json, ok
from tests.integration.workbench import workbench


async def test_an_operator_overrides_stops_and_shadows(platform):
    def act_as_the_operator(api):
        def expect(mode, setpoint_kw):
            await_json(api, "/v1/sites/manual/telemetry", lambda seen: seen["mode"] == mode)
            eventually(lambda: bench.plant.setpoint_kw == setpoint_kw)

        add_site(api, "manual", device=bench.choice, group="feeder")
        expect("safe-mode", 0)
        first = ok(api.put("/v1/sites/manual/override", json={"battery_kw": -4, "minutes": 30}))
        assert ok(api.get("/v1/sites/manual/override")) == first
        expect("override", -4)
        for scope in ("", "/groups/feeder", "/sites/manual"):
            ok(api.put(f"/v1{scope}/stop", json={"reason": "smoke"}))
            expect("stopped", 0)
            obeyed, overruled = ok(api.get("/v1/sites/manual/commands"))["commands"]
            assert (obeyed["reason"], overruled) == ("smoke", first)
            ok(api.delete(f"/v1{scope}/stop"))
            assert api.get(f"/v1{scope}/stop").status_code == 404
            expect("override", -4)
        ok(api.put("/v1/sites/manual/shadow"))
        expect("shadow", None)
        ok(api.delete("/v1/sites/manual/override"))
        ok(api.delete("/v1/sites/manual/shadow"))
        assert ok(api.get("/v1/commands")) == {"commands": []}
        ok(api.delete("/v1/sites/manual"))

    async with workbench(clock=time.time) as bench:
        with await asyncio.to_thread(platform.client, "operators") as api:
            await asyncio.to_thread(act_as_the_operator, api)


@pytest.fixture(scope="module")
def planned_only(api):
    add_site(api, "planned-only")
    yield
    ok(api.delete("/v1/sites/planned-only"))


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("/sites/planned-only/override", {"battery_kw": 1}, 422, "must expire"),
        ("/sites/planned-only/override", {"battery_kw": 6, "minutes": 1}, 422, "rated for 5 kW"),
        (
            "/sites/planned-only/override",
            {"battery_kw": 1, "until": "2020-01-01T00:00:00Z"},
            422,
            "within the next 24 hours",
        ),
        ("/sites/misspelt/stop", None, 404, "no site misspelt"),
        ("/groups/misspelt/stop", None, 404, "group misspelt"),
    ],
)
def test_a_command_that_could_not_work_is_refused(api, planned_only, path, body, status, cause):
    response = api.put(f"/v1{path}", json=body)
    assert response.status_code == status
    assert cause in response.json()["detail"]


def test_the_topic_driver_takes_reports_and_publishes_setpoints(platform, api):
    device = {"name": "topic", "stale_seconds": 600}
    add_site(api, "edge", device=device, grid={"import_limit_kw": 10})
    ok(api.put("/v1/sites/edge/override", json={"battery_kw": 5, "minutes": 30}))
    report = {"tenant": "acme", "site": "edge", "soc": 0.4, "battery_kw": 0, "grid_kw": 7}
    platform.produce("device-reports", report | {"time": to_text(time.time() - 700)})
    await_json(api, "/v1/sites/edge/telemetry", lambda seen: "since" in (seen["error"] or ""))
    platform.produce(
        "device-reports",
        report | {"time": to_text(time.time() + 3600), "soc": 0.9},
        report | {"time": to_text(time.time())},
    )
    seen = await_json(api, "/v1/sites/edge/telemetry", lambda seen: seen["online"])
    assert (seen["soc"], seen["setpoint_kw"]) == (0.4, 3)
    ok(api.delete("/v1/sites/edge/override"))
    ok(api.delete("/v1/sites/edge"))

    def once_released():
        sent = platform.records("setpoints", site="edge")
        return sent and sent[-1]["battery_kw"] is None and sent

    first, *_, last = eventually(once_released)
    assert (first["battery_kw"], first["fence"]) == (3, last["fence"])
    assert first["expires"] > first["time"]
    (letter,) = platform.records("dead-letters", source_topic=platform.topic("device-reports"))
    assert "in the future" in letter["reason"]
