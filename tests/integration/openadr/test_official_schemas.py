"""Prism checks each of our requests against the OpenADR Alliance's OpenAPI files."""

from contextlib import aclosing
from types import SimpleNamespace

import numpy as np
import pytest

from stowatt.base.timeline import Timeline
from stowatt.openadr.reports import Flows, write_report
from stowatt.openadr.translation import translate
from stowatt_prices.client import Connections
from stowatt_prices.openadr.server import Server
from stowatt_runtime.clock import SystemClock
from stowatt_runtime.events.openadr import Program
from stowatt_runtime.feeds import FeedError
from stowatt_runtime.local.process import LOOPBACK, Process, free_port
from tests.integration.openadr.vtn import LOGIN
from tests.openadr_events import NOON, asking_for, make_event
from tests.peers import node_peer


def reports_under(program):
    """One of each type, each with a measured and a missing interval."""
    asks = asking_for("USAGE", "DEMAND", "READING", "BASELINE", "DELTA_USAGE", aggregate=True)
    verdict = translate([make_event("a", "SIMPLE", [0, 0], **asks)], program, NOON).verdicts["a"]
    flows = Flows(Timeline(NOON, 1, 120), *[np.repeat([12.5, np.nan], 60)] * 3)
    return [write_report(one, one.intervals(0), flows, program) for one in verdict.requests]


@pytest.mark.parametrize("release", ["3.0.1", "3.1.0"])
async def test_our_requests_fit_the_standard(data, tmp_path, monkeypatch, release):
    monkeypatch.setenv("no_proxy", "*")
    prism, port = node_peer("@stoplight/prism-cli/dist/index.js"), free_port()
    schema, log = data / f"openadr/openapi-{release}.yaml", tmp_path / "prism.log"
    command = ["node", prism, "mock", "-h", LOOPBACK, "-p", str(port), "-m", "false", schema]
    terms = {"program_id": "1", "group": "feeder", "targets": ["north"], "scope": "read_targets"}
    program = Program(url=f"http://{LOOPBACK}:{port}", version=release[:3], **terms, **LOGIN)
    settings = SimpleNamespace(allowed_openadr=f"{LOOPBACK}:{port}")
    runtime = SimpleNamespace(settings=settings, clock=SystemClock())
    with Process(command, log, port):
        async with aclosing(Connections()) as connections:
            server, reports = Server(runtime, connections, "acme", program), reports_under(program)
            assert (await server.listing()).events
            assert len(reports) == 5
            for report in reports:
                await server.send_report(report)
            assert "did not pass the validation" not in log.read_text()

            reports[0]["resources"][0]["intervals"][0]["intervalPeriod"]["duration"] = "an hour"
            with pytest.raises(FeedError, match="HTTP 400"):
                await server.send_report(reports[0])
    assert "did not pass the validation" in log.read_text()
