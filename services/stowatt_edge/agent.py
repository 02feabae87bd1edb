"""Wire the agent, and step its control loop."""

import asyncio
import random
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from http import HTTPStatus
from pathlib import Path

from stowatt.base.errors import StowattError
from stowatt.base.version import installed_version
from stowatt_edge.clock import ClockMark, Machine, SiteClock
from stowatt_edge.dial import Dialler
from stowatt_edge.driving import Driving
from stowatt_edge.line import Line
from stowatt_edge.orders import StandingOrders
from stowatt_edge.outbox import Outbox, Troubles
from stowatt_edge.recorder import Recorder, Worth
from stowatt_edge.settings import EdgeSettings
from stowatt_edge.state import State
from stowatt_runtime.edge_protocol import Hello, Orders, RefusedError, Status
from stowatt_runtime.events import Telemetry

SPREAD_SHARE = 0.02
"""Of the time between reports. A routine one waits up to this, or a fleet's would all collide."""
_LOOK_SECONDS = 0.02


class Agent:
    def __init__(self, settings: EdgeSettings, state: State, machine: Machine) -> None:
        self._settings, self._state = settings, state
        self.clock = clock = SiteClock(machine, state.get("clock", ClockMark))
        self._orders = StandingOrders(state, clock)
        last = state.get("telemetry", Telemetry)
        self._driving = Driving(self._orders, settings.allowed_devices, last)
        self._recorder = Recorder(state, clock)
        self._outbox = Outbox(state, clock, self._troubles)
        self.line = Line(Dialler(settings, clock.now, machine.wall), self, self._outbox, clock)
        self._has_new_orders = asyncio.Event()
        self._jumps_seen = 0

    @property
    def status(self) -> Status:
        return self._driving.status

    def hello(self) -> Hello:
        me = self._orders.identity
        site = f"{me.tenant}/{me.site}" if me.site else None
        return Hello(
            version=installed_version(), instance=me.instance, site=site, status=self.status
        )

    async def obey(self, orders: Orders, *, is_first: bool) -> None:
        self._orders.take(orders)
        if is_first or orders.commands is not None:
            self._recorder.expect_change()
        if is_first or orders.site or orders.commands is not None:
            self._has_new_orders.set()  # These take effect at once, and a schedule at its step.
        await self._save()

    async def accept(self, refusal: RefusedError) -> None:
        if refusal.is_about_key and self._orders.identity.site is None:
            # It has never had a site, so there is nothing to keep safe by running on.
            raise StowattError(f"the gateway refuses STOWATT_KEY: {refusal}")
        if refusal.is_about_key:
            self._orders.note_key_refused()
        elif refusal.status in (HTTPStatus.CONFLICT, HTTPStatus.GONE):
            self._orders.forget(is_deleted=refusal.status == HTTPStatus.GONE)
        if refusal.status == HTTPStatus.GONE:
            self._state.drop_unsent()
        self._has_new_orders.set()
        await self._save()

    async def control_forever(self) -> None:
        now, task = self.clock.now(), asyncio.current_task()
        while not (task and task.cancelling()):  # A driver's time-out can swallow a cancellation.
            seconds = self._settings.control_seconds or self._orders.identity.pace.control_seconds
            self._has_new_orders.clear()
            await self.step(now, seconds)
            began, jumps = self.clock.now(), self.clock.jumps
            now = (max(began, now if now - began < seconds else began) // seconds + 1) * seconds
            with suppress(TimeoutError):
                async with asyncio.timeout(now - began):
                    await self._has_new_orders.wait()
            self.clock.watch_wall()
            if self._has_new_orders.is_set() or jumps != self.clock.jumps:
                now = self.clock.now()

    async def step(self, now: float, seconds: float) -> None:
        """One control step, for the `seconds` from `now`."""
        if self._jumps_seen != self.clock.jumps:
            self._jumps_seen = self.clock.jumps
            await self._driving.begin_anew(now)
            self._recorder.note_time_jump()
        seen, pace = await self._driving.step(now, seconds), self._orders.identity.pace
        worth = Worth.NOTHING
        # A step during which the time was corrected cannot be dated.
        if seen and self._driving.controller and self._jumps_seen == self.clock.jumps:
            worth = self._recorder.take(self._driving.controller, seen, seconds, pace)
        if worth:
            await self._save()
        self.line.tell_status()
        if worth == Worth.HASTE or (self.line.is_open and self._outbox.has_untold_troubles):
            self.line.report_soon()
        elif worth == Worth.REPORTING:
            self.line.report_soon(random.uniform(0, SPREAD_SHARE * pace.report_seconds))

    async def catch_up(self, *, wants_orders: bool = True) -> None:
        """For whoever steps the clock: return once the gateway and the agent have all the news."""
        while not await self.line.report(wants_orders=wants_orders):
            self.line.redial()
            await asyncio.sleep(_LOOK_SECONDS)

    async def close(self) -> None:
        """The setpoint stays for a restart, unless the device would keep it for ever."""
        controller = self._driving.controller
        await self._driving.close(
            self.clock.now(), release=bool(controller and controller.would_run_on)
        )
        await self._save()

    async def _save(self) -> None:
        self._state.put("clock", self.clock.mark())
        self._state.put("telemetry", self._driving.last)
        await self._state.save()

    def _troubles(self) -> Troubles:
        own = {"agent-storage": self._state.trouble, "agent-outdated": self._orders.trouble}
        device = self._recorder.troubles
        over = dict.fromkeys(["agent-offline", *device])
        return over | own | (device if self._driving.controller else {})


@asynccontextmanager
async def running_agent(
    settings: EdgeSettings, folder: Path, machine: Machine
) -> AsyncIterator[Agent]:
    """An agent that keeps its line open through the block. The caller steps its control loop."""
    with closing(State(folder)) as state:
        agent = Agent(settings, state, machine)
        try:
            async with asyncio.TaskGroup() as tasks:
                line = tasks.create_task(agent.line.run())
                yield agent
                line.cancel()
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        finally:
            await agent.close()
