"""A service that fails, or has much to do, holds up no other and shows in readiness."""

import asyncio

import httpx

from stowatt_cli import platform
from stowatt_gateway import app as gateway_app
from stowatt_gateway.app import listen
from stowatt_runtime.events import Replan, Restate
from stowatt_runtime.kafka.delivery import Delivery
from stowatt_runtime.observability.health import Health
from stowatt_runtime.runtime import SITES_PER_BATCH, connect
from stowatt_runtime.service import Service
from tests.deployment import Deployment, eventually


async def test_a_failed_service_restarts_alone(tmp_path, kafka, redis, monkeypatch):
    deployment, fault = Deployment(tmp_path, kafka, redis), asyncio.Event()
    steady_took, failing_took, starts = asyncio.Queue(), asyncio.Queue(), []

    async def fail():
        starts.append("failing")
        await fault.wait()
        raise ZeroDivisionError("a bug")

    async def stay():
        starts.append("steady")

    steady = Service("steady", {Replan: steady_took.put}, stay)
    failing = Service("failing", {Restate: failing_took.put}, fail)
    monkeypatch.setattr(platform, "build_services", lambda *_: [failing])
    gateway = listen("127.0.0.1", deployment.settings.port)

    async with asyncio.timeout(120), connect(deployment.settings) as runtime:
        health = Health(runtime)
        async with (
            platform.running(runtime, [steady, failing], gateway, health, restart=True),
            httpx.AsyncClient(base_url=deployment.url, trust_env=False, timeout=60) as api,
        ):
            await asyncio.to_thread(eventually, lambda: not health.troubles())
            fault.set()
            told = "failing has failed, and will be restarted (ZeroDivisionError)"
            await asyncio.to_thread(eventually, lambda: told in health.troubles())
            await runtime.emit([Replan(tenant="acme", sites=["office"])])
            await runtime.emit([Restate(tenant="acme", sites=["shop"], since="2025-01-01T00:00Z")])
            assert (await steady_took.get())[0].sites == ["office"]
            assert (await api.get("/v1/sites")).status_code == 401
            await asyncio.to_thread(eventually, lambda: starts.count("failing") > 1)

            fault.clear()
            assert (await failing_took.get())[0].sites == ["shop"]
            await asyncio.to_thread(eventually, lambda: not health.troubles())
    assert starts.count("steady") == 1


async def test_a_consumer_and_the_gateway_come_back(tmp_path, kafka, redis, monkeypatch):
    deployment, took = Deployment(tmp_path, kafka, redis), asyncio.Queue()

    def fail_once(owner, name):
        sound = getattr(owner, name)

        def fail(*_):
            setattr(owner, name, sound)
            raise ZeroDivisionError("a bug")

        monkeypatch.setattr(owner, name, fail)

    fail_once(Delivery, "deliver")
    fail_once(gateway_app, "build")
    service = Service("crashing", {Replan: took.put})
    monkeypatch.setattr(platform, "build_services", lambda *_: [service])
    gateway = listen("127.0.0.1", deployment.settings.port)
    async with (
        asyncio.timeout(120),
        connect(deployment.settings) as runtime,
        platform.running(runtime, [service], gateway, restart=True),
        httpx.AsyncClient(base_url=deployment.url, trust_env=False, timeout=60) as api,
    ):
        await runtime.emit([Replan(tenant="acme", sites=["office"])])
        assert (await api.get("/v1/sites")).status_code == 401
        assert (await took.get())[0].sites == ["office"]


async def test_a_fleet_s_replans_come_in_bounded_batches(tmp_path, kafka, redis):
    deployment, batches = Deployment(tmp_path, kafka, redis), asyncio.Queue()
    waiting = {f"site{number}" for number in range(10_000)}
    async with asyncio.timeout(120), connect(deployment.settings) as runtime:
        await runtime.fan_out(Replan, "acme", waiting)
        async with platform.running(runtime, [Service("planning", {Replan: batches.put})], None):
            while waiting:
                sites = [site for replan in await batches.get() for site in replan.sites]
                assert len(sites) < 2 * SITES_PER_BATCH
                waiting.difference_update(sites)
