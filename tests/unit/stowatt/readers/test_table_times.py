"""Dates, clocks, zones and steps in tables."""

import pytest

from stowatt import InputError
from tests.unit.stowatt.readers.support import BERLIN, doubt, expected, instants, read, rows, wavy

SPRING, AUTUMN = "2024-03-30T23:00", "2024-10-26T22:00"


def table(stamps, header="Time,Power (kW)", numbers=None):
    numbers = numbers or wavy(len(stamps))
    return "\n".join([header, *(f"{s},{n}" for s, n in zip(stamps, numbers, strict=True))])


def local(first, count, minutes=15, spelling="%Y-%m-%d %H:%M"):
    return [time.strftime(spelling) for time in instants(first, count, minutes, BERLIN)]


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Time", "%Y-%m-%dT%H:%M:%S"),
        ("Time", "%Y-%m-%dt%H:%M:%S.000"),
        ("Time", "%Y/%m/%d %H:%M"),
        ("Time", "%d.%m.%Y %H:%M"),
        ("Time", "%d.%m.%y %H:%M"),
        ("Time", "%d/%m/%Y %H:%M:%S"),
        ("Time", "%d-%m-%Y %H.%M"),
        ("Time", "%m/%d/%Y %I:%M %p"),
        ("Time", "%m/%d/%y %I:%M:%S%p"),
        ("Time", "%y-%m-%d %H:%M"),
        ("Time", '"%b %d, %Y %I:%M %p"'),
        ("Time", "%d-%b-%y %H:%M"),
        ("Time", '"%A, %d %B %Y %H:%M"'),
        ("Time", "%Y%m%d%H%M"),
        ("Time", "%Y%m%dT%H%M%S"),
        ("Time", "%H:%M %d/%m/%Y"),
        ("Time", "%Y-%m-%d %H:%M:%S%z"),
        ("Time", "%Y-%m-%d %H:%M %Z"),
        ("Date,Time", "%d/%m/%Y,%H:%M"),
        ("Time,Date", "%I:%M %p,%m/%d/%Y"),
        ("Date,Time", "%Y%m%d,%H%M"),
        ("Date,Time", "%Y-%m-%d 00:00:00,%H:%M:%S"),
        ("Datum,Uhrzeit,Zeitzone", "%d.%m.%Y,%H:%M,%Z"),
        ("Year,Month,Day,Hour,Minute", "%Y,%m,%d,%H,%M"),
    ],
)
@pytest.mark.parametrize(("first", "count"), [(SPRING, 188), (AUTUMN, 196)])
def test_every_spelling_gives_the_same_instants_across_a_clock_change(
    header, spelling, first, count
):
    text = table(local(first, count, spelling=spelling), f"{header},Power (kW)")
    assert rows(read(text, timezone=BERLIN)) == expected(first, wavy(count))


@pytest.mark.parametrize("scale", [1, 1000])
def test_epoch_times_need_no_zone(scale):
    stamps = [int(time.timestamp()) * scale for time in instants(SPRING, 8)]
    assert rows(read(table(stamps))) == expected(SPRING, wavy(8))


def test_newest_first_keeps_the_passes_of_the_repeated_hour_apart():
    header, *lines = table(local(AUTUMN, 100)).splitlines()
    reading = read("\n".join([header, *reversed(lines)]), timezone=BERLIN)
    assert rows(reading) == expected(AUTUMN, wavy(100))


def test_interleaved_passes_are_read_and_reported():
    header, *lines = table(local(AUTUMN, 100)).splitlines()
    text = "\n".join([header, *sorted(lines, key=lambda line: line[:16])])
    reading = read(text, timezone=BERLIN)
    assert rows(reading) == expected(AUTUMN, wavy(100))
    assert any("repeated hour" in note for note in reading.notes)


def test_a_gap_in_the_first_pass_does_not_move_the_second():
    lines = table(local(AUTUMN, 100)).splitlines()
    del lines[9]
    wanted = expected(AUTUMN, wavy(100))
    del wanted[8]
    assert rows(read("\n".join(lines), timezone=BERLIN)) == wanted


def test_a_repeated_hour_given_once_leaves_a_reported_gap():
    reading = read(table([f"2024-10-27 {hour:02}:00" for hour in range(24)]), timezone=BERLIN)
    starts = [start for start, *_ in rows(reading)]
    assert starts[2:4] == ["2024-10-27T00:00", "2024-10-27T02:00"]
    assert any("repeated hour" in note for note in reading.notes)


