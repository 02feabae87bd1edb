"""A site's controller and its alerts on a simulated device, on a clock that the test moves."""

import asyncio
import selectors
from types import SimpleNamespace

from stowatt.base.timeline import to_datetime
from stowatt_devices.loop.controller import Controller
from stowatt_devices.loop.reporter import Reporter
from stowatt_runtime.events.commands import Command, commands_for
from tests.builders import MONDAY, at, make_site
from tests.integration.workbench import schedule_of

START = at(MONDAY)
LINK = SimpleNamespace(tenant="acme", site_id="test", fence=lambda: 1)


class Desk:
    def __init__(self, bench):
        self.bench, self.plant, self.commands, self.alerts = bench, bench.plant, {}, {}
        self.controller, self.second, self.ever_raised = None, None, set()

    async def drive(self, powers_kw, *, options=None, last=None, **fields):
        await self.close()
        site = make_site(device=self.bench.choice | (options or {}), **fields)
        schedule = schedule_of(START, powers_kw) if powers_kw else None
        self.controller, self.reporter = Controller(LINK, self, site, schedule, last), Reporter(30)

    async def close(self, *, release=False):
        if self.controller:
            await self.controller.close(self.bench.now, release=release)

    def at(self, tenant, site, now):
        return list(commands_for(site, self.commands, now))

    def command(self, kind, **fields):
        time = to_datetime(self.bench.now)
        fields = {"scope": "site", "subject": "test"} | fields
        command = Command(tenant="acme", kind=kind, time=time, **fields)
        self.commands[command.name] = command

    async def step(self, second, seconds=5):
        self.second, self.bench.now = second, START + second
        self.seen = await self.take_step(self.bench.now, seconds)
        for alert in self.reporter.report(self.controller, self.seen)[1]:
            self.alerts[alert.code] = alert.active and alert.message
            if alert.active:
                self.ever_raised.add(alert.code)
        return self.seen

    async def take_step(self, now, seconds):
        return await self.controller.step(now, seconds)

    async def run(self, duration, seconds=5):
        """Returns the true grid flow after each step."""
        flows_kw = []
        for _ in range(round(duration / seconds)):
            await self.step(0 if self.second is None else self.second + seconds, seconds)
            flows_kw.append(self.plant.grid_kw)
        return flows_kw


class HastyLoop(asyncio.SelectorEventLoop):
    """Its sockets are real, but its clock skips each wait in which none of them has news."""

    def __init__(self):
        self.seconds = 0.0
        loop = self

        class Selector(selectors.DefaultSelector):
            def select(self, timeout=None):
                events = super().select(timeout and min(timeout, 0.002))
                if timeout and not events:
                    loop.seconds += timeout
                return events

        super().__init__(Selector())

    def time(self):
        return self.seconds


def run_hastily(coroutine):
    with asyncio.Runner(loop_factory=HastyLoop) as runner:
        return runner.run(coroutine)
