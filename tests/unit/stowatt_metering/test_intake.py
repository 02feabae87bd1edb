"""Metering's quick decoding takes and refuses just what the public model does."""

import json
from itertools import product

import numpy as np
import pytest
from pydantic import ValidationError

from stowatt.base.errors import describe
from stowatt_metering.intake import Intake
from stowatt_runtime.events import MeterReadings, Reading
from stowatt_runtime.events.meters import READINGS_PER_RECORD

TIME = "2026-03-02T10:00:00Z"
ADDRESS = {"tenant": "acme", "site": "shop"}
SAMPLE = {"time": TIME, "power_kw": 2.5}
SOUND = [SAMPLE, SAMPLE | {"minutes": 15}, {"time": TIME, "import_kwh": 7, "export_kwh": 1}]
ODD = [
    *(None, 0, -1, 1.5, 15.0, 1441, 2e7, 2e12, 10**400, np.nan, np.inf, True, [], {}),
    *("", "3", " 3 ", "1,5", "1_0", "NaN", 1772445600, 1772445600250, "1772445600"),
    *("2026-03-02", TIME[:-1], "2026-03-02 11:30:00.25+01:30", "1989-03-02T10:00:00Z"),
]


def outcome(decode, value):
    try:
        intake = decode(value)
    except ValidationError as error:
        return describe(error)
    return intake.key, intake.times, [table.tolist() for table in intake.raw.tables]


def publicly(value):
    return Intake.of(MeterReadings.model_validate_json(value))


def check(body):
    value = body if isinstance(body, bytes) else json.dumps(body).encode()
    assert outcome(Intake.decode, value) == outcome(publicly, value), value


@pytest.mark.parametrize("field", [*Reading.model_fields, "power"])
def test_any_value_of_a_field_is_judged_alike(field):
    for sound, value in product(SOUND, ODD):
        check(ADDRESS | {"readings": [sound, sound | {field: value}]})
        check(ADDRESS | {"readings": [{name: sound[name] for name in sound.keys() - {field}}]})


def test_any_shape_of_a_record_is_judged_alike():
    for readings in ([], SOUND, SAMPLE, None, [None], [SAMPLE] * (READINGS_PER_RECORD + 1)):
        check(ADDRESS | {"readings": readings})
    for fields in ({"site": "a b"}, {"tenant": None}, {"note": 1}, SAMPLE):
        check(ADDRESS | {"readings": [SAMPLE]} | fields)
    twice = json.dumps(ADDRESS | {"readings": [SAMPLE]}).replace("2.5", '2.5, "power_kw": 3')
    for body in (ADDRESS | SAMPLE, ADDRESS, [SAMPLE], b"", b"\xff", twice.encode()):
        check(body)


@pytest.mark.parametrize("field", ["power_kw", "minutes", "import_kwh", "export_kwh"])
def test_a_number_may_be_a_string_but_not_a_boolean(field):
    sound = next(one for one in SOUND if field in one)

    def decoded(value):
        body = ADDRESS | {"readings": [sound | {field: value}]}
        return outcome(Intake.decode, json.dumps(body).encode())

    assert "not true or false" in decoded(True)
    assert decoded("3") == decoded(3)


def test_times_keep_their_offsets_fractions_and_order():
    times = ["2026-03-02T11:30:01.25+01:30", "2026-03-02T05:00:00-05:00"]
    body = ADDRESS | {"readings": [{"time": time, "power_kw": 1} for time in times]}
    intake = Intake.decode(json.dumps(body).encode())
    assert intake.times == [1772445601.25, 1772445600]
    assert intake.raw.samples.tolist() == [[1772445600, 1, 0], [1772445601.25, 1, 0]]
