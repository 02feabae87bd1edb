import numpy as np
import pytest

from stowatt.base.errors import InputError
from stowatt.base.timeline import DAY, HOUR, Timeline
from stowatt.openadr.event import read_event
from stowatt.openadr.reports import Flows, read_request, write_report
from stowatt.openadr.terms import Terms
from tests.openadr_events import NOON, asking_for, make_event, reported

TERMS = Terms(program_id="1", group="feeder")
SIX_HOURS = make_event("a", "SIMPLE", [1] * 6)


def request_of(event, payload_type="USAGE", terms=TERMS, **fields):
    event = event | asking_for(payload_type, **fields)
    return read_request(event["reportDescriptors"][0], read_event(event, NOON), terms)


def ids_due(request, after=NOON - DAY, now=NOON + DAY):
    return [[one.id for one in intervals] for intervals in request.due(after, now)]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, [[10, 11, 12, 13, 14, 15]]),
        ({"numIntervals": 2}, [[14, 15]]),
        ({"startInterval": 4}, [[14, 15]]),
        ({"startInterval": 1, "numIntervals": 3}, [[11, 12, 13]]),
        (
            {"startInterval": 1, "numIntervals": 2, "frequency": 2, "repeat": 3},
            [[10, 11], [12, 13], [14, 15]],
        ),
        (
            {"startInterval": 0, "numIntervals": 3, "frequency": 1, "repeat": 2},
            [[10, 11, 12], [11, 12, 13]],
        ),
        ({"numIntervals": 5, "frequency": 1, "repeat": -1}, [[*range(10, 15)], [*range(11, 16)]]),
        ({"frequency": 4, "repeat": -1}, [[10, 11, 12, 13], [14, 15]]),
    ],
)
def test_which_intervals_each_report_covers(fields, expected):
    assert ids_due(request_of(SIX_HOURS, **fields)) == expected


def test_a_report_is_due_once_its_last_interval_has_ended():
    request = request_of(SIX_HOURS, frequency=2, repeat=-1)
    assert ids_due(request, now=NOON + 2 * HOUR - 1) == []
    assert ids_due(request, now=NOON + 2 * HOUR) == [[10, 11]]
    assert ids_due(request, after=NOON + 2 * HOUR, now=NOON + 5 * HOUR) == [[12, 13]]


def test_an_event_without_intervals_is_reported_at_its_step_for_good():
    request = request_of(SIX_HOURS | {"intervals": []}, repeat=-1)
    assert ids_due(request, NOON + 100 * DAY, NOON + 100 * DAY + 2 * HOUR) == [[2400], [2401]]


@pytest.mark.parametrize(
    ("event", "fields", "cause"),
    [
        (make_event("a", "SIMPLE", [1], 0, "P9999Y"), {}, "never end"),
        (SIX_HOURS, {"startInterval": 6}, "that the event does not have"),
        (SIX_HOURS, {"units": "THERMS"}, "in THERMS"),
        (SIX_HOURS, {"readingType": "PEAK"}, "not as PEAK"),
        (SIX_HOURS, {"targets": ["another"]}, "other targets"),
    ],
)
def test_a_report_that_cannot_be_given_is_refused(event, fields, cause):
    with pytest.raises(InputError, match=cause):
        request_of(event, **fields)


@pytest.mark.parametrize(
    ("payload_type", "fields", "sign", "expected"),
    [
        ("USAGE", {}, "negative", [15, 2.5, "MISSING"]),
        ("DEMAND", {}, "negative", [30, 5, "MISSING"]),
        ("READING", {}, "negative", [30, -10, "MISSING"]),
        ("BASELINE", {}, "negative", [25, 25, "MISSING"]),
        ("DELTA_USAGE", {}, "negative", [-10, -30, "MISSING"]),
        ("DELTA_USAGE", {"units": "KW"}, "positive", [20, 60, "MISSING"]),
    ],
)
def test_what_a_report_says(payload_type, fields, sign, expected):
    terms = TERMS.model_copy(update={"reduction_sign": sign})
    request = request_of(make_event("a", "SIMPLE", [1] * 3, 0, "PT30M"), payload_type, **fields)
    grid_kw = np.repeat([20, 40, 10, -30, 5, np.nan], 15)
    flows = Flows(Timeline(NOON, 1, 90), grid_kw, 50 + 0 * grid_kw, 50 - grid_kw)
    report = write_report(request, request.intervals(0), flows, terms)
    assert reported(report) == dict(zip((10, 11, 12), expected, strict=True))
