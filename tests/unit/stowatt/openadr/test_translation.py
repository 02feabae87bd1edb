import pytest
from hypothesis import given
from hypothesis import strategies as st

from stowatt.base.timeline import DAY, HOUR, to_text
from stowatt.openadr.terms import Terms
from stowatt.openadr.translation import translate
from stowatt.openadr.wire import PayloadDescriptor
from tests.builders import at
from tests.openadr_events import NOON, asking_for, make_event

TERMS = {
    "program_id": "1",
    "market": "in",
    "export_market": "out",
    "currency": "EUR",
    "group": "feeder",
    "simple_levels_kw": (10, 20, 30),
}


def translated(*events, now=NOON, defaults=(), anchors=None, **terms):
    return translate(events, Terms(**TERMS | terms), now, defaults, anchors)


def in_hours(steps):
    return [((s.start - NOON) / HOUR, (s.end - NOON) / HOUR, s.value) for s in steps]


def described(payload_type, **fields):
    return {"payloadDescriptors": [{"payloadType": payload_type, **fields}]}


def test_intervals_follow_on_unless_they_have_a_start():
    event = make_event("a", "PRICE", [1, 2, 3, 4])
    periods = [
        {},
        {"duration": "PT2H"},
        {"start": to_text(NOON + 6 * HOUR)},
        {"start": "0001-01-01"},
    ]
    for interval, period in zip(event["intervals"], periods, strict=True):
        interval["intervalPeriod"] = period
    assert in_hours(translated(event).steps["price"]) == [
        (0, 1, 1),
        (1, 3, 2),
        (6, 7, 3),
        (7, 8, 4),
    ]


def test_several_values_divide_their_interval_only_in_3_1():
    event = make_event("a", "EXPORT_PRICE", [0], duration="PT3H")
    event["intervals"][0]["payloads"][0]["values"] = [5, 6, 7]
    assert in_hours(translated(event).steps["export price"]) == [(0, 1, 5), (1, 2, 6), (2, 3, 7)]
    assert "3 values in place of one" in translated(event, version="3.0").verdicts["a"].reason


@pytest.mark.parametrize(
    ("duration", "expected"),
    [("PT90M", [(0, 1, 1), (1, 1.5, 2)]), ("PT3H", [(0, 1, 1), (1, 2, 2), (2, 3, 1)])],
)
def test_an_events_duration_cuts_or_repeats_its_intervals(duration, expected):
    event = make_event("a", "PRICE", [1, 2]) | {"duration": duration}
    assert in_hours(translated(event).steps["price"]) == expected


def test_a_tariff_that_repeats_for_ever_is_found_years_later():
    event = make_event("a", "PRICE", range(24), hour=-12) | {"duration": "P9999Y"}
    steps = translated(event, now=NOON + 1000 * DAY).steps["price"]
    assert len(steps) == 16 * 24
    assert all(step.value == step.start % DAY / HOUR for step in steps)


@pytest.mark.parametrize(
    ("duration", "end"),
    [
        ("P1M", "2024-02-08T12:00Z"),
        ("P0Y0M0DT1H30M0.0S", "2024-01-08T13:30Z"),
        ("P1W", "2024-01-15T12:00Z"),
    ],
)
def test_durations_follow_the_calendar(duration, end):
    assert translated(make_event("a", "SIMPLE", [1], 0, duration)).verdicts["a"].event.end == at(
        end
    )


def test_now_is_when_the_event_was_written_and_does_not_move_on():
    event = make_event("a", "SIMPLE", [2], modificationDateTime=to_text(NOON - HOUR / 2))
    event["intervalPeriod"]["start"] = "0001-01-01T00:00:00Z"
    first = translated(event)
    assert in_hours(first.reductions) == [(-0.5, 0.5, 20)]
    event["modificationDateTime"] = to_text(NOON + 600)
    later = translated(event, now=NOON + 900, anchors={"a": first.verdicts["a"].event.anchor})
    assert later.reductions == first.reductions


