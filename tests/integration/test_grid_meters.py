"""Meters apart from the inverter, on a real Mosquitto and on Modbus sockets."""

import asyncio
import json
import logging
import time
from contextlib import asynccontextmanager

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from stowatt.base.plugins import PluginChoice
from stowatt_devices.meters import MeterReader
from tests.integration.workbench import workbench
from tests.mocks.modbus_server import Mock, serving, words
from tests.mocks.mosquitto import PASSWORD, USER, mosquitto

HOST = "127.0.0.1"


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with mosquitto(tmp_path_factory.mktemp("mosquitto")) as running:
        yield running


@asynccontextmanager
async def reader_of(name, port, **options):
    reader = MeterReader(PluginChoice(name=name, host=HOST, port=port, **options))
    try:
        yield reader
    finally:
        await reader.close()


def in_watts(topic):
    return {"topic": topic, "power_kw": {"scale": 0.001}}


async def until(reader, is_done):
    deadline = time.monotonic() + 20
    while not is_done(state := await reader.read()):
        assert time.monotonic() < deadline, state
        await asyncio.sleep(0.02)
    return state


def is_subscribed(state):
    return "broker at" not in (state.fault or "")


async def test_messages_are_read_and_a_bad_or_old_one_is_missing(broker):
    async with reader_of("mqtt", broker.port, **in_watts("a"), stale_seconds=2, sign=-1) as reader:
        assert (await until(reader, is_subscribed)).fault == "no message has come on a"
        broker.publish("a", "1500")
        await until(reader, lambda state: state.grid_kw == -1.5)
        broker.publish("a", "unavailable")
        state = await until(reader, lambda state: state.grid_kw != -1.5)
        assert (state.grid_kw, state.fault) == (None, "the last message on a holds no number")
        broker.publish("a", "-200")
        await until(reader, lambda state: state.grid_kw == 0.2)
        state = await until(reader, lambda state: state.grid_kw != 0.2)
        assert (state.grid_kw, state.fault) == (None, "the last message on a is over 2 s old")


async def test_a_retained_message_is_not_taken_for_a_fresh_one(broker):
    broker.publish("b", "1500", retain=True)
    async with reader_of("mqtt", broker.port, **in_watts("b")) as reader:
        assert (await until(reader, lambda state: "retained" in state.fault)).grid_kw is None
        broker.publish("b", "1600", retain=True)
        await until(reader, lambda state: state.grid_kw == 1.6)


async def test_a_victron_is_woken_by_a_keep_alive(broker):
    def answer(client, *_):
        for phase in (1, 2, 3):
            client.publish(f"N/c0de/system/0/Ac/Grid/L{phase}/Power", json.dumps({"value": phase}))

    venus, is_listening, loop = (
        Client(CallbackAPIVersion.VERSION2),
        asyncio.Event(),
        asyncio.get_running_loop(),
    )
    venus.on_message = answer
    venus.on_subscribe = lambda *_: loop.call_soon_threadsafe(is_listening.set)
    venus.connect(HOST, broker.port)
    venus.subscribe("R/c0de/keepalive")
    venus.loop_start()
    try:
        await asyncio.wait_for(is_listening.wait(), 20)
        async with reader_of("mqtt", broker.port, preset="victron-venus", topic="c0de") as reader:
            await until(reader, lambda state: state.grid_kw == 0.006)
    finally:
        venus.disconnect()
        venus.loop_stop()


async def test_the_subscription_outlives_a_restart_of_the_broker(broker):
    async with reader_of("mqtt", broker.port, **in_watts("d")) as reader:
        await until(reader, is_subscribed)
        broker.process.stop()
        await until(reader, lambda state: not is_subscribed(state))
        broker.process.start()
        await until(reader, is_subscribed)
        broker.publish("d", "300")
        await until(reader, lambda state: state.grid_kw == 0.3)


async def test_a_login_over_tls_works_and_no_failure_shows_the_password(broker, caplog):
    caplog.set_level(logging.DEBUG)
    login = {"tls": True, "username": USER, "password": PASSWORD, **in_watts("e")}
    trusted = login | {"ca_certificate": broker.ca_certificate}
    async with reader_of("mqtt", broker.tls_port, **trusted) as reader:
        await until(reader, is_subscribed)
        for watts in range(1, 6):
            broker.publish("e", str(watts).ljust(20_000))
        await until(reader, lambda state: state.grid_kw == 0.005)
    for options, cause in (
        (trusted | {"password": PASSWORD + "!"}, "refused the connection: Not authorized"),
        (login, "has a certificate that is not trusted"),
    ):
        async with reader_of("mqtt", broker.tls_port, **options) as reader:
            state = await until(reader, lambda state: "not answered yet" not in state.fault)
            assert cause in state.fault
            assert PASSWORD not in f"{state} {vars(reader)} {caplog.text}"


class Eastron(Mock):
    has_gaps = True

    def forced_w(self):
        return 0

    def inputs(self):
        return {0x34: words("f", -2500), 0x48: words("f", 120.5) + words("f", 80.25)}


class CarloGavazzi(Eastron):
    def inputs(self):
        return {0x28: words("i", -25_000, low_first=True)}


@pytest.mark.parametrize(
    ("kind", "options", "expected"),
    [
        (Eastron, {"family": "eastron-sdm630"}, (-2.5, 120.5, 80.25)),
        (Eastron, {"family": "eastron-sdm630", "sign": -1}, (2.5, 120.5, 80.25)),
        (Eastron, {"family": "eastron-sdm630", "swap_counters": True}, (-2.5, 80.25, 120.5)),
        (CarloGavazzi, {"family": "carlo-gavazzi-em24"}, (-2.5, None, None)),
        (CarloGavazzi, {"family": "eastron-sdm630"}, (None, None, None)),
    ],
)
async def test_a_modbus_meter_is_read_at_its_own_address(kind, options, expected):
    async with (
        serving(kind(time.monotonic)) as mock,
        reader_of("modbus", mock.port, **options) as reader,
    ):
        assert (await reader.read())[:3] == expected
        mock.hang_up()
        await until(reader, lambda state: state[:3] == expected)


async def test_a_sunspec_meter_is_read_at_its_own_address():
    async with workbench() as bench:
        async with reader_of("sunspec", bench.port, unit=2) as reader:
            assert (await reader.read())[:3] == (2, 1000, 1000)
        async with reader_of("sunspec", bench.port, unit=1) as reader:
            assert (await reader.read()).fault == "unit 1 has no SunSpec meter model"
