"""The whole platform and five synthetic sites in this process, late on the last day of a month."""

import asyncio
from contextlib import ExitStack, contextmanager

from stowatt.base.timeline import to_text
from stowatt_cli.platform import build_services, running
from stowatt_simulator.app import INTERVAL_SECONDS, TENANT, synthetic_world
from stowatt_simulator.stepper import Stepper
from tests.builders import at, site_fields
from tests.integration.calls import ok
from tests.integration.gateway import lone_gateway
from tests.integration.sign_on import identity_provider

OPENING = at("2026-06-30T23:00:00+02:00")
SHOP, FEEDER = "synthetic-shop-5", "synthetic-feeder-north"


class ControlRoom:
    """Its clock moves only when a test moves it."""

    def __init__(self, gateway, provider, stepper):
        self.gateway, self.provider, self._stepper = gateway, provider, stepper
        self.url, self.api, self.now = gateway.deployment.url, gateway.client(TENANT), OPENING

    def pass_intervals(self, count):
        for _ in range(count):
            self.now += INTERVAL_SECONDS - self.now % INTERVAL_SECONDS
            self.gateway.call(self._stepper.begin_interval, self.now, INTERVAL_SECONDS)

    def control_step(self):
        self.now += 5
        self.gateway.call(self._stepper.control, self.now, 5)

    def furnish(self):
        """The shop gets a name. A sixth site has a tariff in dollars on a market in euros."""
        self.gateway.call(self._stepper.settle)
        self.gateway.call(self._stepper.begin_interval, self.now, INTERVAL_SECONDS)
        labels = {"name": "Corner shop", "customer_reference": "CR-2041", "tags": ["retail"]}
        ok(self.api.patch(f"/v1/sites/{SHOP}", json=labels))
        tariff = {"currency": "USD", "import_price": {"market": "synthetic"}}
        depot = site_fields(id="the-depot", timezone="Europe/Berlin", tariff=tariff)
        ok(self.api.post("/v1/sites", json=depot))
        forecast = {"start": to_text(self.now), "minutes": 60, "load_kw": [4] * 48}
        ok(self.api.put("/v1/sites/the-depot/forecast", json=forecast))
        reading = {"tenant": TENANT, "site": SHOP, "time": to_text(self.now), "power_kw": "much"}
        self.gateway.deployment.produce("meter-readings", reading, key=f"{TENANT}/{SHOP}".encode())


@contextmanager
def control_room(folder, kafka, redis):
    settings = {"clock": "stepped", "simulator_sites": 5, "history_seconds": 1}
    settings["allowed_devices"] = "127.0.0.1"
    with ExitStack() as stack:
        provider = stack.enter_context(identity_provider(folder, TENANT))
        gateway = stack.enter_context(
            lone_gateway(folder, kafka, redis, **settings, **provider.settings)
        )
        runtime = gateway.runtime
        gateway.call(runtime.clock.set, OPENING)
        services = build_services(
            runtime, ["prices", "metering", "planner", "dispatch", "accounting"]
        )

        async def serve(steppers):
            async with synthetic_world(runtime, OPENING) as world, running(runtime, services, None):
                steppers.set_result(Stepper(world, services))
                await asyncio.Event().wait()

        async def begin():
            steppers = asyncio.get_running_loop().create_future()
            task = asyncio.create_task(serve(steppers))
            await asyncio.wait([task, steppers], return_when=asyncio.FIRST_COMPLETED)
            return task, task.result() if task.done() else steppers.result()

        async def end():
            task.cancel()
            await asyncio.wait([task])
            assert task.cancelled(), task.exception()

        task, stepper = gateway.call(begin)
        stack.callback(gateway.call, end)
        room = ControlRoom(gateway, provider, stepper)
        room.furnish()
        yield room
