"""The two commands and their files, on a few synthetic days."""

import csv
import io
import json
import re
from html.parser import HTMLParser

import numpy as np
import polars as pl
import pytest

from stowatt.base.export import to_csv
from stowatt.base.timeline import to_text
from stowatt.costs import COST_NAMES
from stowatt_cli.report.charts import BLUE, Trace, bars, plot
from stowatt_cli.report.page import Page, Section, Table
from tests.builders import MONDAY, at, case_arguments, run_cli, run_json, site_fields

BOTH = ["--strategy", "optimal", "--strategy", "idle", "--foresight", "perfect"]


def write_case(folder, *, gap=(), days=3, **site):
    """A load of 8 kW, at 100 EUR/MWh but for 500 from 17:00 to 21:00."""
    fields = site_fields(battery={"price_per_kwh": 365, "cycle_life": 3650}) | site
    (folder / "site.json").write_text(json.dumps(fields))
    hours = {hour: to_text(at(MONDAY) + hour * 3600) for hour in range(24 * days)}
    prices = [f"{time},{500 if 17 <= hour % 24 < 21 else 100}" for hour, time in hours.items()]
    loads = [f"{time},8" for hour, time in hours.items() if hour not in gap]
    (folder / "prices.csv").write_text("\n".join(["timestamp,price_eur_per_mwh", *prices]))
    (folder / "load.csv").write_text("\n".join(["timestamp,load_kw", *loads]))
    return case_arguments(folder)


def tags_of(path):
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(path.read_text("utf-8"))
    return tags


def test_every_metric_of_one_full_cycle_a_day(tmp_path):
    result = run_json("backtest", *write_case(tmp_path), *BOTH)
    optimal, idle = result["strategies"]
    expected = {
        "baseline_cost": 96,
        "bill": 84,
        "wear_cost": 3,
        "saving": 9,
        "share_of_perfect": 1,
        "cycles": 3,
        "life_years": 10,
        "payback_years": None,
        "system_peak_change_kw": -2.5,
        "final_soc": 0,
    }
    assert {name: optimal[name] for name in expected} == pytest.approx(expected)
    assert 8 < optimal["peak_kw"] == pytest.approx(8 + optimal["peak_change_kw"])
    assert set(COST_NAMES) <= set(idle)
    assert (idle["share_of_perfect"], idle["payback_years"], idle["peak_kw"]) == (0, None, 8)


def test_the_sites_own_strategy_runs_on_forecasts_by_default(tmp_path):
    result = run_json("backtest", *write_case(tmp_path), "--from", "2024-01-10")
    (only,) = result["strategies"]
    assert (only["name"], result["foresight"]) == ("optimal", "forecast")
    assert result["perfect_saving"] == pytest.approx(3)
    # A full battery, bought for tomorrow, has cost 1 EUR.
    assert only["share_of_perfect"] == pytest.approx((3 - only["final_soc"]) / 3)
    assert any("understated" in note for note in result["notes"]) == (only["final_soc"] > 0.1)


def test_a_short_spans_demand_saving_is_one_months_and_not_three_days(tmp_path):
    tariff = {"currency": "EUR", "import_price": 0.1, "demand_rate_per_kw": 10}
    battery = site_fields(battery={"initial_soc": 0.5})["battery"]
    arguments = write_case(tmp_path, tariff=tariff, battery=battery)
    load = tmp_path / "load.csv"
    load.write_text(load.read_text().replace("09T12:00:00Z,8", "09T12:00:00Z,20"))
    optimal, _ = run_json("backtest", *arguments, *BOTH)["strategies"]
    assert (optimal["peak_change_kw"], optimal["system_peak_change_kw"]) == (
        pytest.approx(-5),
        None,
    )
    assert optimal["economics"]["yearly_bill_saving"] == pytest.approx(5 * 10 * 12)


def test_missing_intervals_are_counted_and_explained(tmp_path):
    arguments = ["backtest", *write_case(tmp_path, gap=(30, 31)), *BOTH]
    assert run_json(*arguments)["missing_intervals"] == 2
    _, output, _ = run_cli(*arguments, "--export-intervals", tmp_path / "rows.parquet")
    assert "missing in 2 of 72 intervals, the first at 2024-01-09T06:00:00Z; the battery" in output
    assert pl.read_parquet(tmp_path / "rows.parquet")["grid_kw"].null_count() == 4


