"""Synthetic tables whose words or shapes are easily taken for something else."""

import pytest

from stowatt.base.errors import InputError
from tests.unit.stowatt.readers.support import BERLIN, doubt, expected, instants, read, rows, values

FIRST = "2024-01-15T00:00"


def hourly(header, *cells):
    times = instants(FIRST, len(cells), 60)
    lines = (f"{time:%Y-%m-%dT%H:%M}Z;{cell}\n" for time, cell in zip(times, cells, strict=True))
    return f"Time;{header}\n" + "".join(lines)


@pytest.mark.parametrize(
    "header",
    [
        "P+ (kWh);P- (kWh)",
        "Prelievo kWh;Immissione kWh",
        "Verbruik kWh;Teruggeleverd kWh",
        "Vételezés kWh;Visszatáplálás kWh",
        "Osto kWh;Myynti kWh",
        "Võrgust kWh;Võrku kWh",
        "kWh in;kWh out",
        "Net import kWh;Net export kWh",
        "Received from grid kWh;Delivered to grid kWh",
        "Levering van net kWh;Levering aan net kWh",
        "Bezug / kWh;Einspeisung / kWh",
    ],
)
def test_export_is_subtracted(header):
    text = hourly(header, "3;1", "2;0.5")
    assert values(read(text)) == values(read(text, column=header.replace(";", " + "))) == [2, 1.5]


def test_a_signed_net_column_holds_the_export_already():
    assert values(read(hourly("Net kWh;Net export kWh", "3;0", "-1;1"))) == [3, -1]


@pytest.mark.parametrize(
    ("header", "kind", "value"),
    [("P [kWh]", "load", 20), ("p/kWh", "prices", 0.2), ("unit_price_p_kwh", "prices", 0.2)],
)
def test_p_is_pence_only_in_a_price(header, kind, value):
    reading = read(hourly(header, 20, 20))
    assert (reading.kind, values(reading)) == (kind, [value, value])


@pytest.mark.parametrize(("name", "first"), [("P{} kWh", 1), ("{}h kWh", 0)])
def test_hours_across(name, first):
    header = ";".join(name.format(first + hour) for hour in range(24))
    text = f"Date;{header}\n2024-01-15;" + ";".join(["2", "1"] * 12)
    assert rows(read(text, timezone="UTC")) == expected(FIRST, [2, 1] * 12, 60)


def test_a_date_in_the_title_may_hold_the_delimiter():
    hours = ",".join(f"Hour {hour}" for hour in range(1, 25))
    text = f"Prices for Monday, January 15, 2024\nUnit: USD/MWh\nNode,{hours}\nHUB" + ",80" * 24
    assert rows(read(text, timezone="UTC")) == expected(FIRST, [0.08] * 24, 60)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Stav", "platná", "neplatná"),
        ("Status", "naměřená data OK", "neznámá hodnota"),
        ("Gültig", "ja", "nein"),
        ("IsValid", 1, 0),
    ],
)
def test_zeros_marked_invalid_are_gaps(name, good, bad):
    assert values(read(hourly(f"{name};kWh", f"{good};2", f"{bad};0", f"{good};1"))) == [2, 1]


def test_a_label_that_only_zeros_have_is_noted():
    text = hourly("Durum;kWh", "iyi;2", "yok;0", "iyi;1")
    assert any("'yok' under 'Durum'" in note for note in read(text).notes)
    assert values(read(text, status_column="Durum", missing="yok")) == [2, 1]
    assert not read(hourly("Durum;kWh", "yok;2", "yok;0", "iyi;1")).notes


def test_registers_that_hardly_move_are_asked_about():
    text = hourly("Import kWh;Export kWh", "32;0.25", "32;0.5", "32;0.5", "32;1")
    assert doubt(text) == "values"
    assert values(read(text, values="cumulative")) == [-0.25, 0, -0.5]


def test_whole_days_are_not_shifted_by_a_skipped_two_oclock():
    hours = [hour for hour in range(24) if hour != 3]
    text = "Time,kW\n" + "".join(f"2024-03-31 {hour:02}:00,{hour}\n" for hour in hours)
    assert rows(read(text, timezone=BERLIN)) == expected("2024-03-30T23:00", hours, 60)


def test_a_word_may_hold_the_place_of_a_unit():
    assert values(read(hourly("Value;Unit", "2;unknown", "1;kWh"))) == [2, 1]
    with pytest.raises(InputError, match="mixes the units"):
        read(hourly("Value;Unit", "2;m3", "1;kWh"))


def test_czech_tariff_registers_take_turns():
    assert values(read(hourly("VT kWh;NT kWh", "2;", "1;", ";4", ";3"))) == [2, 1, 4, 3]


def test_an_unknown_delimiter_is_asked_for():
    text = hourly("kWh", 2, 1, 3).replace(";", "~")
    assert doubt(text) == "delimiter"
    assert values(read(text, delimiter="~")) == [2, 1, 3]


def test_equal_rows_of_one_date_ask_for_the_column_that_numbers_them():
    text = "Date,SP,kWh\n" + "".join(f"2024-01-15,{period},1\n" for period in range(1, 11))
    with pytest.raises(InputError, match="lasts; settle it with the option `period_column`"):
        read(text, timezone="UTC")
    assert values(read(text, timezone="UTC", period_column="SP", minutes=30)) == [2] * 10


def test_daily_readings_are_told_the_length_of_a_day():
    text = "Date,kWh\n2024-01-15,24\n2024-01-16,48\n2024-01-17,12\n"
    with pytest.raises(InputError, match="a day is 1440"):
        read(text, timezone="UTC")
    assert values(read(text, timezone="UTC", minutes=1440)) == [1, 2, 0.5]
