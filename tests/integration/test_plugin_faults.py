"""Strategy plugins that misbehave, in a planner process on the wall clock."""

import asyncio
import time

import psutil

from stowatt.base.timeline import HOUR, to_datetime, to_text
from stowatt_runtime.events import Alert, ForecastIssued, SiteRecord
from stowatt_runtime.events.groups import GroupRecord
from stowatt_runtime.runtime import connect
from stowatt_runtime.store.groups import GroupBook
from tests.builders import make_prices, make_site
from tests.deployment import Deployment

PLUGIN = """
import os, pathlib, re
import numpy as np
from stowatt.strategies import Proposal, Strategy

class Faulty(Strategy):
    fault: str = ""

    def propose(self, problem):
        print("a plugin may print")
        with pathlib.Path(__file__).with_name("calls").open("a") as calls:
            calls.write(f"{problem.site.id} {os.getpid()}\\n")
        if self.fault == "raise":
            raise KeyError("no such tariff")
        if self.fault == "hang":
            re.match("(a+)+$", "a" * 99 + "b")  # In C, where no signal handler or thread gets in.
        if self.fault == "exit":
            os._exit(3)
        if self.fault == "overload":
            problem.limits.max_kw[:] = 99
            return Proposal(np.full(problem.timeline.count, 6.0))
        return Proposal(problem.fit(np.full(problem.timeline.count, 5.0)))
"""
CAUSES = {
    "raise": "KeyError('no such tariff')",
    "overload": "exceeds the battery's 5 kW",
    "exit": "its process ended with code 3",
}
LIMIT_SECONDS = 3


def install(folder):
    (folder / "faulty.py").write_text(PLUGIN)
    (info := folder / "faulty-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: faulty\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[stowatt.strategies]\nfaulty = faulty:Faulty\n")


async def until(probe):
    async with asyncio.timeout(120):
        while not (result := await probe()):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    return result


class Fleet:
    def __init__(self, runtime, folder):
        self.runtime, self.folder, self.start = runtime, folder, int(time.time() // HOUR) * HOUR

    async def save(self, name, strategy, **fields):
        site = make_site(id=name, strategy=strategy, battery={"capacity_kwh": 50}, **fields)
        previous = await self.runtime.store.sites.record(f"acme/{name}")
        await self.runtime.emit([SiteRecord.after(previous, "acme", site, to_datetime(self.start))])

    async def forecast(self, name, revision=1):
        load = {"start": to_datetime(self.start), "minutes": 60, "load_kw": [2] * 6}
        event = ForecastIssued(tenant="acme", site=name, revision=revision, source="posted", **load)
        await self.runtime.emit([event])

    async def schedule(self, name, condition=lambda schedule: True):
        async def probe():
            states = await self.runtime.store.sites.read([f"acme/{name}"], ["schedule"])
            schedule = states[f"acme/{name}"].schedule
            return schedule and condition(schedule) and schedule

        return await until(probe)

    async def trouble(self, name):
        documents = self.runtime.store.documents
        [alert] = await documents.get(Alert, "alerts:acme", [f"{name}/plan-failed"])
        return alert.message if alert and alert.active else None

    async def calls(self, name):
        """The process of each call for this site."""
        rows = map(str.split, (self.folder / "calls").read_text().splitlines())
        return [int(pid) for site, pid in rows if site == name]


async def test_a_faulty_plugin_costs_only_its_own_sites_their_new_plan(tmp_path, kafka, redis):
    install(tmp_path)
    with Deployment(tmp_path, kafka, redis) as deployment:
        deployment.environment |= {
            "PYTHONPATH": str(tmp_path),
            "STOWATT_PLUGIN_SECONDS": str(LIMIT_SECONDS),
        }
        deployment.start("planner")
        async with connect(deployment.settings) as runtime:
            fleet = Fleet(runtime, tmp_path)
            prices = make_prices([0.1, 0.1, 0.5, 0.1, 0.5, 0.1, 0.1], start=to_text(fleet.start))
            await runtime.store.prices.merge("acme", "spot", prices)
            sites = dict.fromkeys([*CAUSES, "hang", "sound"], "faulty") | {"plain": "optimal"}
            for name, strategy in sites.items():
                await fleet.save(name, strategy)
                await fleet.forecast(name)
            before = {name: await fleet.schedule(name) for name in sites}

            await a_hang_is_ended_and_holds_up_nobody(fleet)
            for fault in CAUSES:
                await fleet.save(fault, {"name": "faulty", "fault": fault})
            for fault, cause in CAUSES.items():
                assert cause in await until(lambda name=fault: fleet.trouble(name))
            for name in (*CAUSES, "hang"):
                assert await fleet.schedule(name) == before[name]
            await mending_the_settings_ends_the_rest(fleet)
            await a_group_overrules_one_plugin_and_allows_for_another(fleet)
    assert not deployment.records("dead-letters")


async def a_hang_is_ended_and_holds_up_nobody(fleet):
    await fleet.save("hang", {"name": "faulty", "fault": "hang"})

    async def hanging():
        return (await fleet.calls("hang"))[1:]

    [pid] = await until(hanging)
    await fleet.forecast("plain", revision=2)
    await fleet.schedule("plain", lambda one: one.basis["forecast-posted"] == 2)
    assert psutil.pid_exists(pid), "the other site had to wait for the hang"
    assert f"no answer in {LIMIT_SECONDS} s" in await until(lambda: fleet.trouble("hang"))
    assert not psutil.pid_exists(pid)

    for name in ("hang", "sound"):
        await fleet.forecast(name, revision=2)
    await fleet.schedule("sound", lambda one: one.basis["forecast-posted"] == 2)
    assert len(await fleet.calls("hang")) == 2


async def mending_the_settings_ends_the_rest(fleet):
    async def is_over():
        return await fleet.trouble("hang") is None

    await fleet.save("hang", "faulty")
    await until(is_over)


async def a_group_overrules_one_plugin_and_allows_for_another(fleet):
    """Each would charge at 5 kW on top of a load of 2 kW, and one of them fails to plan."""
    group = {"tenant": "acme", "group": "street", "time": to_datetime(fleet.start), "revision": 1}
    await fleet.runtime.emit(
        [GroupRecord(**group, settings={"id": "street", "import_limit_kw": 10})]
    )
    await fleet.save("raise", {"name": "faulty", "fault": "raise"}, group="street")
    await fleet.save("sound", "faulty", group="street")

    async def planned():
        plan = await GroupBook(fleet.runtime.store.documents, "acme/street").plan()
        return plan and plan.sites == ["raise", "sound"] and plan

    assert max((await until(planned)).grid_kw) <= 10.001
    assert (await fleet.schedule("sound")).battery_kw[0] <= 1.001
    assert CAUSES["raise"] in await fleet.trouble("raise")
