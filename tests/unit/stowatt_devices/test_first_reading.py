"""The control loop's first steps with an MQTT meter, whose messages are synthetic."""

from types import SimpleNamespace
from unittest.mock import AsyncMock

import pytest

from stowatt.base.timeline import to_datetime
from stowatt.drivers import DeviceState, MeterState
from stowatt_devices.meters.mqtt.meter import MqttMeter
from stowatt_devices.sunspec.driver import SunSpec
from tests.desk import START, Desk, EdgeDesk

METER = {"name": "mqtt", "host": "127.0.0.1", "topic": "grid", "power_kw": {}}
LIMITED = {"grid": {"import_limit_kw": 4}}
SILENCE = MeterState(fault="no message has come on grid")


@pytest.fixture(params=["central", "edge"])
async def desk(request, monkeypatch, tmp_path):
    inverter, meter = AsyncMock(), AsyncMock()
    inverter.read.return_value, meter.read.return_value = DeviceState(0.5, 0), SILENCE
    monkeypatch.setattr(SunSpec, "connect", AsyncMock(return_value=inverter))
    monkeypatch.setattr(MqttMeter, "connect", AsyncMock(return_value=meter))
    choice = {"name": "sunspec", "host": "127.0.0.1", "grid_meter": METER}
    bench = SimpleNamespace(now=START, plant=None, choice=choice, inverter=inverter, meter=meter)
    desk = Desk(bench) if request.param == "central" else EdgeDesk(bench, tmp_path)
    desk.command("override", battery_kw=4, until=to_datetime(START + 3600))
    yield desk
    await desk.close()


async def written_at(desk, second):
    seen = await desk.step(second)
    return desk.bench.inverter.hold.call_args.args[0], seen.limited_by


async def test_the_battery_rests_until_the_first_reading_and_only_then(desk):
    await desk.drive(None, **LIMITED)
    assert await written_at(desk, 0) == (0, "meter-awaited")
    desk.bench.meter.read.return_value = MeterState(2)
    assert await written_at(desk, 5) == (2, "grid-limit")
    assert not desk.ever_raised

    desk.bench.meter.read.return_value = SILENCE
    assert await written_at(desk, 20) == (4, None)
    assert SILENCE.fault in desk.alerts["device-blind"]


@pytest.mark.parametrize(("options", "seconds"), [({}, 30), ({"stale_seconds": 90}, 90)])
async def test_a_meter_that_stays_silent_is_missing(desk, options, seconds):
    await desk.drive(None, options={"grid_meter": METER | options}, **LIMITED)
    for second in range(0, seconds, 5):
        assert await written_at(desk, second) == (0, "meter-awaited")
    assert not desk.ever_raised
    assert await written_at(desk, seconds) == (4, None)
    assert SILENCE.fault in desk.alerts["device-blind"]


async def test_a_battery_that_needs_no_meter_does_not_wait(desk):
    await desk.drive(None)
    assert await written_at(desk, 0) == (4, None)
    assert not desk.ever_raised


async def test_a_missing_state_of_charge_is_reported_meanwhile(desk):
    desk.bench.inverter.read.return_value = DeviceState(None, 0)
    await desk.drive(None, **LIMITED)
    assert await written_at(desk, 0) == (0, "no-soc")
    assert "no state of charge" in desk.alerts["device-blind"]


@pytest.mark.parametrize("desk", ["central"], indirect=True)
async def test_a_restart_waits_anew_and_does_not_end_the_alert(desk):
    await desk.drive(None, **LIMITED)
    await desk.step(0)
    await desk.drive(None, last=await desk.step(30), **LIMITED)
    assert await written_at(desk, 35) == (0, "meter-awaited")
    assert SILENCE.fault in desk.alerts["device-blind"]
