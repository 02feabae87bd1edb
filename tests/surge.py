"""How long a synthetic feeder passes its limit when one site's load leaps, on a simulated clock.

The control loops, their reports, the edge agents and the planner's sharing are the real ones, and
so are the Modbus sockets. A fixed delay stands in for Kafka, Redis and the gateway.
"""

from contextlib import AsyncExitStack
from types import SimpleNamespace

from stowatt.base.timeline import to_datetime
from stowatt.groups import Group
from stowatt_planner.groups.roster import Roster
from stowatt_planner.groups.sharing import share_limits
from stowatt_runtime.events.groups import GroupPlanned
from stowatt_runtime.settings import Settings
from tests.desk import START, Desk, EdgeDesk
from tests.integration.workbench import workbench

SITES, PLANNED_KW, LIMIT_KW = 3, 2.0, 9.0
BATTERY = {"capacity_kwh": 100}
"""Of 5 kW. A site that draws 12 kW more is 6 kW over its share, whatever its battery does."""
SURGE_KW = 12.0
SETTINGS = Settings.model_construct()


class Feeder:
    def __init__(self, desks, delay_seconds, dated):
        self.desks, self._delay = desks, delay_seconds
        self._group = Group(id="feeder", import_limit_kw=LIMIT_KW, dated=dated)
        self._heard, self._on_the_way, self.reports = {}, [], 0
        self._plan = GroupPlanned.model_construct(
            start=to_datetime(START),
            minutes=15,
            grid_kw=[SITES * PLANNED_KW] * 2,
            event_limit_kw=[None] * 2,
            passive_kw=[0] * 2,
        )

    async def begin(self, second):
        """The planner has a routine report from each site."""
        shares = {"import_share_kw": [LIMIT_KW / SITES] * 2, "export_share_kw": [None] * 2}
        for desk in self.desks:
            await desk.drive([0, 0], battery=BATTERY)
            self._heard[desk] = await desk.step(second)
            await desk.reschedule(group="feeder", **shares)

    async def run(self, first, end):
        """The true flow in each of these seconds."""
        flows_kw = []
        for second in range(first, end):
            await self._share(second)
            if second % SETTINGS.control_seconds == 0:
                for desk in self.desks:
                    # A meter that never flickers would be checked, by a small move of the battery.
                    desk.plant.extra_load_kw += 0.01 if second % 10 else -0.01
                    await desk.step(second)
                    self._on_the_way += [(second + self._delay, desk, one) for one in desk.reported]
            flows_kw.append(sum(desk.plant.grid_kw for desk in self.desks))
        return flows_kw

    async def _share(self, second):
        """The delay is the whole way round, from a report to the new shares at the sites."""
        if not self._on_the_way or self._on_the_way[0][0] > second:
            return
        while self._on_the_way and self._on_the_way[0][0] <= second:
            _, desk, self._heard[desk] = self._on_the_way.pop(0)
            self.reports += 1
        states = {
            f"site-{number}": SimpleNamespace(
                site=desk.controller.site,
                schedule=desk.controller.schedule,
                telemetry=self._heard.get(desk),
                revision=lambda _: 1,
            )
            for number, desk in enumerate(self.desks)
        }
        now = START + second
        roster = Roster("acme", self._group, 1, [], self._plan, states, {}, frozenset(), now)
        issued = share_limits(roster, self._plan, {}, SETTINGS).schedules
        for name, desk in zip(states, self.desks, strict=True):
            if name in issued:
                await desk.reschedule(live_share=issued[name].live_share)


async def surge(
    folder, control, at_second, *, kw=SURGE_KW, before_kw=0, seconds=45, delay_seconds=2, dated=()
):
    """The first site's extra load goes from `before_kw` to `kw`. Seconds count from then."""
    async with AsyncExitStack() as stack:
        desks = []
        for number in range(SITES):
            bench = await stack.enter_async_context(workbench(battery=BATTERY, now=START))
            desks.append(
                EdgeDesk(bench, folder / str(number)) if control == "edge" else Desk(bench)
            )
            stack.push_async_callback(desks[-1].close)
        feeder = Feeder(desks, delay_seconds, dated)
        desks[0].plant.extra_load_kw = before_kw
        await feeder.begin(at_second - 65)
        await feeder.run(at_second - 60, at_second + 1)  # It comes just after this second's step.
        desks[0].plant.extra_load_kw, feeder.reports = kw, 0
        first_kw = sum(desk.plant.grid_kw for desk in desks)
        flows_kw = [first_kw, *await feeder.run(at_second + 1, at_second + seconds)]
        live = desks[0].controller.schedule.live_share
    over = [second for second, flow_kw in enumerate(flows_kw) if flow_kw > LIMIT_KW + 0.1]
    return SimpleNamespace(
        seconds_over=over, reports=feeder.reports, shared_until=live and live.until.timestamp()
    )
