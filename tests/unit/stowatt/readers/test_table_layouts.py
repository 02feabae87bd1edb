"""Tables whose shape is not a row for each interval with its date and time."""

import pytest

from stowatt import InputError
from tests.unit.stowatt.readers.support import (
    BERLIN,
    doubt,
    expected,
    instants,
    read,
    rows,
    wavy,
    workbook,
)

FIRST = "2024-01-14T00:00"


def line(*cells):
    return ",".join(map(str, cells)) + "\n"


def clock(minutes):
    return f"{minutes // 60:02}:{minutes % 60:02}"


def day_rows(names, days=("2024-01-14", "2024-01-15")):
    count = len(names)
    numbers = wavy(count * len(days))
    lines = (line(7001, day, *numbers[at * count :][:count]) for at, day in enumerate(days))
    return line("Reference", "Date", *names) + "".join(lines)


def listing(header, spelling, count=48, first=FIRST, minutes=60):
    """`spelling` takes the time t, its hour h counted from 1, and the value v."""
    pairs = zip(instants(first, count, minutes), wavy(count), strict=True)
    return header + "\n" + "".join(spelling.format(t=t, h=t.hour + 1, v=v) + "\n" for t, v in pairs)


@pytest.mark.parametrize(
    ("name", "minutes"),
    [
        (lambda n: f"kW_{n + 1}", 30),
        (lambda n: f"HH{n + 1:02}", 30),
        (lambda n: f"P{n + 1}", 15),
        (lambda n: f"Hour {n}", 60),
        (lambda n: f"HE {n + 1} (kW)", 60),
        (lambda n: n + 1, 60),
        (lambda n: f"{n}-{n + 1}", 60),
        (lambda n: f"H{n // 4 + 1}Q{n % 4 + 1}", 15),
        (lambda n: f"[{clock(30 * n + 30)}]", 30),
        (lambda n: f"({clock(30 * n)})", 30),
        (lambda n: f"kW {clock(30 * n)}", 30),
        (lambda n: clock(30 * n + 30).replace(":", ""), 30),
    ],
)
def test_a_row_for_each_day(name, minutes):
    count = 1440 // minutes
    text = day_rows([name(n) for n in range(count)])
    reading = read(text, timezone="UTC", unit="kW")
    assert rows(reading) == expected(FIRST, wavy(2 * count), minutes)


@pytest.mark.parametrize("pad", ["", 0])
@pytest.mark.parametrize(
    ("days", "first"),
    [
        ({"2024-03-30": 48, "2024-03-31": 46, "2024-04-01": 48}, "2024-03-30T00:00"),
        ({"2024-10-26": 48, "2024-10-27": 50, "2024-10-28": 48}, "2024-10-25T23:00"),
    ],
)
def test_columns_for_the_longest_day_are_padding_on_the_others(days, first, pad):
    numbers = iter(wanted := wavy(sum(days.values())))
    text = line("Date", *(f"kW_{n}" for n in range(1, 51)))
    for day, count in days.items():
        text += line(day, *(next(numbers) for _ in range(count)), *[pad] * (50 - count))
    assert rows(read(text, timezone="Europe/London")) == expected(first, wanted, 30)


def test_numbered_columns_may_come_in_any_order():
    order = sorted(range(48), key=str)
    text = line(*(f"kW_{n + 1}" for n in order), "Date")
    text += line(*(wavy(48)[n] for n in order), "2024-01-14")
    assert rows(read(text, timezone="UTC")) == expected(FIRST, wavy(48), 30)


def test_reactive_energy_and_flags_beside_a_days_values():
    hours = range(1, 25)
    text = line("Date", *(f"kW_{n}" for n in hours), *(f"kVArh_{n}" for n in hours))
    text += line("2024-01-14", *wavy(24), *[9] * 24)
    assert rows(read(text, timezone="UTC")) == expected(FIRST, wavy(24), 60)
    text = line("Date", *(f"kW {n},Type" for n in hours))
    text += line("2024-01-14", *(f"{v},Actual" for v in wavy(23)), "0,Missing")
    assert rows(read(text, timezone="UTC")) == expected(FIRST, wavy(23), 60)


@pytest.mark.parametrize("times", [("Time", "{t:%F %R}"), ("Date,Hour", "{t:%F},{h}")])
def test_numbered_columns_beside_times_are_meters(times):
    header = line(times[0], *(f"House {n} kW" for n in range(1, 25))).strip()
    text = listing(header, times[1] + ",9" * 23 + ",{v}")
    assert doubt(text, timezone="UTC") == "column"
    assert rows(read(text, timezone="UTC", meter="House 24")) == expected(FIRST, wavy(48), 60)


