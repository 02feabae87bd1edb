"""Health, metrics, traces and a clean stop, on real servers."""

import asyncio
import logging
from contextlib import asynccontextmanager, closing

import httpx
from kafka import KafkaConsumer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from stowatt.base.timeline import HOUR, to_text
from stowatt_cli.platform import running
from stowatt_runtime.errors import UnavailableError
from stowatt_runtime.events import Replan, Restate
from stowatt_runtime.kafka import worker
from stowatt_runtime.local.embedded import valkey
from stowatt_runtime.observability import health, tracing
from stowatt_runtime.observability.operations_port import operations_port
from stowatt_runtime.runtime import connect
from stowatt_runtime.service import Service
from tests.deployment import Deployment, eventually
from tests.integration.calls import (
    add_site,
    await_json,
    days_ago,
    mean_readings,
    post_prices,
    post_readings,
)

NEW_YEAR = "2026-01-01T00:00:00Z"


async def until(probe):
    return await asyncio.to_thread(eventually, probe)


@asynccontextmanager
async def serving(runtime, *services):
    """Run services in this process, and yield a client of their operations port."""
    state = health.Health(runtime)
    with (
        operations_port(runtime.settings, 0, state) as url,
        httpx.Client(base_url=url, trust_env=False, timeout=60) as port,
    ):
        assert (await asyncio.to_thread(port.get, "/readyz")).status_code == 503
        async with running(runtime, services, None, state):
            await until(lambda: port.get("/readyz").is_success)
            yield port


def sample(response, name, **labels):
    return sum(
        one.value
        for family in text_string_to_metric_families(response.text)
        for one in family.samples
        if one.name == name and labels.items() <= one.labels.items()
    )


async def test_a_stop_during_an_outage_leaves_the_batch_uncommitted(tmp_path, kafka, redis):
    deployment, entered = Deployment(tmp_path, kafka, redis, partitions=1), asyncio.Event()

    async def handle(_):
        entered.set()
        raise UnavailableError("away")

    service = Service("held-up", {Replan: handle})
    async with (
        asyncio.timeout(90),
        connect(deployment.settings) as runtime,
        running(runtime, [service], None),
    ):
        await runtime.emit([Replan(tenant="acme", sites=["office"])])
        await entered.wait()
    assert committed(deployment, worker.group_name(runtime, service)) is None


def committed(deployment, group):
    options = {"group_id": group, "enable_auto_commit": False}
    with closing(KafkaConsumer(bootstrap_servers=deployment.settings.servers, **options)) as reader:
        return reader.committed(TopicPartition(deployment.topic("replans"), 0))


def test_a_request_s_id_follows_its_events_through_the_services(platform, api):
    platform.await_ready()
    add_site(api, "followed")
    post_prices(api, "followed", days_ago(1), [0.1, 0.3] * 36)
    post_readings(api, "followed", mean_readings(days_ago(1), [50] * 96))
    await_json(api, "/v1/sites/followed/schedule")
    intervals = [
        {"start": to_text(days_ago(0) + hour * HOUR), "minutes": 60, "price_per_kwh": hour % 5}
        for hour in range(48)
    ]
    answer = api.post("/v1/prices/followed", json={"currency": "EUR", "intervals": intervals})
    trace_id = answer.headers["X-Request-Id"]

    def messages(service):
        return [line["message"] for line in platform.log_lines(service, trace_id=trace_id)]

    assert messages("gateway")[0].startswith("POST /v1/prices/followed answered 2")
    eventually(lambda: "prices handled 1 of price-uploads" in messages("prices"))
    eventually(lambda: "planner handled 1 of prices" in messages("planner"))
    eventually(lambda: "planner handled 1 of replans" in messages("planner"))
    eventually(lambda: "dispatch handled 1 of schedules" in messages("dispatch"))
    requests = "stowatt_http_request_seconds_count"
    assert sample(platform.operations("gateway", "/metrics"), requests, status="2xx") >= 2