def test_a_value_in_the_skipped_hour_points_to_the_zone_and_a_zero_is_dropped():
    stamps = [f"2024-03-31 {hour:02}:00" for hour in range(5)]
    assert doubt(table(stamps), timezone=BERLIN) == "timezone"
    reading = read(table(stamps, numbers=[1, 2, 0, 3, 4]), timezone=BERLIN)
    assert rows(reading) == expected(SPRING, [1, 2, 3, 4], 60)


@pytest.mark.parametrize(("first", "count"), [(SPRING, 92), (AUTUMN, 100)])
@pytest.mark.parametrize("header", ["Time", "Interval end"])
@pytest.mark.parametrize("clock", ["new", "old"])
def test_ends_are_recognised_whichever_clock_stamps_the_change(first, count, header, clock):
    starts = instants(first, count + 1, zone=BERLIN)
    quarter = starts[1] - starts[0]
    ends = starts[1:] if clock == "new" else [start + quarter for start in starts[:-1]]
    text = table([f"{end:%d.%m.%Y %H:%M}" for end in ends], f"{header},kW")
    assert rows(read(text, timezone=BERLIN)) == expected(first, wavy(count))


def test_the_clock_change_alone_can_show_that_times_are_ends():
    stamps = [f"2024-03-31 {clock}" for clock in ("01:30", "01:45", "02:00", "03:15", "03:30")]
    assert rows(read(table(stamps), timezone=BERLIN)) == expected("2024-03-31T00:15", wavy(5))


@pytest.mark.parametrize("midnight", ["24:00", "00:00"])
def test_a_closing_midnight_may_carry_the_date_of_the_day_it_ends(midnight):
    clocks = [f"{hour:02}:00" for hour in range(1, 24)] + [midnight]
    stamps = [f"2024-01-{day} {clock}" for day in (14, 15) for clock in clocks]
    assert rows(read(table(stamps), timezone="UTC")) == expected("2024-01-14T00:00", wavy(48), 60)


def test_start_is_a_reported_default_that_an_option_overrules():
    text = table(["2024-01-14T10:00Z", "2024-01-14T10:15Z"])
    assert any("interval starts" in note for note in read(text).notes)
    assert rows(read(text, stamps="end")) == expected("2024-01-14T09:45", wavy(2))


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Date,From,To", "{0:%d.%m.%Y},{0:%H:%M},{1:%H:%M}"),
        ("Date,Period", "{0:%d.%m.%Y},{0:%H:%M}-{1:%H:%M}"),
        ("End,Start", "{1:%Y-%m-%d %H:%M},{0:%Y-%m-%d %H:%M}"),
        ("Period", "{0:%Y-%m-%d %H:%M} to {1:%Y-%m-%d %H:%M}"),
        ("Start date,Start time,End date,End time", "{0:%F},{0:%R},{1:%F},{1:%R}"),
        ("Start,Duration", "{0:%F %R},15"),
    ],
)
@pytest.mark.parametrize(("first", "count"), [(SPRING, 92), (AUTUMN, 100)])
def test_stated_lengths_hold_across_a_clock_change(header, spelling, first, count):
    times = instants(first, count + 1, zone=BERLIN)
    stamps = [spelling.format(*times[at : at + 2]) for at in range(count)]
    reading = read(table(stamps, f"{header},kW"), timezone=BERLIN)
    assert rows(reading) == expected(first, wavy(count))


@pytest.mark.parametrize(
    ("header", "day", "numbers", "first", "minutes"),
    [
        ("Hour", "2024-03-31", range(1, 24), SPRING, 60),
        ("Hour", "2024-10-27", range(1, 26), AUTUMN, 60),
        ("Hour ending", "2024-03-31", [1, 2, *range(4, 25)], SPRING, 60),
        ("Hour", "2024-10-27", [0, 1, 2, *range(2, 24)], AUTUMN, 60),
        ("Settlement period", "2024-10-27", range(1, 51), AUTUMN, 30),
    ],
)
def test_numbered_hours_and_periods(header, day, numbers, first, minutes):
    text = table([f"{day},{number}" for number in numbers], f"Date,{header},kW")
    assert rows(read(text, timezone=BERLIN)) == expected(first, wavy(len(numbers)), minutes)


@pytest.mark.parametrize("first_column", [0, 1])
def test_a_row_for_each_day_and_a_column_for_each_time(first_column):
    clocks = [f"{at // 2 % 24}:{at % 2 * 30:02}" for at in range(first_column, 48 + first_column)]
    days = [
        f"1{4 + day}/01/2024," + ",".join(map(str, wavy(96)[day * 48 :][:48])) for day in (0, 1)
    ]
    text = "\n".join(["Unit,kW", "Date," + ",".join(clocks), *days])
    assert rows(read(text, timezone="UTC")) == expected("2024-01-14T00:00", wavy(96), 30)


