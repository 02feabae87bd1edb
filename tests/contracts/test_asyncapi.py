"""The AsyncAPI description is valid, and says what the services really do."""

import gzip
import json
import re
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from pydantic import ValidationError
from referencing import Registry

from stowatt_gateway.asyncapi import USES, describe_topics
from stowatt_runtime.events import MeterReadings
from stowatt_runtime.kafka.topics import event_kinds
from stowatt_runtime.settings import Settings
from tests.contracts.snapshots import read_part, snapshot_names
from tests.contracts.surface import DOCS
from tests.contracts.topic_schemas import matching_messages

OFFICIAL = Path(__file__).parent / "vendor" / "asyncapi-specs-6.11.1" / "3.0.0.json.gz"


@pytest.fixture(scope="module")
def description():
    return describe_topics(Settings.model_construct())


def test_it_meets_the_official_schema(description):
    schema = json.loads(gzip.decompress(OFFICIAL.read_bytes()))
    official = Draft7Validator(schema, registry=Registry())  # An empty one fetches nothing.
    official.validate(description)
    assert not official.is_valid(description | {"channels": {"load": {"address": 1}}})
    for reference in set(re.findall(r'"\$ref": "#/([^"]*)"', json.dumps(description))):
        target = description
        for part in reference.split("/"):
            target = target[part]


def test_every_topic_has_a_use_and_a_row_in_the_manual(description):
    assert set(USES) == {kind.topic for kind in event_kinds()}
    documented = {}
    for section in (DOCS / "integrator/topics.md").read_text().split("\n## ")[1:]:
        audience = section.split("\n")[0].split()[-1].lower()
        for topic, key, kept in re.findall(r"^\| `(\S+)` \| `(\S+)` \| ([^|]+) \|", section, re.M):
            documented[topic] = audience, key, re.sub("days?", "d", kept.lower())
    assert documented == {
        topic: (channel["x-audience"], channel["x-key"], channel["x-retention"])
        for topic, channel in description["channels"].items()
    }


@pytest.mark.parametrize("snapshot", snapshot_names())
def test_records_that_the_services_wrote_fit_it(description, snapshot):
    for topic, records in read_part(snapshot, "records").items():
        shape = description["channels"][topic]["x-key"].replace("[", "(").replace("]", ")?")
        for key, value in records:
            assert len(matching_messages(description, topic, json.loads(value))) == 1, value
            assert re.fullmatch(re.sub("[A-Z][A-Z0-9]+", "[^/]+", shape), key)


@pytest.mark.parametrize(
    ("fields", "is_valid"),
    [
        ({"power_kw": 1}, True),
        ({"power_kw": 1, "minutes": 15, "import_kwh": None}, True),
        ({"import_kwh": 5, "export_kwh": 0}, True),
        ({"energy_kwh": -2.5, "minutes": 15}, True),
        ({"energy_kwh": 2.5}, False),
        ({"energy_kwh": 2.5, "minutes": 15, "power_kw": 10}, False),
        ({"energy_kwh": 2.5, "import_kwh": 10}, False),
        ({}, False),
        ({"power_kw": None}, False),
        ({"export_kwh": 5}, False),
        ({"power_kw": 1, "import_kwh": 5}, False),
        ({"import_kwh": 5, "minutes": 15}, False),
        ({"power_kw": 1, "power_w": 1000}, False),
        ({"power_kw": 1e8}, False),
    ],
)
def test_it_takes_just_the_readings_that_metering_does(description, fields, is_valid):
    site, reading = {"tenant": "acme", "site": "a"}, {"time": "2026-03-02T10:00:00Z"} | fields
    for name, record in {
        "LoneReading": site | reading,
        "MeterReadings": site | {"readings": [reading]},
    }.items():
        assert matching_messages(description, "meter-readings", record) == [name] * is_valid
        if is_valid:
            MeterReadings.model_validate(record)
        else:
            with pytest.raises(ValidationError):
                MeterReadings.model_validate(record)