async def test_a_worker_s_life(tmp_path, kafka, monkeypatch, caplog):
    """One test, because joining a group is what takes the time."""
    monkeypatch.setattr(health, "CHECK_SECONDS", 0.1)
    caplog.set_level(logging.INFO, "stowatt_runtime.observability.outages")
    handled, entered, gate = [], asyncio.Event(), asyncio.Event()

    async def handle(replans):
        entered.set()
        await gate.wait()
        if any(one.sites == ["poison"] for one in replans):
            raise ZeroDivisionError
        await runtime.emit(
            Restate(tenant="acme", sites=one.sites, since=NEW_YEAR) for one in replans
        )
        handled.append([one.sites[0] for one in replans])

    async def send(*sites):
        traces = {f"acme/{site}": tracing.trace_of_request(None) for site in sites}
        with tracing.caused_by(traces):
            await runtime.emit(Replan(tenant="acme", sites=[site]) for site in sites)
        return traces

    def metric(name):
        return sample(port.get("/metrics"), name, service="relay")

    relay = Service("relay", {Replan: handle})
    with valkey(tmp_path, durable=True) as redis:
        deployment = Deployment(tmp_path, kafka, f"redis://127.0.0.1:{redis.port}", partitions=1)
        # Two workers share one partition, so one of them is ready with none.
        async with connect(deployment.settings) as runtime, serving(runtime, relay, relay) as port:
            # A handler that hangs: the lag shows, and the worker is alive but not ready.
            traces = await send("first")
            await entered.wait()
            traces |= await send("a", "b", "c", "poison")
            await until(lambda: metric("stowatt_consumer_lag_records") == 5)
            with monkeypatch.context() as patch:
                patch.setattr(worker, "STUCK_SECONDS", 0)
                assert "relay has been at one batch" in port.get("/readyz").json()["detail"]
                assert sample(port.get("/metrics"), "stowatt_ready") == 0
                assert port.get("/healthz").is_success
            gate.set()
            await until(lambda: metric("stowatt_consumer_lag_records") == 0)
            assert metric("stowatt_records_total") == 5
            assert metric("stowatt_dead_letters_total") == 1
            assert sample(port.get("/metrics"), "stowatt_ready") == 1

            # Redis goes away: many retries, one line.
            retries = "stowatt_outage_retries_total"
            before = sample(port.get("/metrics"), retries)
            redis.stop()
            traces |= await send_without_store(runtime, deployment, "during")
            await until(lambda: sample(port.get("/metrics"), retries) > before + 5)
            assert "Redis is unavailable" in port.get("/readyz").json()["detail"]
            assert port.get("/healthz").is_success
            redis.start()
            await until(lambda: port.get("/readyz").is_success and ["during"] in handled)
            told = [one.levelname for one in caplog.records if one.name.endswith("outages")]
            assert told == ["WARNING", "INFO"]

            # The stop comes in the middle of a batch.
            gate.clear()
            entered.clear()
            traces |= await send("last")
            await entered.wait()
            asyncio.get_running_loop().call_later(1.5, gate.set)

    assert handled[-1] == ["last"]
    assert committed(deployment, worker.group_name(runtime, relay)) == 7

    # Each output has the trace of its own site's input, though they were handled in one batch.
    assert any(len(batch) > 1 for batch in handled)
    [poison] = headers_on(deployment, "dead-letters", 1).values()
    assert poison == traces.pop("acme/poison")
    assert headers_on(deployment, "restatements", 6) == traces


async def send_without_store(runtime, deployment, site):
    """As an outside producer does, without a header. Returns the trace that it will be given."""
    topic, body = deployment.topic("replans"), Replan(tenant="acme", sites=[site])
    sent = await runtime.producer.send_and_wait(topic, body.model_dump_json().encode())
    return {body.key: tracing.trace_of_record(None, topic, sent.partition, sent.offset)}


def headers_on(deployment, topic, keys):
    found = {}
    options = {"auto_offset_reset": "earliest", "consumer_timeout_ms": 60_000}
    with closing(KafkaConsumer(bootstrap_servers=deployment.settings.servers, **options)) as reader:
        reader.assign([TopicPartition(deployment.topic(topic), 0)])
        while len(found) < keys:
            record = next(reader)
            found[record.key.decode()] = dict(record.headers)["traceparent"]
    return found
