"""What an MQTT meter's messages come to, without a broker."""

import json
from datetime import datetime

import pytest

from stowatt import InputError
from stowatt.base.plugins import PluginChoice
from stowatt.drivers import METERS
from stowatt_devices.meters.mqtt.inbox import Inbox

NOW = 1_750_000_000
SHELLY = "shellypro3em-000000000000"


class Feed:
    def __init__(self, now=NOW, **options):
        self.now = now
        meter = METERS.create(PluginChoice(name="mqtt", host="127.0.0.1", **options))
        self.inbox = Inbox(meter, lambda: self.now, lambda: self.now - 12345)

    def send(self, payload, topic="m", retained=False):
        text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        self.inbox.receive(topic, text if isinstance(text, bytes) else text.encode(), retained)
        return self.inbox.state()


def plain(**options):
    return Feed(**{"topic": "m", "power_kw": {"path": "p", "scale": 0.001}} | options)


def replay(data, name, **options):
    """The state after each message, and the readings that the capture states."""
    capture = json.loads((data / "mqtt" / f"{name}.json").read_text())
    readings = capture["reading"] if isinstance(capture["reading"], list) else [capture["reading"]]
    feed, states = Feed(**options), []
    for index, message in enumerate(capture["messages"]):
        if time := readings[min(index, len(readings) - 1)].get("time"):
            feed.now = datetime.fromisoformat(time).timestamp() + 2
        states.append(feed.send(message["payload"], message["topic"]))
    return states, readings


def stated(reading):
    return pytest.approx(tuple(map(reading.get, ("power_kw", "import_kwh", "export_kwh"))))


@pytest.mark.parametrize(
    ("name", "preset", "topic"),
    [
        ("dsmr_p1_raw", "dsmr-p1", "dsmr/raw"),
        ("dsmr_reader_json", "dsmr-reader", "dsmr/json"),
        ("shelly_pro3em_three_phase", "shelly-pro3em", SHELLY),
        ("tasmota_sml", "tasmota-sml", "tele/meter/SENSOR"),
        ("tasmota_sml_unset_clock", "tasmota-sml", "stat/meter/STATUS10"),
        ("victron_venus", "victron-venus", "000000000000"),
    ],
)
def test_a_preset_reads_real_messages(data, name, preset, topic):
    states, [reading] = replay(data, name, preset=preset, topic=topic)
    assert states[-1][:3] == stated(reading)
    assert states[-1].age_seconds == pytest.approx(2 if reading.get("time") else 0, abs=1e-3)


def test_real_messages_of_amsleser_shelly_and_home_assistant(data):
    states, readings = replay(data, "amsleser", preset="amsleser", topic="amsreader")
    assert [state[:3] for state in states] == list(map(stated, readings))

    name, options = "shelly_pro3em_single_phase_profile", {"preset": "shelly-em1", "topic": SHELLY}
    states, readings = replay(data, name, channels=1, **options)
    assert states[-1][:3] == stated(readings[0] | readings[2])
    assert replay(data, name, channels=0, **options)[0][-1][:3] == stated(readings[1])

    options = {"preset": "home-assistant", "topic": "ha/sensor/grid_power"}
    states, readings = replay(data, "home_assistant_statestream", **options)
    assert [states[6].grid_kw, states[-1].grid_kw] == [one["power_kw"] for one in readings]


def test_terms_are_scaled_signed_and_added():
    terms = [{"path": "in.0"}, {"path": "out.w", "scale": 0.001, "sign": -1}, {"topic": "n"}]
    feed = Feed(topic="m", power_kw=terms)
    assert feed.send({"in": ["1.5"], "out": {"w": 250}}).fault == "no message has come on n"
    assert feed.send(" 0002.00\n", "n").grid_kw == 3.25


BAD = ["", "unavailable", "{", b"\xff\xfe", "[" * 50_000, " " * 70_000, [], {}, 5, {"q": 1}]
BAD += [{"p": one} for one in (None, True, "", "NaN", "1,5", "1_0", [1], float("inf"), 2**31 - 1)]


@pytest.mark.parametrize("payload", BAD, ids=range(len(BAD)))
def test_a_bad_message_is_missing_until_the_next_good_one(payload):
    feed = plain()
    assert feed.send({"p": 500}).grid_kw == 0.5
    state = feed.send(payload)
    assert (state.grid_kw, bool(state.fault)) == (None, True)
    assert feed.send({"p": 0})[::4] == (0, None)


def test_a_silent_meter_goes_missing():
    feed = plain(imported_kwh={"path": "i"}, exported_kwh={"path": "e"}, counter_stale_seconds=90)
    feed.send({"p": 500, "i": 7, "e": 3})
    feed.now += 30
    assert feed.inbox.state() == (0.5, 7, 3, 30, None)
    feed.now += 1
    assert feed.inbox.state() == (None, 7, 3, None, "the last message on m is over 30 s old")
    feed.now += 60
    assert feed.inbox.state().imported_kwh is None
    assert feed.send({"p": 500, "i": 7})[:3] == (0.5, None, None)


