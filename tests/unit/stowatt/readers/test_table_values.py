"""Encodings, numbers, units, columns, blocks and registers in tables."""

import gzip
from datetime import timedelta
from itertools import accumulate, count

import pytest

from stowatt import InputError
from tests.unit.stowatt.readers.support import (
    BERLIN,
    doubt,
    expected,
    instants,
    read,
    rows,
    values,
    wavy,
    workbook,
    zipped,
)

FIRST = "2024-01-14T00:00"
PLAIN = "timestamp,price_eur_per_mwh\n" + "".join(
    f"{time:%Y-%m-%dT%H:%M:%SZ},{price}\n"
    for time, price in zip(instants(FIRST, 3, 60), (81.5, -3.25, 1200), strict=True)
)


def table(header, *cells, minutes=15):
    """A row for each cell, with the delimiter that follows `Time` in the header."""
    times = instants(FIRST, len(cells), minutes)
    lines = (f"{t:%Y-%m-%dT%H:%MZ}{header[4]}{c}" for t, c in zip(times, cells, strict=True))
    return "\n".join([header, *lines]) + "\n"


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        PLAIN.replace("price_eur_per_mwh", "Börsenpreis [€/MWh]").encode("cp1252"),
        *(PLAIN.replace(",", delimiter) for delimiter in (";", "\t", "|", " , ")),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ",").replace("1200", "1.200,00"),
        PLAIN.replace("1200", '"1,200.00"').replace("-3", "−3"),
        PLAIN.replace("1200", "1.2E+03").replace("-3.25", "(3.25)"),
        *(PLAIN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",,\n,,,\n")),
        PLAIN.upper(),
        "Prices\nFrom,2024-01-14\nTo,2024-01-15\n\n" + PLAIN + "Total,1278.25\n# end",
        PLAIN.replace("price_eur_per_mwh\n", "Price\n,EUR/MWh\n"),
        PLAIN + PLAIN,
        gzip.compress(PLAIN.encode()),
        zipped({"prices.csv": PLAIN, "__MACOSX/._prices.csv": "x"}),
    ],
    ids=count(),
)
def test_a_saved_again_file_gives_the_same_prices(content):
    reading = read(content)
    assert rows(reading) == expected(FIRST, [0.0815, -0.00325, 1.2], 60)
    assert reading.series.currency == "EUR"


@pytest.mark.parametrize(
    ("header", "value", "currency"),
    [
        ("Power (W)", 0.002, None),
        ("load_kw", 2, None),
        ("loadKW", 2, None),
        ("MW", 2000, None),
        ("Energy [Wh]", 0.008, None),
        ("Consumption K Wh", 8, None),
        ("Consumption (kWh/h)", 2, None),
        ("Verbrauch kWh/15min", 8, None),
        ("Usage (real energy in kilowatt-hours)", 8, None),
        ("Day rate (kWh)", 8, None),
        ("Preis (ct/kWh)", 0.02, "EUR"),
        ("Unit rate (p/kWh)", 0.02, "GBP"),
        ("SpotPriceDKK/MWh", 0.002, "DKK"),
        ("LMP ($/MWh)", 0.002, "USD"),
        ("Pris (SEK öre/kWh)", 0.02, "SEK"),
        ("price_ils_per_kwh", 2, "ILS"),
    ],
)
def test_units(header, value, currency):
    reading = read(table(f"Time,{header}", 2, 2))
    assert values(reading) == [value, value]
    assert getattr(reading.series, "currency", None) == currency


@pytest.mark.parametrize("header", ["Value", "Usage", "Price", "Price per MWh", "kVAh", "öre/kWh"])
def test_an_unknown_unit_is_asked_for(header):
    assert doubt(table(f"Time,{header}", 2, 3)) == "unit"


def test_a_unit_may_come_from_the_option_a_column_or_the_title():
    assert values(read(table("Time,Value", 2, 3), unit="kWh")) == [8, 12]
    assert values(read(table("Time,Value,Unit", "2,Wh", "3,Wh"))) == [0.008, 0.012]
    assert values(read("Unit: kWh\n" + table("Time,Value", 2, 3))) == [8, 12]
    assert values(read(table("Time,Value", 2, 3).partition("\n")[2], unit="kW")) == [2, 3]