def test_the_progress_bar_goes_to_a_terminals_error_output(tmp_path, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    _, output, errors = run_cli("backtest", *write_case(tmp_path), *BOTH, "--json")
    assert "100%" in errors
    assert json.loads(output)["site"] == "test"


@pytest.mark.parametrize("read", [pl.read_csv, pl.read_parquet])
def test_exports_hold_the_printed_results(tmp_path, read):
    path = tmp_path / f"out.{read.__name__.removeprefix('read_')}"
    result = run_json("backtest", *write_case(tmp_path), *BOTH, "--export", path)
    assert read(path)["saving"].to_list() == [one["saving"] for one in result["strategies"]]
    result = run_json("size", *write_case(tmp_path), "--export", path)
    chosen = read(path).filter("chosen").select("capacity_kwh", "power_kw").rows()
    assert chosen == [(result["capacity_kwh"], result["power_kw"])]


def test_exported_text_is_never_a_formula_and_numbers_stay_numbers():
    texts = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\tx", 'plain, "quoted"']
    table = pl.DataFrame({"=name": texts, "kw": -1.5, "empty": pl.Series([None] * 7, dtype=str)})
    header, *rows = csv.reader(io.StringIO(to_csv(table)))
    assert header[0] == "'=name"
    assert [row[0] for row in rows] == [f"'{text}" for text in texts[:-1]] + texts[-1:]
    assert {tuple(row[1:]) for row in rows} == {("-1.5", "")}


@pytest.mark.parametrize(
    ("command", "site", "charts"),
    [
        (["backtest", *BOTH], {}, 7),
        (["size"], {}, 1),
        (["size"], {"tariff": {"currency": "EUR", "import_price": 0.1}}, 1),
    ],
)
def test_a_report_draws_its_charts_and_loads_nothing(tmp_path, command, site, charts):
    report = tmp_path / "report.html"
    run_json(*command, *write_case(tmp_path, gap=(30,), **site), "--report", report)
    tags = tags_of(report)
    assert [tag for tag, _ in tags].count("svg") == charts
    assert not [tag for tag, has in tags if tag == "script" or {"src", "href"} & set(has)]
    assert all(re.fullmatch(r"M[-\d. MLHV]+", has["d"]) for tag, has in tags if tag == "path")


@pytest.mark.parametrize("command", ["size", "backtest"])
def test_a_report_names_its_inputs_and_warns_before_any_figure(tmp_path, command):
    tariff = site_fields()["tariff"] | {"name": "Evening saver", "unmodelled": ["Reactive power"]}
    battery = {"preset": "li-ion-2025", "capacity_kwh": 10, "power_kw": 5}
    site = {"tariff": tariff, "battery": battery, "economics": {"discount_rate": 0.07}}
    run_json(command, *write_case(tmp_path, days=8, **site), "--report", tmp_path / "page.html")
    top, rest = (tmp_path / "page.html").read_text("utf-8").split("<dl>")
    for warning in ("Less than a year", "It leaves out installation", "Reactive power"):
        assert warning in top
    for text in (
        "Evening saver",
        "8 January 2024 to 15 January 2024",
        "0.1 to 0.5 EUR/kWh",
        "187 EUR/kWh of capacity and 215 EUR/kW",
        "7% a year",
        "running total",
        "the battery costs 20% more",
        "prices are 20% lower",
        "the discount rate is 9%",
    ):
        assert text in rest


def test_only_size_takes_a_battery_without_a_size(tmp_path):
    arguments = write_case(tmp_path, battery={"price_per_kwh": 100, "cycle_life": 6000})
    assert run_json("size", *arguments, "--foresight", "perfect")["pays"]
    assert "capacity_kwh" in run_cli("backtest", *arguments)[2]


def test_text_in_a_report_stays_text(tmp_path):
    text, line = '"><script>alert(1)</script>', np.arange(2.0)
    charts = [
        plot(text, [Trace(text, line, line, BLUE)] * 2, {0: text}),
        bars(text, [text], {text: (BLUE, np.ones(1))}),
    ]
    section = Section(text, text, Table([text], [[text, text]]), charts, [text])
    Page(text, text, [(text, text)], [section]).write(tmp_path / "page.html")
    tags = tags_of(tmp_path / "page.html")
    assert "script" not in dict(tags)
    assert dict(tags)["svg"]["aria-label"] == text


def test_size_needs_no_battery_section(tmp_path):
    code, output, _ = run_cli("size", *write_case(tmp_path, battery=None), "--foresight", "perfect")
    assert code == 0
    assert re.match(r"A battery of 4\d.* kWh and .* kW pays", output)
    assert "the li-ion-2025 preset costs 187 EUR/kWh" in output


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (["backtest", "--strategy", "idle", "--strategy", "magic"], "no strategy named 'magic'"),
        (["backtest", "--export", "out.xlsx"], "must end in .csv or .parquet"),
        (["backtest", "--export", "load.csv"], "would be overwritten"),
        (["backtest", "--report", "absent/out.html"], "cannot be written"),
        (["size", "--strategy", "magic"], "no strategy named 'magic'"),
        (["size", "--max-power-kw", "-4"], "max_power_kw"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(tmp_path, monkeypatch, command, cause):
    monkeypatch.chdir(tmp_path)
    code, output, errors = run_cli(*command, *write_case(tmp_path))
    assert (code, output) == (1, "")
    assert cause in errors
