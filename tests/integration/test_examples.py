"""The examples and the walk-through, run as a user would run them."""

import ast
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import httpx

from stowatt.base.timeline import to_text
from stowatt_runtime.local.process import Process
from tests.contracts.schemas import lost
from tests.contracts.topic_schemas import matching_messages
from tests.deployment import eventually
from tests.integration.calls import QUARTER, add_site, days_ago, ok, post_prices

ROOT = Path(__file__).parents[2]
PRODUCER, CONSUMER = (
    ROOT / "examples" / f"{n}.py" for n in ("meter_producer", "dashboard_consumer")
)


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S
    )


def test_the_examples_need_kafka_python_alone():
    for example in (PRODUCER, CONSUMER):
        imported = {
            getattr(node, "module", None) or node.names[0].name
            for node in ast.walk(ast.parse(example.read_text()))
            if isinstance(node, ast.Import | ast.ImportFrom)
        }
        assert imported - sys.stdlib_module_names == {"kafka"}


def test_the_producers_readings_reach_the_consumer_as_money(platform, api, tmp_path):
    start, settings = days_ago(2), platform.settings
    add_site(api, "example")
    post_prices(api, "example", start, [0.25])
    where = ["--kafka", settings.kafka, "--namespace", settings.namespace]
    log = tmp_path / "consumer.log"
    with Process([sys.executable, CONSUMER, "acme", *where], log, None):
        lines = "".join(f"{to_text(start + n * QUARTER)},{kw}\n" for n, kw in enumerate([40, 80]))
        producer = subprocess.run(
            [sys.executable, PRODUCER, "acme", "example", *where],
            input=lines + "2026-03-02 10:00,5\n",
            capture_output=True,
            text=True,
            timeout=200,
        )
        assert producer.stderr.startswith("line 3 is not TIME,KW")
        eventually(lambda: f"example {to_text(start)[:10]}: cost 7.50 EUR" in log.read_text())

    description = ok(httpx.get(f"{platform.url}/asyncapi.json", timeout=60, trust_env=False))
    for topic, message in {
        "meter-readings": "LoneReading",
        "load": "Load",
        "ledger": "Ledger",
    }.items():
        assert description["channels"][topic]["address"] == platform.topic(topic)
        record = platform.records(topic, site="example")[-1]
        assert matching_messages(description, topic, record) == [message]


def test_the_walk_through_gives_the_entry_and_the_telemetry_that_it_shows(platform):
    environment = platform.environment | {
        "STOWATT_URL": platform.url,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "no_proxy": "127.0.0.1",
    }
    script = "\n".join(blocks("integrator/walkthrough.md", "sh"))
    done = subprocess.run(
        ["sh", "-eu", "-c", script], env=environment, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stdout + done.stderr
    site, prices, readings, ledger, *_, telemetry = map(json.loads, done.stdout.splitlines())
    assert (site["id"], prices, readings) == ("office-1", {"accepted": 2}, {"accepted": 2})
    [shown, driven], [day] = blocks("integrator/walkthrough.md", "json"), ledger["days"]
    assert lost(json.loads(shown), day, "the entry") == []
    assert lost(json.loads(driven), telemetry, "the telemetry") == []


def test_the_clients_example(platform, api, monkeypatch, capsys):
    add_site(api, "client-example")
    monkeypatch.setenv("STOWATT_URL", platform.url)
    monkeypatch.setenv("STOWATT_KEY", ok(api.post("/v1/keys", json={"role": "operator"}))["secret"])
    [example] = blocks("integrator/client.md", "python")
    exec(example, {})
    lines = capsys.readouterr().out.splitlines()
    assert "client-example 0" in lines
    assert lines[-1].startswith("404 ")