def test_the_short_cut_for_the_exact_form_agrees_with_the_table_reader():
    lines = PLAIN.splitlines(keepends=True)
    for text in (PLAIN, "".join([lines[0], *lines[:0:-1]]), PLAIN + lines[1]):
        short, general = read(text), read(text.replace("Z,", "Z, "))
        assert rows(short) == rows(general)
        assert vars(short) | {"series": None} == vars(general) | {"series": None}
    with pytest.raises(InputError, match="line 2: '2024-02-30' is not a date"):
        read(PLAIN.replace("2024-01-14", "2024-02-30"))


def test_a_stray_w_is_no_unit():
    assert (
        doubt("Address: 12 W Main St\n" + table("Time,Usage w/ solar,Flag", "2,W", "3,W")) == "unit"
    )


def test_a_mark_that_may_group_thousands_is_asked_about():
    for text in (table("Time;W", "1.234", "987"), table("Time,W", '"1,234"', '"2,345"')):
        assert doubt(text) == "decimal"
    assert values(read(table("Time;W", "1.234", "987"), decimal="comma")) == [1.234, 0.987]
    assert values(read(table("Time,kW", "1.234", "987"))) == [1.234, 987]
    assert values(read(table("Time;kW", "1,234", "2,345"))) == [1.234, 2.345]
    assert values(read(table("Time;kW", "1.234", "0.345"))) == [1.234, 0.345]


@pytest.mark.parametrize("cell", ["abc", "inf", "#DIV/0!", "1.2.3", '"1,5"', "1,5", '"2'])
def test_a_bad_number_is_refused_with_its_line(cell):
    with pytest.raises(InputError, match="file, line 3: "):
        read(table("Time,kW", 1.5, cell, 2.5, 3.5))


@pytest.mark.parametrize("cell", ["", "-", "n/a", "NaN"])
def test_an_empty_cell_is_missing_and_not_zero(cell):
    assert rows(read(table("Time,kW", 1, cell, 3))) == expected(FIRST, [1, 0, 3])[::2]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Import kW,Export kW,Cost", ["3,1,$0.5", "0,2,$0"]),
        ("Export kW,Import kW", ["-1,3", "-2,0"]),
        ("Import kW,Export kW", ["2,", ",2"]),
        ("Bezug (kW),Einspeisung (kW),Blindleistung (kvar)", ["3,1,7", "0,2,7"]),
        ("Consumption kW,Generation kW", ["3,1", "0,2"]),
        ("Generation_kW,Grid_Feed-In_kW,Grid_Supply_kW,Consumption_kW", ["9,1,3,11", "9,2,0,7"]),
        ("Usage delivered kW,Usage received kW", ["3,1", "0,2"]),
        ("Net export kW", ["-2", "2"]),
        ("Import/export kW", ["2", "-2"]),
        ("A+ (kW),A- (kW)", ["3,1", "0,2"]),
        ("Usage kWh,Peak demand kW", ["0.5,9", "-0.5,9"]),
    ],
)
def test_import_less_export_in_columns(header, cells):
    assert values(read(table(f"Time,{header}", *cells))) == [2, -2]


@pytest.mark.parametrize(
    "text",
    [
        "Import\n" + table("Time,kW", 3, 0) + "\nExport\n" + table("Time,kW", 1, 2),
        "Export\n" + table("Time,kW", 1, 2) + "Total,3\nImport\n" + table("Time,kW", 3, 0),
        "Consumption\n"
        + table("Time,kW", 3, 0)
        + table("Time,kW", 1, 2).replace("Time,kW", "Export"),
        table("Time,Delivered kW", 3, 0) + "\n" + table("Time,Received Wh", 250, 500),
        table("Time,Type,kW", "Consumption,3", "Consumption,0")
        + table("Time,Type,kW", "Generation,1", "Generation,2").partition("\n")[2],
        table("Time,Register,Volume,Eenheid", "Afname Dag,0.75,kWh", "Afname Nacht,0,kWh")
        + table("Time,Register,Volume,Eenheid", "Injectie Dag,0.25,kWh", "Injectie Nacht,0.5,kWh"),
        table("Time,OBIS,kW", "1.29.0,3", "1.29.0,0")
        + table("Time,OBIS,kW", "2.29.0,1", "2.29.0,2"),
    ],
)
def test_import_less_export_in_blocks_and_labelled_rows(text):
    assert rows(read(text)) == expected(FIRST, [2, -2])


