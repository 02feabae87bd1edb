"""A site's controller and its alerts on a simulated device, on a clock that the test moves."""

import asyncio
import selectors
from types import SimpleNamespace
from unittest.mock import call, patch

from stowatt.base.timeline import to_datetime
from stowatt_devices.loop.controller import Controller
from stowatt_devices.loop.reporter import Reporter
from stowatt_edge.agent import Agent
from stowatt_edge.clock import Machine
from stowatt_edge.settings import EdgeSettings
from stowatt_edge.state import State
from stowatt_runtime.edge_protocol import Orders
from stowatt_runtime.events import Telemetry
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

    async def reschedule(self, **fields):
        self.controller.schedule = self.controller.schedule.model_copy(update=fields)

    def at(self, tenant, site, now):
        return list(commands_for(site, self.commands, now))

    def command(self, kind, **fields):
        time = to_datetime(self.bench.now)
        fields = {"scope": "site", "subject": "test"} | fields
        command = Command(tenant="acme", kind=kind, time=time, **fields)
        self.commands[command.name] = command

    async def step(self, second, seconds=5):
        self.second, self.bench.now = second, START + second
        await self._take_step(self.bench.now, seconds)
        self.ever_raised |= {code for code, message in self.alerts.items() if message}
        return self.seen

    async def _take_step(self, now, seconds):
        self.seen = await self.controller.step(now, seconds)
        events, alerts = self.reporter.report(self.controller, self.seen)
        self.reported = [one for one in events if isinstance(one, Telemetry)]
        for alert in alerts:
            self.alerts[alert.code] = alert.active and alert.message

    async def run(self, duration, seconds=5):
        """Returns the true grid flow after each step."""
        flows_kw = []
        for _ in range(round(duration / seconds)):
            await self.step(0 if self.second is None else self.second + seconds, seconds)
            flows_kw.append(self.plant.grid_kw)
        return flows_kw


class EdgeDesk(Desk):
    """The same through an edge agent, whose line is never opened. Each `drive` restarts it."""

    def __init__(self, bench, folder):
        super().__init__(bench)
        self._folder, self._agent, self._told = folder, None, {}

    async def drive(self, powers_kw, *, options=None, last=None, **fields):
        """What a worker has from `last`, the agent must find in its own folder."""
        await self.close()
        site = make_site(device=self.bench.choice | (options or {}), control="edge", **fields)
        schedule = schedule_of(START, powers_kw).model_dump(mode="json") if powers_kw else None
        self._site, self._state = site.model_dump(mode="json"), State(self._folder)
        settings = EdgeSettings(key="unused", allowed_devices="127.0.0.1")
        self._agent = Agent(settings, self._state, Machine.stepped(lambda: self.bench.now))
        self._agent.clock.hear(self.bench.now, 0)
        await self._tell(site=self._site, schedule=schedule)

    async def close(self, *, release=False):
        if release:
            await self._tell(site=self._site | {"device": None})
            await self._agent.step(self.bench.now, 5)
        if self._agent:
            await self._agent.close()
            self._state.close()
            self._agent = None

    async def reschedule(self, **fields):
        await super().reschedule(**fields)
        await self._tell(schedule=self.controller.schedule.model_dump(mode="json"))

    async def _tell(self, **parts):
        await self._agent.obey(Orders(time=self.bench.now, tenant="acme", **parts), is_first=False)

    async def _take_step(self, now, seconds):
        if self._told != self.commands:
            self._told = dict(self.commands)
            await self._tell(commands=[one.model_dump(mode="json") for one in self._told.values()])
        with patch.object(self._agent.line, "report_soon") as report_soon:
            await self._agent.step(now, seconds)
        # A routine report names a delay, and is left out: no surge may depend on one.
        self.reported = [self._agent._driving.last] if call() in report_soon.mock_calls else []
        driving, troubles = self._agent._driving, self._agent._troubles()
        self.controller, self.seen = driving.controller, driving.last
        self.alerts = {code: message or False for code, message in troubles.items()}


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