def test_a_zone_in_the_file_outranks_the_option():
    stamps = ["2024-07-14 00:00", "2024-07-14 01:00"]
    for text, start in (
        (table(stamps, "Time (UTC),kW"), "2024-07-14T00:00"),
        (table(stamps, "time_utc,kW"), "2024-07-14T00:00"),
        (table(stamps, "Time (UTC+1),kW"), "2024-07-13T23:00"),
        (table(stamps, "Time (CET/CEST),kW"), "2024-07-13T22:00"),
        ("Time zone: Europe/Helsinki\n" + table(stamps), "2024-07-13T21:00"),
    ):
        assert rows(read(text, timezone="Asia/Seoul"))[0][0] == start


def test_local_times_need_a_zone():
    assert doubt(table(local(SPRING, 4))) == "timezone"


def test_day_or_month_first_is_asked_unless_the_days_show_it():
    one_day = table(["01/02/2024 00:00", "01/02/2024 01:00"])
    assert doubt(one_day, timezone="UTC") == "dates"
    assert rows(read(one_day, timezone="UTC", dates="mdy"))[0][0] == "2024-01-02T00:00"
    assert rows(read(one_day, timezone="UTC", dates="dmy"))[0][0] == "2024-02-01T00:00"
    for spelling in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        two_days = table(local("2024-01-31T23:00", 48, 60, spelling))
        assert rows(read(two_days, timezone=BERLIN)) == expected("2024-01-31T23:00", wavy(48), 60)


def utc(times):
    return [f"{time:%Y-%m-%dT%H:%MZ}" for time in times]


@pytest.mark.parametrize(("before", "after"), [(60, 15), (15, 60), (30, 5)])
def test_each_part_of_a_series_keeps_its_own_step(before, after):
    count = 240 // before
    times = instants("2025-09-30T18:00", count, before) + instants("2025-09-30T22:00", 8, after)
    numbers = wavy(count + 8)
    reading = read(table(utc(times), "timestamp,load_kw"))
    assert rows(reading) == (
        expected("2025-09-30T18:00", numbers[:count], before)
        + expected("2025-09-30T22:00", numbers[count:], after)
    )


@pytest.mark.parametrize("lost", [{1, 2, 3}, {5}, {9, 10, 11, 13, 14, 15}, {21, 23, 25}, {38}])
def test_lost_rows_are_gaps_and_not_longer_intervals(lost):
    kept = [at for at in range(40) if at not in lost]
    times, whole = instants(SPRING, 40), expected(SPRING, wavy(40))
    text = table(utc(times[at] for at in kept), numbers=[whole[at][2] for at in kept])
    assert rows(read(text)) == [whole[at] for at in kept]


def test_repeated_rows_must_agree():
    stamps = utc(instants(SPRING, 3))
    assert len(read(table([*stamps, stamps[1]], numbers=[1, 2, 3, 2])).series) == 3
    with pytest.raises(InputError, match=r"line 5: .* twice: as 9, and as 2 on line 3"):
        read(table([*stamps, stamps[1]], numbers=[1, 2, 3, 9]))


@pytest.mark.parametrize(
    ("stamp", "cause"),
    [
        ("2024-02-30T00:30Z", "is not a date"),
        ("2024-03-30T25:30Z", "is not a time of day"),
        ("yesterday", "is not a date"),
        ("", "the date is empty"),
        ("2024-03-30T23:37Z", "fits no regular step"),
        ("2024-03-30T23:30", "no offset"),
    ],
)
def test_a_bad_time_is_refused_with_its_line(stamp, cause):
    stamps = utc(instants(SPRING, 8))
    stamps[2] = stamp
    with pytest.raises(InputError, match=rf"line {5 if 'step' in cause else 4}: .*{cause}"):
        read(table(stamps), timezone=BERLIN)


def test_a_footer_is_reported_and_a_last_row_that_is_cut_short_is_refused():
    text = table(utc(instants(SPRING, 8)))
    assert any("line 10: 'Records 8'" in note for note in read(text + "\nRecords,8").notes)
    with pytest.raises(InputError, match="line 10: '2024-0' is not a date"):
        read(text + "\n2024-0")


def test_a_length_that_the_times_do_not_show_is_asked_for():
    assert doubt(table(["2024-01-14T00:00Z"])) == "minutes"
    assert doubt(table(utc(instants(SPRING, 5, 1440)))) == "minutes"
    assert rows(read(table(["2024-01-14T00:00Z"]), minutes=30)) == [("2024-01-14T00:00", 30, 1)]
