"""Traces, log lines, and settings that hold secrets."""

import ast
import asyncio
import json
import logging
import re
from pathlib import Path

import pytest

from stowatt.base.errors import InputError
from stowatt_runtime.access.credentials import kafka_options
from stowatt_runtime.events import Prices, Replan
from stowatt_runtime.local.process import free_port
from stowatt_runtime.observability import health, tracing
from stowatt_runtime.observability.logs import JsonFormatter, TextFormatter
from stowatt_runtime.observability.operations_port import operations_port
from stowatt_runtime.runtime import connect_redis
from stowatt_runtime.settings import Settings, read_settings

FOLLOWED = tracing.trace_of_request(None)
QUIET, OTHER = (tracing.trace_of_record(None, "topic", 0, offset) for offset in (0, 1))


def passed_to(key):
    return dict(tracing.headers_for(key, key.partition("/")[0]) or ()).get("traceparent")


def test_an_output_continues_its_own_site_or_its_own_tenant_s_market():
    inputs = [
        (Replan(tenant="acme", sites=["a", "b"]), FOLLOWED),
        (Replan(tenant="acme", sites=["b", "c"]), QUIET),
        (Prices.model_construct(tenant="acme", market="DE-LU"), OTHER),
    ]
    with tracing.caused_by(tracing.causes_of(inputs)):
        keys = ("acme/a", "acme/b", "acme/c", "acme/d", "zenith/a")
        assert [passed_to(key) for key in keys] == [FOLLOWED, FOLLOWED, QUIET, OTHER, None]
        assert tracing.current_trace_id() is None


async def test_a_task_that_outlives_its_batch_does_not_keep_the_trace():
    async def later():
        return passed_to("acme/a")

    with tracing.caused_by(FOLLOWED):
        assert await asyncio.create_task(later()) == FOLLOWED
        outliving = asyncio.create_task(later())
    assert await outliving is None


@pytest.mark.parametrize("header", [None, b"", b"\xff" * 55, FOLLOWED + b"\n"], ids=range(4))
def test_a_malformed_header_is_replaced(header):
    assert tracing.trace_of_record([("traceparent", header)], "topic", 0, 0) == QUIET
    assert len(bytes.fromhex(tracing.trace_id(tracing.trace_of_request(header)))) == 16


@pytest.mark.parametrize("formatter", [JsonFormatter(), TextFormatter()], ids=["json", "text"])
def test_a_line_has_the_trace_and_no_secret(formatter):
    error = OSError("GET https://feed.example/api?securityToken=hunter2&area=DE")
    fields = {"msg": "at %s", "args": ("redis://me:hunter2@cache:6379",), "service": "prices"}
    record = logging.makeLogRecord(fields | {"exc_info": (OSError, error, None)})
    with tracing.caused_by(FOLLOWED):
        line = formatter.format(record)
    assert "hunter2" not in line
    assert all(part in line for part in (tracing.trace_id(FOLLOWED), "cache:6379", "area=DE"))
    if isinstance(formatter, JsonFormatter):
        assert "\n" not in line
        assert json.loads(line)["service"] == "prices"


def test_settings_do_not_show_their_secrets():
    secrets = dict.fromkeys(("kafka_password", "redis_password"), "hunter2")
    settings = Settings(kafka_username="me", redis="redis://:hunter2@127.0.0.1", **secrets)
    assert "hunter2" not in f"{settings} {settings!r}"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"kafka": "me:hunter2@127.0.0.1:9092"}, "KAFKA_USERNAME"),
        ({"kafka_password": "hunter2"}, "set together"),
        ({"kafka_ca_file": "absent.pem"}, "STOWATT_KAFKA_CA_FILE.*absent.pem"),
        ({"kafka_cert_file": __file__}, "STOWATT_KAFKA_CERT_FILE"),
        ({"kafka_key_file": __file__}, "needs STOWATT_KAFKA_CERT_FILE"),
        ({"redis_ca_file": __file__}, "must begin with rediss://"),
        ({"redis": "redis://me:hunter2/x@127.0.0.1"}, "STOWATT_REDIS_PASSWORD"),
        ({"redis": "http://:hunter2@127.0.0.1"}, "not a URL"),
    ],
)
async def test_a_bad_security_setting_is_named_but_not_quoted(given, cause):
    async def use():
        settings = read_settings(**{"redis": f"127.0.0.1:{free_port()}"} | given)
        kafka_options(settings)
        async with connect_redis(settings):
            pass

    with pytest.raises(InputError, match=cause) as raised:
        await use()
    assert "hunter2" not in str(raised.value)


def test_every_kafka_client_is_made_with_the_security_settings():
    root = Path(__file__).parents[3]
    client = re.compile(r"(AIO)?Kafka(Consumer|Producer|AdminClient)\(")
    sources = [
        path.read_text() for top in ("shared", "services") for path in (root / top).rglob("*.py")
    ]
    calls = [
        call
        for source in filter(client.search, sources)
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and client.match(call := ast.unparse(node))
    ]
    assert calls
    assert [call for call in calls if "**kafka_options(" not in call] == []


def test_a_taken_operations_port_is_an_error_only_if_it_was_asked_for():
    usual, state = free_port(), health.Health(runtime=None)
    with (
        operations_port(Settings(), usual, state) as first,
        operations_port(Settings(), usual, state) as second,
    ):
        assert first == f"http://127.0.0.1:{usual}" != second
        with (
            pytest.raises(InputError, match="STOWATT_OPERATIONS_PORT"),
            operations_port(Settings(operations_port=usual), usual, state),
        ):
            pass


def test_a_frozen_process_is_not_alive(monkeypatch):
    state = health.Health(runtime=None)
    assert not state.fatal_troubles()
    monkeypatch.setattr(health, "FROZEN_SECONDS", 0)
    assert "frozen" in state.fatal_troubles()[0]
