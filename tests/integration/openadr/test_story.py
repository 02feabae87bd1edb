import asyncio

from stowatt_cli.platform import build_services, running
from stowatt_gateway.app import build as build_gateway
from stowatt_runtime.runtime import connect
from tests.deployment import Deployment
from tests.integration.openadr.rig import PROGRAM, rig_for
from tests.integration.openadr.story import run_story
from tests.openadr_events import make_event


async def test_events_are_followed_and_reported(tmp_path, kafka, redis, vtn):
    settings = {"clock": "stepped", "telemetry_seconds": 300, "allowed_openadr": "127.0.0.1"}
    deployment = Deployment(tmp_path, kafka, redis, **settings)
    await run_story(deployment.settings, vtn)
    assert not deployment.records("dead-letters")


async def test_the_prices_service_polls_by_itself(tmp_path, kafka, redis, vtn):
    deployment = Deployment(tmp_path, kafka, redis, allowed_openadr="127.0.0.1")
    vtn.publish(make_event("cap", "IMPORT_CAPACITY_LIMIT", [40], 0, "P9999Y"))
    async with (
        connect(deployment.settings) as runtime,
        running(runtime, build_services(runtime, ["prices"]), None),
        rig_for(runtime, build_gateway(runtime), "acme", vtn) as rig,
        asyncio.timeout(180),
    ):
        for change, limits in ((rig.set_up, [40]), (lambda: rig.call("DELETE", PROGRAM), [])):
            await change()
            while await rig.limits() != limits:  # noqa: ASYNC110
                await asyncio.sleep(0.05)
