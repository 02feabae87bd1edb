"""Joins, signs, statuses and odd rows in tables."""

import pytest

from stowatt import InputError
from stowatt.readers import AmbiguityError
from tests.unit.stowatt.readers.support import (
    BERLIN,
    doubt,
    expected,
    instants,
    read,
    rows,
    values,
    wavy,
)

FIRST = "2024-01-14T00:00"


def table(header, *cells, first=FIRST, minutes=15):
    times = instants(first, len(cells), minutes)
    lines = (f"{time:%FT%RZ},{cell}" for time, cell in zip(times, cells, strict=True))
    return "\n".join([f"Time,{header}", *lines]) + "\n"


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("Imported (kW),Exported (kW)", "Imported (kW) + Exported (kW)"),
        ("Imported (kW),Exported (kW)", "imported+exported"),
        ("Imported [W per kW],Exported [W per kW]", "Imported [W per kW]+Exported [W per kW]"),
        ("Imported (Wh),Exported (Wh)", "Imported (Wh) + Exported (Wh)"),
        ("A+ (kW),A- (kW)", "A+ (kW) + A- (kW)"),
        ("A+ (kW),A- (kW)", "A+ + A-"),
        ("A+,A-", "A++A-"),
        ("P+[kW],P-[kW]", "p+ + p-"),
        ("+A kW,-A kW", "+A + -A"),
        ("Energy_P+,Energy_P-", "Energy_P+ + Energy_P-"),
        ("Shop + flat,Export", "Shop + flat + Export"),
    ],
)
def test_a_join_reads_every_column_with_its_sign(header, column):
    text = table(f"{header},Other kW", "3,1,9", "0,2,9")
    assert values(read(text, column=column, unit="kW")) == [2, -2]


def test_a_join_with_a_wrong_part_is_refused():
    text = table("Imported (Wh),Exported (Wh)", "3,1", "0,2")
    assert doubt(text, column="Imported (Wh) + Sent (Wh)") == "column"
    assert doubt(table("A+ (kW),R+ (kW)", "3,1", "0,2"), column="A-") == "column"


def test_the_options_give_a_direction_that_no_word_list_knows():
    options = {"import_column": "Sisään", "export_column": "Ulos"}
    assert values(read(table("Ulos kW,Sisään kW", "1,3", "2,0"), **options)) == [2, -2]
    stacked = table("Suunta,kW", "Sisään,3", "Sisään,0") + table("Suunta,kW", "Ulos,1", "Ulos,2")
    assert values(read(stacked, **options)) == [2, -2]
    assert doubt(table("Ulos kW,Sisään kW", "0,3", "2,0")) == "column"


@pytest.mark.parametrize("idle", ["", "0"])
def test_day_and_night_registers_that_take_turns_are_joined(idle):
    cells = [f"3,{idle},1,{idle}", f"1,{idle},0,{idle}", f"{idle},4,{idle},1", f"{idle},0,{idle},2"]
    header = "Import day kW,Import night kW,Export day kW,Export night kW"
    assert values(read(table(header, *cells))) == [2, 1, 3, -2]
    assert values(read(table("HT kW,NT kW", f"3,{idle}", f"{idle},4"))) == [3, 4]
    assert doubt(table(header.replace("Import night", "Yö"), *cells)) == "column"


def test_registers_that_count_up_in_turn_are_joined():
    day, night, cells = 500, 900, []
    for at, used in enumerate([0, *wavy(48)]):
        day, night = (day + used, night) if at % 24 > 7 else (day, night + used)
        cells.append(f"{day},{night}")
    assert values(read(table("Import T1 kWh,Import T2 kWh", *cells, minutes=60))) == wavy(48)


def test_a_net_volume_is_not_taken_for_the_price():
    text = table("Sell price,Buy price,Net volume", "1,2,9", "1,2,9")
    assert doubt(text) == doubt(text, unit="GBP/MWh") == "column"