def test_an_interval_without_its_export_is_missing():
    assert values(read(table("Time,Import kW,Export kW", "3,1", "4,", "0,2"))) == [2, -2]


def test_several_columns_are_listed_and_matched_forgivingly():
    text = table("Time,Dänemark 1 [€/MWh],Dänemark 2 [€/MWh],Österreich [€/MWh]", "1,2,3", "1,2,3")
    with pytest.raises(InputError, match=r"3 price columns.*`column`.*Österreich"):
        read(text)
    for column in ("österreich", "OSTERREICH", "Oesterreich", "AT", "öster"):
        assert values(read(text, column=column)) == [0.003] * 2
    assert values(read(text, market="DK2")) == [0.002] * 2
    assert values(read(text, market="DK2", column="DK1")) == [0.001] * 2
    assert doubt(text, column="Dänemark") == doubt(text, market="NL") == "column"


def test_columns_can_be_joined():
    text = table("Time,Peak kW,Off-peak kW,Export kW", "3,1,1", "0,2,5")
    assert doubt(text) == "column"
    assert values(read(text, column="Peak kW + Off-peak + Export")) == [3, -3]


def test_several_meters_are_never_merged():
    header = "Time,Meter ID,kW"
    text = table(header, "1001,1", "1001,2") + table(header, "1002,3", "1002,4")
    assert doubt(text) == "meter"
    assert values(read(text, meter="1002")) == values(read(text, column="1002")) == [3, 4]


def register(header, readings):
    return table(f"Time,{header}", *readings, minutes=60)


@pytest.mark.parametrize("header", ["Zählerstand (kWh)", "Meter reading kWh", "Energy kWh"])
def test_a_register_gives_the_energy_between_readings(header):
    text = register(header, accumulate(wavy(24), initial=51234.5))
    assert rows(read(text)) == expected(FIRST, wavy(24), 60)


def test_a_register_is_not_read_across_a_gap_a_reset_or_a_dropout():
    readings = [500, 501, "", 504, 506, 0, 509, 512, 513, 515, 1, 5]
    reading = read(register("kWh", readings), values="cumulative")
    hours = [(int(start[11:13]), value) for start, _, value in rows(reading)]
    assert hours == [(0, 1), (3, 2), (6, 3), (7, 1), (8, 2), (10, 4)]


def test_an_export_register_that_stands_still_is_no_export():
    readings = [f"{total},77.5" for total in accumulate(wavy(24), initial=51234.5)]
    assert values(read(register("Import kWh,Export kWh", readings))) == wavy(24)


def test_a_register_that_starts_at_zero():
    assert values(read(register("kWh", accumulate(wavy(48), initial=0)))) == wavy(48)


def test_values_that_may_be_a_register_are_asked_about():
    ramp = register("kWh", range(30))
    assert doubt(ramp) == doubt(register("Register kWh", wavy(30))) == "values"
    assert values(read(ramp, values="interval")) == list(range(30))
    assert values(read(ramp, values="cumulative")) == [1] * 29
    sawtooth = [100 + hour % 24 for hour in range(72)]
    assert values(read(register("kWh", sawtooth))) == sawtooth
    assert doubt(register("kWh today", [*accumulate(wavy(24))] * 3)) == "values"
    assert values(read(register("Meter reading kWh", wavy(30)))) == wavy(30)


def test_a_workbook_with_typed_dates_and_times():
    times = instants("2024-01-13T23:00", 96, zone=BERLIN)
    together = [["Title"], [], ["Time", "kW"], *zip(times, wavy(96), strict=True)]
    apart = [["Date", "Time", "kW"]] + [
        [times[0], timedelta(minutes=15 * (at + 1)), number] for at, number in enumerate(wavy(96))
    ]
    for grid in (together, apart):
        reading = read(workbook(Notes=[["Made by", "us"]], Data=grid), timezone=BERLIN)
        assert rows(reading) == expected("2024-01-13T23:00", wavy(96))
    both = workbook(One=together, Two=apart)
    assert doubt(both, timezone=BERLIN) == "sheet"
    assert len(read(both, timezone=BERLIN, sheet="two").series) == 96


def test_a_workbook_error_names_the_row_as_the_spreadsheet_numbers_it():
    grid = [[], [], ["Time", "kW"], ["2024-01-14T00:00Z", 1], ["2024-01-14T00:15Z", "x"]]
    with pytest.raises(InputError, match="line 5: 'x'"):
        read(workbook(Data=grid))