def test_the_lower_priority_wins_where_events_overlap():
    found = translated(
        make_event("none", "PRICE", [1], 0, "PT4H"),
        make_event("urgent", "PRICE", [3], 2, priority=0),
        make_event("usual", "PRICE", [2], 1, "PT2H", priority=5),
        make_event("hidden", "PRICE", [9], 2, priority=7),
        make_event("other signal", "EXPORT_PRICE", [4], 2, priority=9),
    )
    assert in_hours(found.steps["price"]) == [(0, 1, 1), (1, 2, 2), (2, 3, 3), (3, 4, 1)]
    assert {name: (one.status, one.reason) for name, one in found.verdicts.items()} == {
        "none": (
            "applied",
            "Its price goes to market in. Event urgent overrules its price in part.",
        ),
        "urgent": ("applied", "Its price goes to market in."),
        "usual": (
            "applied",
            "Its price goes to market in. Event urgent overrules its price in part.",
        ),
        "hidden": ("passed-over", "Event urgent overrules its price."),
        "other signal": ("applied", "Its export price goes to market out."),
    }


def test_in_a_tie_the_tightest_limit_and_the_latest_price_hold():
    old, new = ({"modificationDateTime": to_text(NOON - hours * HOUR)} for hours in (2, 1))
    found = translated(
        make_event("z", "PRICE", [1], **old),
        make_event("y", "PRICE", [2], **new),
        make_event("x", "IMPORT_CAPACITY_LIMIT", [50], **old),
        make_event("w", "IMPORT_CAPACITY_LIMIT", [80], **new),
    )
    assert (found.steps["price"][0].value, found.steps["import limit"][0].value) == (2, 50)


def test_level_0_calls_a_weaker_event_off_and_equal_levels_make_one_reduction():
    found = translated(
        make_event("shed", "SIMPLE", [1, 1, 3, 3], priority=2),
        make_event("normal", "SIMPLE", [0], 3, priority=1),
    )
    assert in_hours(found.reductions) == [(0, 2, 10), (2, 3, 30)]


def test_limits_and_absolute_setpoints_become_dated_limits_from_now_on():
    found = translated(
        make_event(
            "a",
            "IMPORT_CAPACITY_LIMIT",
            [1, 0.5],
            -1,
            **described("IMPORT_CAPACITY_LIMIT", units="MW"),
        ),
        make_event("b", "EXPORT_CAPACITY_LIMIT", [0], 1),
        make_event("c", "DISPATCH_SETPOINT", [70], 2),
    )
    limits = [
        (one.start.hour, one.import_limit_kw, one.export_limit_kw) for one in found.limits("p")
    ]
    assert limits == [(12, 500, None), (13, None, 0), (14, 70, None)]


@pytest.mark.parametrize(("sign", "value"), [("negative", -40), ("positive", 40)])
def test_a_relative_setpoint_has_the_programs_sign(sign, value):
    events = (
        make_event(n, "DISPATCH_SETPOINT_RELATIVE", [v]) for n, v in (("a", value), ("b", -value))
    )
    found = translated(*events, reduction_sign=sign)
    assert in_hours(found.reductions) == [(0, 1, 40)]
    assert "asks for more load" in found.verdicts["b"].reason


def test_the_programs_descriptors_fill_in_for_the_events():
    defaults = [PayloadDescriptor.read({"payloadType": "PRICE", "units": "MWH", "currency": "USD"})]
    event = make_event("a", "PRICE", [250], **described("PRICE", currency="eur"))
    assert in_hours(translated(event, defaults=defaults).steps["price"]) == [(0, 1, 0.25)]


PRICE = make_event("a", "PRICE", [1, 2])