def test_joining_is_offered_where_it_is_likely():
    with pytest.raises(AmbiguityError, match="joins them") as caught:
        read(table("L1 kW,L2 kW,Export kW,Cost", "3,1,1,7", "1,2,5,7"))
    assert caught.value.answer == "L1 kW + L2 kW + Export kW"


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("electricity_status", "valid", "invalid"),
        ("Qualität", "Wert ist gültig", "Wert ist nicht gültig"),
        ("Remark", "", "No data"),
        ("ReadType", "Estimated", "Missing"),
        ("Is Missing", "false", "true"),
        ("Valid", "1", "0"),
    ],
)
def test_a_reading_marked_invalid_is_missing(name, good, bad):
    reading = read(table(f"kW,{name}", f"1,{good}", f"0,{bad}", f"3,{good}", f"0,{good}"))
    assert values(reading) == [1, 3, 0]
    assert any("1 reading(s) are marked" in note and "missing" in note for note in reading.notes)


def test_each_column_heeds_its_own_status():
    text = table("Import kW,Status,Export kW,Status", "3,ok,1,ok", "4,ok,0,invalid", "5,ok,0,ok")
    assert values(read(text)) == [2, 5]
    assert values(read(text, column="Import")) == [3, 4, 5]


def test_a_blank_marked_no_consumption_is_zero_and_keeps_the_other_channel():
    header = "Register,kW,Validation status"
    text = table(
        header, "Offtake Day,3,Read", "Offtake Night,,No consumption", "Offtake Night,1,Read"
    )
    text += table(
        header, "Injection Day,,No consumption", "Injection Night,2,Read", "Injection Night,,"
    )
    assert values(read(text)) == [3, -2]


def test_a_blank_beside_a_register_that_stood_still_is_zero():
    cells = ["500,1", "502,2", "502,", "505,3", "509,4", "510,", "512,2"]
    assert values(read(table("Register kWh,Usage kWh", *cells, minutes=60))) == [1, 2, 0, 3, 4, 2]


def test_a_direction_that_is_mostly_blank_is_asked_about():
    text = table("Import kW,Export kW", *["3,1", "3,", "3,", "3,"] * 11, *["3,2"] * 4, minutes=60)
    assert doubt(text) == "blanks"
    assert values(read(text, blanks="zero")) == [2, 3, 3, 3] * 11 + [1] * 4
    assert values(read(text, blanks="missing")) == [2] * 11 + [1] * 4
    assert (
        values(read(table("Import kW,Export kW", "3,0", "3,0", *["3,"] * 30, minutes=60)))
        == [3] * 32
    )


def test_an_unknown_status_of_zeros_is_asked_about():
    text = table("kW,Status", "1,7", "0,X9", "0,X9", "0,X9", "2,7")
    assert doubt(text) == "missing"
    assert values(read(text, missing="X9")) == [1, 2]
    assert values(read(text, status_column="none")) == [1, 0, 0, 0, 2]
    text = table("kW,Tila", "1,a1", "5,b2", "2,a1", "3,a1")
    assert values(read(text, status_column="Tila", missing="b2")) == [1, 2, 3]


def test_a_text_or_number_may_be_named_as_missing():
    text = table("kW", 1, "offline", -999, 2)
    assert doubt(text) == "missing"
    assert values(read(text, missing="offline + -999")) == [1, 2]


def test_an_estimate_gives_way_to_a_measurement():
    text = table("kW,Kind", "9,Estimated", "2,Estimated") + f"{FIRST}Z,1,Actual\n"
    assert values(read(text)) == [1, 2]


@pytest.mark.parametrize(("minutes", "count"), [(15, 7), (30, 47), (60, 30)])
def test_times_that_begin_one_step_after_midnight_are_ends(minutes, count):
    text = table(
        "kW",
        *wavy(count),
        first=f"2024-01-14T{minutes // 60:02}:{minutes % 60:02}",
        minutes=minutes,
    )
    assert rows(read(text)) == expected(FIRST, wavy(count), minutes)
    assert rows(read(text, stamps="start"))[0][0] != FIRST


def test_a_register_beside_the_values_shows_that_times_are_ends():
    used = wavy(12)
    cells = [f"{500 + sum(used[: at + 1])},{used[at]}" for at in range(12)]
    text = table("Register kWh,Usage kWh", *cells, first="2024-01-14T10:00", minutes=60)
    assert rows(read(text)) == expected("2024-01-14T09:00", used, 60)


@pytest.mark.parametrize("hours", [2, 24])
def test_a_price_on_each_full_hour_is_hourly(hours):
    cells = [cell for price in wavy(hours) for cell in (price, "-", "-", "-")]
    assert rows(read(table("EUR/kWh", *cells))) == expected(FIRST, wavy(hours), 60)
    assert rows(read(table("EUR/kWh", *cells), minutes=15))[0][1] == 15


