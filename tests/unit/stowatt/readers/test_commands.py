"""`stowatt read`, and the same readers behind `--prices` and `--load`."""

import json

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