def test_hours_across_and_the_date_in_the_title():
    table = line("", *range(1, 26)) + line("North (EUR/kWh)", *wavy(25)) + line("MWh", *[9] * 25)
    wanted = expected("2024-10-26T22:00", wavy(25), 60)
    for content, options in (
        ("Exchange,Issued: 26/10/2024 13:25,,27/10/2024\n" + table, {}),
        ("Prices\n" + table, {"day": "2024-10-27"}),
    ):
        assert rows(read(content, timezone=BERLIN, column="North", **options)) == wanted
    assert doubt("26/10/2024,27/10/2024\n" + table) == doubt(table) == "day"


def test_hours_across_for_many_nodes():
    text = "Prices\n01/14/2024\n" + line("Node", "Value", *(f"HE {n}" for n in range(1, 25)))
    text += "".join(
        line(f"N{n}", "LMP", *wavy(24)) + line(f"N{n}", "Loss", *[9] * 24) for n in range(60)
    )
    reading = read(text, timezone="UTC", meter="N7", column="LMP", unit="USD/kWh")
    assert rows(reading) == expected(FIRST, wavy(24), 60)


@pytest.mark.parametrize("hour", ["{h}", "{t:%R}", "{t:%H}-{h:02}"])
def test_hours_down_and_the_date_in_the_title_or_across(hour):
    text = listing("Load on 14.01.2024\nHour,kW", hour + ",{v}", 24)
    assert rows(read(text, timezone="UTC")) == expected(FIRST, wavy(24), 60)
    text = listing("Unit: kW\nHour,14.01.2024,15.01.2024", hour + ",{v},7", 24)
    assert rows(read(text, timezone="UTC")) == expected(FIRST, wavy(24) + [7] * 24, 60)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Dzień,Nr,kW", "{t:%F},{h},{v}"),
        ("Dzień,Nr,kW", "{t:%F},H{h:02},{v}"),
        ("Fecha,Hora,Periodo,kW", "{t:%F},{h},2,{v}"),
        ("Dato,kW", "{t:%F} Kl. {t:%H}-{h:02},{v}"),
        ("Dato,kW", "{t:%F %H}-{h:02},{v}"),
        ("Dato,Tid,kW", "{t:%F},{t:%H} - {h:02},{v}"),
        ("Dato,kW", "{t:%d.%m.%Y} kl. {t:%R},{v}"),
    ],
)
def test_a_period_beside_a_date_whatever_its_name(header, spelling):
    assert rows(read(listing(header, spelling), timezone="UTC")) == expected(FIRST, wavy(48), 60)


def test_a_date_that_stands_only_on_a_days_first_row():
    lines = listing("Date,Time,kW", "{t:%F,%R},{v}").splitlines()
    text = "\n".join(row if at % 24 == 1 or not at else row[10:] for at, row in enumerate(lines))
    assert rows(read(text, timezone="UTC")) == expected(FIRST, wavy(48), 60)


@pytest.mark.parametrize(
    "title",
    [
        "Meter,From date,To date,Unit\n4711,14/01/2024,15/01/2024,kW",
        "Start date,End date,Readings,Unit\n2024-01-14,2024-01-15,48,kW",
        "Created,Rows\n2024-02-01 10:33,48\nUnit,kW",
        "All values in kW for January 2024",
        "Load profile (kW) of the site",
        "Contracted power 9 kW\nUnit,kW,Step,60",
    ],
)
def test_dates_and_units_above_the_table(title):
    text = listing(f"{title}\nTime,Value", "{t:%F %R},{v}")
    assert rows(read(text, timezone="UTC")) == expected(FIRST, wavy(48), 60)


@pytest.mark.parametrize("title", ["System size 5 kW", "Peak demand (kW): 12", "Total kWh,1234"])
def test_an_amount_in_the_title_is_not_the_unit(title):
    assert doubt(listing(f"{title}\nTime,Value", "{t:%FT%RZ},{v}")) == "unit"


def test_tables_side_by_side_keep_their_own_times():
    lines = listing("From,kWh", "{t:%FT%RZ},{v}").splitlines()
    days = [
        "From,kWh",
        f"2024-01-14T00:00Z,{sum(wavy(24))}",
        f"2024-01-15T00:00Z,{sum(wavy(48)[24:])}",
    ]
    text = "\n".join(f"{day},{row}" for day, row in zip(days + [","] * 46, lines, strict=True))
    assert rows(read(text)) == expected(FIRST, wavy(48), 60)


@pytest.mark.parametrize("name", ["MPR", "Anschluss"])
@pytest.mark.parametrize("count", [3, 40])
def test_many_meters_under_any_name(name, count):
    others = "".join(f"\n{5000 + n},{{t:%FT%RZ}},9,Estimated" for n in range(1, count))
    text = listing(f"{name},Time,kW,Kind", "5000,{t:%FT%RZ},{v},Actual" + others)
    assert doubt(text) == "meter"
    assert rows(read(text, meter="5000")) == expected(FIRST, wavy(48), 60)


