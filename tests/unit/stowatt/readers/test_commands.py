"""`stowatt read`, and the same readers behind `--prices` and `--load`."""

import json
import shlex
from pathlib import Path

import pytest

from stowatt import read_load
from stowatt_cli.main import main

FILES = {
    "site.yaml": "id: a\ntimezone: Europe/London\nbattery: {capacity_kwh: 1, power_kw: 1, "
    "wear_cost_per_kwh: 1}\ntariff: {currency: EUR, import_price: {market: AT}}\n",
    "prices.csv": "Datum von;Belgien [€/MWh] Originalauflösungen;Österreich [€/MWh] "
    "Originalauflösungen\n01.02.2024 01:00;1,5;100\n01.02.2024 02:00;1,5;200\n",
    "load.csv": "Start,kWh\n01/02/2024 00:00,1\n01/02/2024 00:30,2\n01/02/2024 01:30,3\n",
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_read_as_json(run):
    status, out, _ = run("read prices.csv --column AT --json")
    document = json.loads(out)
    assert (status, document["kind"], document["currency"]) == (0, "prices", "EUR")
    assert document["intervals"] == [
        {"start": "2024-02-01T00:00:00Z", "minutes": 60, "value": 0.1},
        {"start": "2024-02-01T01:00:00Z", "minutes": 60, "value": 0.2},
    ]


def test_read_shows_unit_step_span_and_gaps(run):
    _, out, _ = run("read load.csv --timezone UTC --dates dmy")
    for text in (
        "kWh, read as kW",
        "3 × 30 min",
        "to 2024-02-01T02:00:00Z",
        "1 interval(s) missing",
    ):
        assert text in out


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("read prices.csv", "--column"),
        ("read load.csv --dates dmy", "--timezone"),
        ("read load.csv --timezone Mars", "--timezone"),
        ("plan site.yaml --prices prices.csv --load load.csv", "--load-dates"),
        ("plan site.yaml --prices prices.csv --load load.csv --prices-column x", "--prices-column"),
    ],
)
def test_a_doubt_names_a_flag_of_the_command_in_hand(run, line, flag):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert f" {flag}" in err


def test_the_site_gives_the_market_and_a_zone_that_overrides_nothing(run):
    line = "plan site.yaml --prices prices.csv --load load.csv --load-dates dmy --json"
    _, out, err = run(f"{line} --load-minutes 30")
    first = json.loads(out)["intervals"][0]
    assert (first["start"], first["import_per_kwh"]) == ("2024-02-01T00:00:00Z", 0.1)
    assert "load.csv: it states no time zone, so its times were read in Europe/London" in err


def test_the_library_logs_what_it_assumed(run, caplog):
    assert read_load("load.csv", timezone="UTC", dates="dmy").values.tolist() == [2, 4, 6]
    assert "states no time zone" in caplog.text


def pasted(message):
    return shlex.split(message.rpartition(": stowatt ")[2])


def test_a_refusal_lists_all_that_is_open_and_ends_with_a_command(run, capsys):
    text = "Start,Phase 1,Phase 2\n01/02/2024 00:00,1,2\n01/02/2024 00:30,3,4\n"
    Path("my file.csv").write_text(text, encoding="utf-8")
    assert main(["read", "my file.csv", "--unit", "kW", "--json", "--column=3"]) == 1
    assert pasted(capsys.readouterr().err)[-2:] == ["--column", "COLUMN_NAME"]
    Path("my file.csv").write_text(text.replace("Phase", "Usage L"), encoding="utf-8")
    assert main(["read", "my file.csv", "--json"]) == 1
    words = pasted(capsys.readouterr().err)
    blanks = {"UNIT": "kW", "DATES": "dmy", "TIMEZONE": "UTC"}
    assert blanks.keys() <= set(words)
    assert main([blanks.get(word, word) for word in words]) == 0
    assert [row["value"] for row in json.loads(capsys.readouterr().out)["intervals"]] == [3, 7]


def test_a_refusal_covers_both_files(run):
    _, _, err = run("bill site.yaml --prices prices.csv --load load.csv --prices-column x")
    assert pasted(err)[-4:] == ["--prices-column", "COLUMN_NAME", "--load-dates", "DATES"]


def test_names_in_another_script_are_shown_in_their_likely_encoding(run):
    text = "Time,プライス東京(円/kWh),プライス関西(円/kWh)\n"
    text += "2024-01-14T00:00Z,1,2\n2024-01-14T01:00Z,1,2\n"
    Path("spot.csv").write_bytes(text.encode("cp932"))
    _, _, err = run("read spot.csv")
    assert "プライス関西" in err
    _, out, _ = run(" ".join(pasted(err)).replace("COLUMN_NAME", "関西"))
    assert "mean 2.00000" in out


@pytest.mark.parametrize("name", ["utility.yaml", "utility.json"])
def test_saved_options_serve_again_and_a_flag_overrules_them(run, name):
    first = run(f"read load.csv --timezone UTC --dates dmy --minutes 30 --save-options {name}")
    assert run(f"read load.csv --options {name}") == first
    assert "2024-01-02T00:00:00Z" in run(f"read load.csv --options {name} --dates mdy")[1]
    assert run(f"plan site.yaml --prices prices.csv --load load.csv --load-options {name}")[0] == 0
    assert read_load("load.csv", options=name).values.tolist() == [2, 4, 6]


def test_a_fault_in_saved_options_has_its_line(run):
    Path("saved.yaml").write_text("meter: 007\nheader-row: 1\ndates: dym\n", encoding="utf-8")
    assert "saved.yaml, line 3: dates: " in run("read load.csv --options saved.yaml")[2]
    assert "overwrite" in run("read prices.csv --column AT --save-options prices.csv")[2]


def test_read_warns_of_prices_that_are_too_high_for_their_unit(run):
    _, out, _ = run("read prices.csv --column AT --unit EUR/kWh")
    assert "per MWh" in out.rpartition("Note: ")[2]