def test_hourly_prices_with_stated_ends_and_then_quarter_hours():
    cells = [cell for price in wavy(4) for cell in (price, "-", "-", "-")] + [
        5,
        6,
        7,
        8,
        9,
        "",
        "",
        "",
    ]
    times = instants(FIRST, len(cells) + 1)
    lines = (f"{times[at]:%FT%RZ},{times[at + 1]:%FT%RZ},{cell}" for at, cell in enumerate(cells))
    wanted = expected(FIRST, wavy(4), 60) + expected("2024-01-14T04:00", [5, 6, 7, 8, 9])
    assert rows(read("\n".join(["From,To,EUR/kWh", *lines]))) == wanted


def test_a_lost_stretch_is_not_a_longer_interval():
    reading = read(table("kW", 1, 2, 3, 4, 5, "", "", "", 6, 7, "", "", "", ""))
    assert {minutes for _, minutes, _ in rows(reading)} == {15}


def test_a_placeholder_in_a_column_of_units():
    assert values(read(table("Usage,Units", "1,kW", "-,-", "2,?", "3,kW"))) == [1, 2, 3]
    with pytest.raises(InputError, match="mixes the units 'kW', 'W'"):
        read(table("Usage,Units", "1,kW", "2,W"))


def test_of_two_resolutions_the_finer_is_read_and_each_keeps_its_length():
    cells = [cell for _ in range(2) for cell in ("10,kWh,60min,1", "-,-,-,2", "-,-,-,3", "-,-,-,4")]
    text = table("Usage,Units,Interval,Usage,Units,Interval", *(f"{c},kWh,15min" for c in cells))
    assert rows(read(text)) == expected(FIRST, [4, 8, 12, 16] * 2)
    assert rows(read(text, column="Usage")) == expected(FIRST, [10, 10], 60)


@pytest.mark.parametrize(
    ("spelling", "odd"),
    [
        ("{0:%F %R},{1:%F %R}", "2024-10-27 03:00,2024-10-27 02:15"),
        ("{0:%F %R},{1:%R}", "2024-10-27 03:00,02:15"),
        ("{0:%FT%R%z},{1:%FT%R%z}", "2024-10-27T03:00+0100,2024-10-27T02:15+0100"),
        ("{0:%FT%R%z},{1:%FT%R%z}", "2024-10-27T02:00+0100,2024-10-27T02:15+0200"),
    ],
)
def test_a_first_row_of_the_repeated_hour_that_ends_before_it_starts(spelling, odd):
    times = instants("2024-10-26T22:00", 25, zone=BERLIN)
    stamps = [odd if at == 12 else spelling.format(*times[at : at + 2]) for at in range(24)]
    text = "From,To,kW\n" + "".join(f"{s},{v}\n" for s, v in zip(stamps, wavy(24), strict=True))
    reading = read(text, timezone=BERLIN)
    assert rows(reading) == expected("2024-10-26T22:00", wavy(24))
    assert any("line 14 does not end after it starts" in note for note in reading.notes)


@pytest.mark.parametrize("absent", ["", "2024-03-31 03:00,-\n"])
def test_a_skipped_two_oclock_stands_for_an_absent_three_oclock(absent):
    text = f"Start,kW\n2024-03-31 01:00,1\n2024-03-31 02:00,2\n{absent}2024-03-31 04:00,3\n"
    reading = read(text, timezone=BERLIN)
    assert rows(reading) == expected("2024-03-31T00:00", [1, 2, 3], 60)
    assert any("the clocks skip 2024-03-31 02:00" in note for note in reading.notes)


def test_rows_of_totals_without_a_label_are_left_out():
    assert values(read(table("kW", 1, 2, 3, 4) + ",10\n")) == [1, 2, 3, 4]
    with pytest.raises(InputError, match="the date is empty"):
        read(table("kW", 1, 2, 3, 4) + ",5\n")
    text = "From,To,kWh\n2024-01-14T00:00Z,2024-01-15T00:00Z,3\n"
    text += "2024-01-14T00:00Z,2024-01-14T01:00Z,1\n2024-01-14T01:00Z,2024-01-14T02:00Z,2\n"
    assert values(read(text)) == [1, 2]