def test_a_meter_may_head_a_block():
    text = listing("Meter A7\nTime,kW", "{t:%FT%RZ},9") + listing(
        "Meter B8\nTime,kW", "{t:%FT%RZ},{v}"
    )
    assert doubt(text) == "column"
    assert rows(read(text, meter="B8")) == expected(FIRST, wavy(48), 60)


def test_a_meter_that_the_file_does_not_name_is_refused():
    assert doubt(listing("Time,kW", "{t:%FT%RZ},{v}"), meter="77") == "meter_column"
    assert doubt(listing("Time,Meter,kW", "{t:%FT%RZ},A1,{v}"), meter="77") == "meter"
    assert len(read(listing("Meter,77\nTime,kW", "{t:%FT%RZ},{v}"), meter="77").series) == 48


@pytest.mark.parametrize(
    ("header", "spelling", "options"),
    [
        ("Tid,kW", "{t:%H}h{t:%M} den {t:%d/%m %Y},{v}", {"time_format": "%Hh%M den %d/%m %Y"}),
        ("Tid,kW", "{t:%d%m%y%H},{v}", {"time_format": "%d%m%y%H"}),
        ("Tid,kW", "{t:%b|%d|%Y|%I%p},{v}", {"time_format": "%b|%d|%Y|%I%p"}),
        (
            "År,Mån,Dag,Nr,kW",
            "{t:%Y,%m,%d},{h},{v}",
            {"time_column": "År + Mån + Dag", "time_format": "%Y %m %d", "period_column": "Nr"},
        ),
        ("Sent,Kiedy,kW", "2024-02-01 10:00,{t:%F %R},{v}", {"time_column": "Kiedy"}),
        ("Sent,Kiedy,kW", "2024-02-01 10:00,{t:%F %R},{v}", {"time_column": "2"}),
        ("Dzień,Czas,kW", "{t:%F},{t:%H%M},{v}", {"time_column": "Dzień + Czas"}),
        ("a,b\n" * 300 + "Time,kW", "{t:%F %R},{v}", {"header_row": 301}),
        ("Time,kW\nwhen it began,how much", "{t:%F %R},{v}", {"header_row": 1}),
        ("Some,thing", "{t:%F %R},{v}", {"header_row": 0, "unit": "kW", "column": "column 2"}),
        ("Date  Time  kW", " {t:%F  %R}   {v}", {"delimiter": "space"}),
        ("Time,X kW,Y kW", "{t:%F %R},2,{v}", {"import_column": "Y"}),
        ("Time,Q,kW", "{t:%F %R},1,9\n{t:%F %R},2,{v}", {"meter_column": "Q", "meter": "2"}),
    ],
)
def test_the_options_read_any_regular_table(header, spelling, options):
    reading = read(listing(header, spelling), timezone="UTC", **options)
    assert rows(reading) == expected(FIRST, wavy(48), 60)


def test_the_options_serve_in_a_workbook():
    grid = [["Tid", "kW"], *zip(["0h 14/1/24", "1h 14/1/24"], [1, 2], strict=True)]
    book = workbook(Notes=[["Made by", "us"]], Data=grid)
    assert rows(read(book, timezone="UTC", time_format="%Hh %d/%m/%y")) == expected(
        FIRST, [1, 2], 60
    )


@pytest.mark.parametrize(
    ("header", "spelling", "options", "option"),
    [
        ("Tid,kW", "{t:%d%m%y%H}x,{v}", {}, "time_format"),
        ("Tid,kW", "{t:%F %R},{v}", {"time_format": "%d.%m.%Y"}, "time_format"),
        ("Tid,kW", "{t:%F %R},{v}", {"time_column": "Zeit"}, "time_column"),
        ("a,b\n" * 300 + "Time,kW", "{t:%F %R},{v}", {}, "header_row"),
        ("Tid,kW", "{t:%F %R},{v}", {"period_column": "Tid"}, "period_column"),
        ("Date Time kW", "{t:%F %R} {v}", {}, "delimiter"),
    ],
)
def test_a_table_that_is_not_understood_names_the_way_out(header, spelling, options, option):
    assert doubt(listing(header, spelling), timezone="UTC", **options) == option


def test_one_short_interval_a_day_is_refused_and_a_thin_series_is_noted():
    daily = listing("Time,kWh", "{t:%FT%RZ},{v}", 5, minutes=1440)
    with pytest.raises(InputError, match=r"cover only 2\.6%.*1440 minutes.*`gaps`"):
        read(daily, minutes=30)
    assert "cover only 2.6%" in read(daily, minutes=30, gaps="accept").notes[-1]
    assert not any("cover" in note for note in read(daily, minutes=1440).notes)
    far = (
        "timestamp,load_kw\n2024-01-14T00:00:00Z,1\n2024-01-14T01:00:00Z,1\n2024-01-14T09:00:00Z,1"
    )
    assert "cover only 30.0%" in read(far).notes[-1]