@pytest.mark.parametrize(
    ("event", "terms", "reason"),
    [
        (PRICE | described("PRICE", currency="USD"), {}, "it is in USD, and the market in EUR"),
        (PRICE | described("PRICE", units="THERMS"), {}, "its unit is THERMS"),
        (PRICE, {"market": None}, "the program has no market"),
        (PRICE | {"programID": "2"}, {}, "belongs to program 2"),
        (PRICE | {"targets": ["north"]}, {"targets": ["south"]}, "It is for north"),
        (PRICE | {"targets": [{"type": "GROUP", "values": [7]}]}, {}, "It is for 7"),
        (PRICE | {"intervalPeriod": {"duration": "PT1H"}}, {}, "interval 0 has no start"),
        (PRICE | {"intervalPeriod": {"start": "2024-01-08T12:00"}}, {}, "has no time zone"),
        (make_event("a", "PRICE", [1], 0, "-PT1H"), {}, "should be a duration"),
        (make_event("a", "PRICE", [1], 0, "PT90S"), {}, "whole minutes"),
        (make_event("a", "PRICE", [1, True]), {}, "True is not a number"),
        (make_event("a", "PRICE", [1, float("nan")]), {}, "nan is out of range"),
        (make_event("a", "SIMPLE", [4]), {}, "not a level"),
        (make_event("a", "SIMPLE", [1]), {"simple_levels_kw": None}, "how many kW"),
        (make_event("a", "SIMPLE", [1], -3), {}, "It ended at 2024-01-08T10:00:00Z"),
        (make_event("a", "SIMPLE", [1], 0, "PT1S") | {"duration": "P1Y"}, {}, "repeat too often"),
        (make_event("a", "IMPORT_CAPACITY_LIMIT", [-5]), {}, "is negative"),
        (make_event("a", "GHG", [1], **asking_for("USAGE")), {}, "does not act on this type"),
    ],
)
def test_what_cannot_be_followed_is_passed_over_whole_with_its_reason(event, terms, reason):
    found = translated(event, **terms)
    assert not any(found.steps.values())
    assert found.verdicts["a"].status == "passed-over"
    assert reason in found.verdicts["a"].reason


def test_an_event_far_ahead_waits():
    assert translated(make_event("a", "SIMPLE", [1], 24 * 30)).verdicts["a"].status == "waiting"


ODD = [
    None,
    True,
    "",
    "x",
    "P9999Y",
    "0001-01-01",
    "9999-12-31T23:59:59-23:59",
    -1,
    0,
    10**30,
    1e308,
    [],
    {},
    [[]],
    [{}],
]


def spoilt(value):
    yield from ODD
    if isinstance(value, dict):
        yield from (value | {name: odd} for name, inner in value.items() for odd in spoilt(inner))
    elif isinstance(value, list):
        yield from ([odd, *value[1:]] for odd in spoilt(value[0]))


def test_no_odd_value_costs_another_event():
    timing = {"startInterval": 0, "numIntervals": 1, "frequency": 1, "repeat": 2, "units": "KWH"}
    event = make_event("a", "SIMPLE", [1, 2], priority=1, targets=["stowatt"], createdDateTime="x")
    event |= {"duration": "PT3H"} | asking_for("USAGE", **timing) | described("SIMPLE", units="KW")
    for odd in spoilt(event):
        found = translated(odd, make_event("good", "PRICE", [1]))
        assert in_hours(found.steps["price"]) == [(0, 1, 1)]
        for verdict in found.verdicts.values():
            assert verdict.reason, odd
            for request in verdict.requests:
                list(request.due(NOON - DAY, NOON + DAY))


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 5)), max_size=6))
def test_each_hour_has_the_price_of_its_most_urgent_event(windows):
    events = [
        make_event(str(rank), "PRICE", [rank], hour, f"PT{hours}H", priority=rank)
        for rank, (hour, hours) in enumerate(windows)
    ]
    steps = in_hours(translated(*reversed(events)).steps["price"])
    for hour in range(15):
        covering = [rank for rank, (at, hours) in enumerate(windows) if at <= hour < at + hours]
        assert [value for start, end, value in steps if start <= hour < end] == covering[:1]
