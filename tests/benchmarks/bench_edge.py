"""A fleet stop of 5,000 agents on one gateway, and what one real agent uses.

The 5,000 are stand-ins that share the machine with the gateway. The real agent is `stowatt edge`
on a simulated device, through TLS. Its traffic is the TLS bytes that it sent in the time watched,
and 52 for the TCP and IP headers of each segment and acknowledgement, scaled to 30 days.
"""

import asyncio
import resource
import ssl
import time
from contextlib import AsyncExitStack

import psutil
import trustme

from stowatt.base.timeline import DAY, to_datetime
from stowatt_runtime.access.keys import create_key
from stowatt_runtime.events import SiteRecord
from stowatt_runtime.local.process import Process
from stowatt_runtime.runtime import connect
from tests.benchmarks.harness import Figure
from tests.benchmarks.light_agents import LightAgent
from tests.benchmarks.stack import servers
from tests.builders import make_site
from tests.deployment import STOWATT, Deployment, clean_environment
from tests.integration.workbench import schedule_of, workbench
from tests.relay import relay_to

STOPS = 3
SETTLING_SECONDS = 45
"""After connecting, an agent reports eagerly for a while."""
_HEADER_BYTES = 52


def run(agents=5000, watch_seconds=300):
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 16384), most_files))
    with servers() as where, Deployment(*where) as deployment:
        deployment.start("gateway")
        with deployment.client("bench") as api:
            yield from asyncio.run(_fleet(deployment, api, agents))
        with deployment.client("acme") as api:
            yield from asyncio.run(_real_agents(deployment, api, watch_seconds))


async def _fleet(deployment, api, count):
    gateway = psutil.Process(deployment.processes["gateway"].pid)
    device = {"name": "sunspec", "host": "192.168.1.20"}
    sites = [make_site(id=f"site-{n}", control="edge", device=device) for n in range(count)]
    agents, before = [], gateway.memory_info().rss

    async def counts():
        return (await asyncio.to_thread(api.get, "/v1/agents?limit=1")).raise_for_status().json()

    def cpu_ms_each():
        return 1000 * sum(gateway.cpu_times()[:2]) / count

    async def time_stop():
        sent = time.perf_counter()
        (await asyncio.to_thread(api.put, "/v1/stop")).raise_for_status()
        await _until(lambda: all(one.stops for one in agents))
        while (await counts())["stops_confirmed"] < count:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        seconds = time.perf_counter() - sent
        (await asyncio.to_thread(api.delete, "/v1/stop")).raise_for_status()
        await _until(lambda: all(one.is_idle and not one.stops for one in agents))
        return seconds

    async with connect(deployment.settings) as runtime:
        for some in (sites[first : first + 100] for first in range(0, count, 100)):
            now = to_datetime(time.time())
            await runtime.emit(SiteRecord.after(None, "bench", site, now) for site in some)
            keys = (create_key(runtime, "bench", "edge", site=site.id) for site in some)
            agents += [LightAgent(deployment.url, key) for key in await asyncio.gather(*keys)]
    began, cpu_ms = time.perf_counter(), cpu_ms_each()
    for first in range(0, count, 250):
        await asyncio.gather(*(one.open() for one in agents[first : first + 250]))
    joining, joining_ms = time.perf_counter() - began, cpu_ms_each() - cpu_ms
    listening = [asyncio.create_task(one.listen()) for one in agents]
    async with asyncio.timeout(600):
        slowest = max([await time_stop() for _ in range(STOPS)])
        cpu_ms, look = cpu_ms_each(), {"time": time.time(), "soc": 0.5, "battery_kw": 1}
        reading = {"time": time.time(), "import_kwh": 1000, "export_kwh": 0}
        receipts = await asyncio.gather(*(one.report([look], [reading]) for one in agents))
        assert all(one["is_taken"] and not one["rejected"] for one in receipts)
        report_ms = cpu_ms_each() - cpu_ms
    connected = count - (await counts())["offline"]
    each_kb = (gateway.memory_info().rss - before) / count / 1e3
    await asyncio.gather(*(one.close() for one in agents))
    await asyncio.gather(*listening)
    return [
        Figure("Agents connected to one gateway", connected, "", at_least=5000),
        Figure("Connecting all of them", joining, "s"),
        Figure("The gateway's CPU for a connection", joining_ms, "ms"),
        Figure("For a routine report", report_ms, "ms"),
        Figure("The gateway's memory for each", each_kb, "kB"),
        Figure("Fleet stop, API call to the API showing all confirmed", slowest, "s", at_most=5),
    ]


async def _real_agents(deployment, api, seconds):
    """One reports at the routine pace, and one is near its share of a group's limit throughout."""
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(ca_file := deployment.folder / "ca.pem")
    async with AsyncExitStack() as stack:
        runtime = await stack.enter_async_context(connect(deployment.settings))
        proxy = await stack.enter_async_context(relay_to(deployment.settings.port, tls))

        async def start(name, share_kw):
            bench = await stack.enter_async_context(workbench(clock=time.time))
            line = await stack.enter_async_context(relay_to(proxy.port))
            fields = {"control": "edge", "group": name, "meter": {"source": "device"}}
            site = make_site(id=name, device=bench.choice, **fields)
            schedule = schedule_of(time.time() // 900 * 900, [1] * 144, site=name)
            shares = {"group": name, "import_share_kw": [share_kw] * 144}
            await runtime.emit([SiteRecord.after(None, "acme", site, to_datetime(time.time()))])
            await runtime.emit([schedule.model_copy(update=shares)])
            environment = clean_environment(
                url=f"https://127.0.0.1:{line.port}",
                key=await create_key(runtime, "acme", "edge", site=name),
                ca_file=ca_file,
                allowed_devices="127.0.0.1",
            )
            command = [*STOWATT, "edge", "--state", deployment.folder / name]
            process = Process(command, deployment.folder / f"{name}.log", None, environment)
            stack.enter_context(process)
            await _until(lambda: bench.plant.setpoint_kw)
            return bench.plant, line, psutil.Process(process.pid)

        (plant, line, agent), (_, busy_line, _) = await start("far", 20), await start("near", 3.2)
        await asyncio.sleep(SETTLING_SECONDS)

        def used():
            wire = (one.sent + _HEADER_BYTES * one.segments for one in (line, busy_line))
            return sum(agent.cpu_times()[:2]), *wire

        before = used()
        await asyncio.sleep(seconds)
        cpu, sent, busy = ((now - then) / seconds for now, then in zip(used(), before, strict=True))
        began = time.perf_counter()
        (await asyncio.to_thread(api.put, "/v1/stop")).raise_for_status()
        await _until(lambda: plant.setpoint_kw == 0)
        stop_seconds, memory = time.perf_counter() - began, agent.memory_info().rss
    return [
        Figure("The agent's memory", memory / 1e6, "MB", at_most=100),
        Figure("Its use of one core", 100 * cpu, "%", at_most=2),
        Figure("What it sends in 30 days", sent * 30 * DAY / 1e6, "MB", at_most=100),
        Figure("If always near its group's limit", busy * 30 * DAY / 1e6, "MB", at_most=100),
        Figure("A stop, API call to its device", stop_seconds, "s", at_most=2),
    ]


async def _until(condition):
    async with asyncio.timeout(180):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)