def test_counters_that_come_only_now_and_then_are_not_used():
    feed = Feed(preset="amsleser", topic="m")
    power = {"P": 500, "PO": 0}
    counters = power | {"tPI": 7, "tPO": 3}
    seen = [feed.send({"data": one})[:2] for one in (power, counters, power, counters, counters)]
    assert seen == [(0.5, None)] * 4 + [(0.5, 7)]


@pytest.mark.parametrize(
    ("time", "retained", "age"),
    [
        (None, False, 0),
        (0, False, 0),
        ("2025-06-15T12:00:00", False, 0),
        (NOW + 3600, False, 0),
        (NOW - 10, False, 10),
        ((NOW - 10) * 1000, True, 10),
        ("2025-06-15T17:06:30+02:00", True, 10),
        (NOW - 31, False, None),
        (NOW - 31, True, None),
        (NOW + 3600, True, None),
        (None, True, None),
        (0, True, None),
    ],
)
def test_a_message_is_as_old_as_its_own_time(time, retained, age):
    state = plain(time={"path": "t"}).send({"p": 500, "t": time}, retained=retained)
    assert (state.grid_kw, state.age_seconds) == (None if age is None else 0.5, age)


def test_a_wrong_clock_is_named_and_can_be_ignored():
    message = {"p": 500, "t": NOW - 300}
    assert "trust_time" in plain(time={"path": "t"}).send(message).fault
    assert plain(time={"path": "t"}, trust_time=False).send(message).grid_kw == 0.5


def test_home_assistant_needs_the_time_of_a_retained_state_and_its_unit():
    feed = Feed(preset="home-assistant", topic="s")
    assert "retained" in feed.send("700", "s/state", retained=True).fault
    assert feed.send("2025-06-15T15:06:35+00:00", "s/last_updated", True)[::3] == (0.7, 5)
    assert "is not W" in feed.send('"kW"', "s/unit_of_measurement").fault


def test_a_phase_that_is_gone_leaves_no_partial_sum():
    feed = Feed(preset="victron-venus", topic="id", channels=[1, 2])
    topic = "N/id/system/0/Ac/Grid/L{}/Power".format
    assert feed.send({"value": 100}, topic(1)).grid_kw is None
    assert feed.send({"value": 200}, topic(2)).grid_kw == 0.3
    assert feed.send({"value": None}, topic(2)).grid_kw is None


def test_a_path_that_fits_twice_is_not_guessed():
    message = {"A": {"Power_curr": 1}, "B": {"Power_curr": 2}}
    assert "2 times" in Feed(preset="tasmota-sml", topic="m").send(message).fault


def test_a_damaged_telegram_is_missing(data):
    [message] = json.loads((data / "mqtt/dsmr_p1_raw.json").read_text())["messages"]
    feed, whole = Feed(preset="dsmr-p1", topic="m", trust_time=False), message["payload"]
    assert feed.send(whole).grid_kw == 2.027
    for damaged in (whole.replace("02.027", "92.027"), whole[:400], whole.replace("!32F9", "!")):
        assert feed.send(damaged).grid_kw is None


def test_an_older_telegram_has_no_checksum():
    telegram = "/ISk5\r\n\r\n1-0:1.7.0(0000.00*kW)\r\n1-0:2.7.0(0001.25*kW)\r\n!\r\n"
    assert Feed(preset="dsmr-p1", topic="m").send(telegram).grid_kw == -1.25


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"preset": "shelly"}, "choose from amsleser"),
        ({"preset": "amsleser"}, "give `topic`"),
        ({"preset": "shelly-em1", "topic": "s"}, "give `channels`"),
        ({"preset": "shelly-em1", "topic": "s", "channels": [1, 1]}, "given twice"),
        ({"preset": "amsleser", "topic": "meters/#"}, "no wildcard"),
        ({"preset": "amsleser", "topic": "$share/all/m"}, "must name one topic"),
        ({"topic": "m"}, "power_kw"),
        ({"topic": "m", "power_kw": {"scale": 0}}, "scale"),
        ({"topic": "m", "power_kw": {}, "imported_kwh": {}}, "together"),
        ({"topic": "m", "power_kw": {}, "keep_alive": "relay/on"}, "keep_alive"),
        ({"topic": "m", "power_kw": {}, "password": "hunter2"}, "needs a username"),
        ({"topic": "m", "power_kw": {}, "username": "u", "password": ["hunter2"]}, "password"),
        ({"topic": "m", "power_kw": {}, "tls": True, "ca_certificate": "ca.pem"}, "in PEM"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        Feed(**options)
    assert "hunter2" not in f"{refusal.value} {refusal.value.__cause__}"
