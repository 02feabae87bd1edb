"""Readings and prices that are partly wrong, over HTTP and from librdkafka's producer."""

import asyncio
import json

import pytest
from confluent_kafka import Producer

from stowatt.base.timeline import DAY, HOUR, to_text
from stowatt_runtime.local.apache_kafka import missing_tools
from stowatt_runtime.local.embedded import valkey
from tests.builders import site_fields
from tests.integration.calls import mean_readings, ok
from tests.integration.test_recovery import DEVICE, NOW, START, open_books

pytestmark = pytest.mark.skipif(bool(missing_tools()), reason="needs Apache Kafka's end offsets")


@pytest.fixture
async def books(tmp_path, kafka):
    with valkey(tmp_path) as server:
        async with open_books(tmp_path, kafka, f"redis://127.0.0.1:{server.port}/0") as opened:
            yield opened


def produce(books, topic, *bodies, **options):

    producer = Producer({"bootstrap.servers": books.deployment.settings.kafka})
    for body in bodies:
        value = json.dumps({"tenant": "acme", **body})
        producer.produce(books.deployment.topic(topic), value, **options)
    assert producer.flush(30) == 0


async def until(books, path, condition):
    async with asyncio.timeout(90):
        while not condition(body := await books.call("GET", path)):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    return body


async def imported(books, site):
    days = (await books.call("GET", f"/sites/{site}/ledger"))["days"]
    return sum(day["imported_kwh"] for day in days)


async def alerts(books, code):
    found = (await books.call("GET", "/alerts"))["alerts"]
    return [alert["subject"] for alert in found if alert["code"] == code]


def partly_faulty():
    """Of these 96, 91 are sound and hold 1 kWh each."""
    readings = mean_readings(START, [4] * 96)
    readings[0] = None
    readings[10]["power_kw"] = None
    readings[20]["power_kw"] = "much"
    readings[30]["time"] = to_text(NOW - 3700 * DAY)
    readings[40]["time"] = to_text(NOW + 2 * HOUR)
    return readings


async def test_the_sound_readings_of_a_record_count_and_the_others_are_reported(books):
    for site in ("posted", "produced"):
        await books.call("POST", "/sites", site_fields(id=site))
    answer = await books.call("POST", "/sites/posted/readings", partly_faulty())
    assert answer["accepted"] == await imported(books, "posted") == 91
    assert [one["index"] for one in answer["rejected"]] == [0, 10, 20, 30, 40]
    assert answer["rejected"][2]["cause"].startswith("readings.20.power_kw")

    elsewhere = 1 - books.runtime.partition("acme/produced")
    record = {"site": "produced", "readings": partly_faulty()}
    produce(books, "meter-readings", record, partition=elsewhere)
    [letter] = (await until(books, "/dead-letters", lambda body: body["total"]))["letters"]
    assert letter["reason"].startswith("5 of 96 readings were left out")
    assert len(json.loads(letter["body"])["readings"]) == 5
    assert await imported(books, "produced") == 91

    # The reading from the future is due by now, but only a replay of its letter brings it in.
    await books.wipe()
    await books.runtime.clock.set(NOW + DAY)
    await books.rebuild()
    assert await imported(books, "produced") == 91
    await books.call("POST", "/dead-letters/replay", {"ids": [letter["id"]]})
    assert await imported(books, "produced") == 92


async def test_what_was_queued_for_a_deleted_site_does_not_reach_its_successor(books):
    await books.call("POST", "/sites", site_fields(device=DEVICE))
    await books.call("DELETE", "/sites/test")
    await books.call("POST", "/sites", site_fields(device=DEVICE))
    record = await books.runtime.store.sites.record("acme/test")
    home = books.runtime.partition("acme/test")
    counters = [
        {"site": "test", "time": to_text(START + 900 * n), "charged_kwh": n, "discharged_kwh": 0}
        for n in range(2)
    ]
    old = {"site": "test", "readings": mean_readings(START, [99] * 4)}
    for partition in (home, 1 - home):
        queued = {"timestamp": record.opened_ms - 1, "partition": partition}
        produce(books, "telemetry", *counters, **queued)
        produce(books, "meter-readings", old, **queued)
    letters = (await until(books, "/dead-letters", lambda body: body["total"] == 2))["letters"]
    assert all("deleted and created again" in letter["reason"] for letter in letters)

    await books.read("test", *mean_readings(START, [4]))
    day = await books.day("test")
    assert (day["imported_kwh"], day["charged_kwh"]) == (1, 0)


async def test_interval_energy_is_flagged_as_a_register_and_billed_as_energy(books):
    await books.call("POST", "/sites", site_fields())
    energy = [(to_text(START + 900 * n), 8 + n * 7 % 5) for n in range(96)]
    await books.read("test", *({"time": time, "import_kwh": kwh} for time, kwh in energy[:2]))
    await books.read("test", *({"time": time, "import_kwh": kwh} for time, kwh in energy[2:]))
    assert await alerts(books, "register-falling") == ["test"]
    assert await imported(books, "test") == 0

    readings = [{"time": time, "energy_kwh": kwh, "minutes": 15} for time, kwh in energy]
    produce(books, "meter-readings", {"site": "test", "readings": readings})
    await until(books, "/sites/test/ledger", lambda body: "958" in str(body["days"]))
    assert await imported(books, "test") == sum(kwh for _, kwh in energy)
    assert await alerts(books, "register-falling") == []


async def test_a_file_s_notes_and_gaps_come_back_and_a_wrong_unit_is_warned_of(books):
    async def upload(path, header, value, times):
        rows = "".join(f"{to_text(time)},{value}\n" for time in times)
        answer = ok(await books.http.post(f"/v1{path}", content=f"timestamp,{header}\n{rows}"))
        await books.emit()
        return answer

    await books.call("POST", "/sites", site_fields())
    times = [NOW + hour * HOUR for hour in (-4, -4, -3, 0, 1, 2)]
    gap = {"start": to_text(NOW - 2 * HOUR), "end": to_text(NOW), "missing": 2}
    load = await upload("/sites/test/readings/file", "load_kw", 2, times)
    assert (load["accepted"], load["too_new"], load["gaps"]) == (4, 1, [gap])
    prices = await upload("/prices/spot/file", "price_eur_per_kwh", 85.3, times)
    assert prices["gaps"] == [gap]
    assert all("repeated" in str(answer["notes"]) for answer in (load, prices))
    assert "85.3 EUR per kWh" in prices["warnings"][0]

    await upload("/prices/spot/file", "price_eur_per_mwh", 85.3, times[:3])
    assert await alerts(books, "price-implausible") == ["spot"]
    assert not (await upload("/prices/spot/file", "price_eur_per_mwh", 85.3, times))["warnings"]
    assert await alerts(books, "price-implausible") == []

    interval = {"start": to_text(NOW), "minutes": 60, "price_per_kwh": 85.3}
    curve = {"currency": "EUR", "intervals": [interval]}
    assert await books.call("POST", "/prices/yen", curve | {"currency": "JPY"}) == {"accepted": 1}
    assert (await books.call("POST", "/prices/posted", curve))["warnings"]
    produce(books, "price-uploads", curve | {"market": "produced"})
    await until(books, "/alerts", lambda body: "produced" in str(body))
    assert await alerts(books, "price-implausible") == ["posted", "produced"]
