"""A tenant that follows one program through the API, whose polls the test makes by hand."""

from contextlib import asynccontextmanager

import httpx

from stowatt.base.timeline import DAY, HOUR, to_text
from stowatt_prices.openadr.poll import ProgramPollers
from stowatt_runtime.access.keys import create_key
from tests.builders import at
from tests.integration.calls import ok
from tests.openadr_events import NOON

PROGRAM, GROUP = "/v1/openadr/programs/utility", "/v1/groups/feeder"


class Rig:
    def __init__(self, runtime, api, tenant, vtn):
        self.runtime, self.api, self.tenant, self.vtn = runtime, api, tenant, vtn
        self.pollers = ProgramPollers(runtime)

    async def settle(self):
        """Wait for the services, if any run."""

    async def call(self, method, path, body=None):
        answer = ok(await self.api.request(method, path, json=body))
        await self.settle()
        return answer

    def setting(self, **changes):
        server = {"url": self.vtn.url, "program_id": self.vtn.program_id, **self.vtn.login}
        terms = {"group": "feeder", "market": "spot", "currency": "EUR"}
        return server | terms | {"simple_levels_kw": [5, 10, 15]} | changes

    async def set_up(self, **changes):
        return await self.call("PUT", PROGRAM, self.setting(**changes))

    async def poll(self, minutes=None):
        """At so many minutes after noon, or else at the present time."""
        if minutes is not None:
            await self.runtime.clock.set(NOON + 60 * minutes)
        await self.pollers.look(f"{self.tenant}/utility")
        await self.settle()

    async def status(self):
        return (await self.call("GET", PROGRAM))["status"]

    async def outcomes(self):
        return {one["id"]: one for one in (await self.call("GET", f"{PROGRAM}/events"))["events"]}

    async def alerts(self):
        alerts = (await self.call("GET", "/v1/alerts"))["alerts"]
        return [one["message"] for one in alerts if one["code"] == "openadr-failed"]

    async def prices(self):
        span = f"from={to_text(NOON)}&to={to_text(NOON + DAY)}"
        intervals = (await self.call("GET", f"/v1/prices/spot?{span}"))["intervals"]
        return {_hours(one["start"]): one["price_per_kwh"] for one in intervals}

    async def limits(self, group=GROUP):
        return [one["import_limit_kw"] for one in (await self.call("GET", group))["dated"]]

    async def group_events(self):
        """The hours after noon and the kW of those that are not cancelled."""
        events = (await self.call("GET", f"{GROUP}/events"))["events"]
        standing = (one for one in events if one["status"] != "cancelled")
        return [(_hours(e["start"]), _hours(e["end"]), e["reduction_kw"]) for e in standing]


def _hours(text):
    return (at(text) - NOON) / HOUR


@asynccontextmanager
async def rig_for(runtime, gateway, tenant, vtn):
    headers = {"Authorization": f"Bearer {await create_key(runtime, tenant)}"}
    transport = httpx.ASGITransport(gateway)
    async with httpx.AsyncClient(
        transport=transport, base_url="http://test", headers=headers
    ) as api:
        rig = Rig(runtime, api, tenant, vtn)
        await rig.call("POST", "/v1/groups", {"id": "feeder"})
        try:
            yield rig
        finally:
            await rig.pollers.connections.aclose()
