import re
import subprocess
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import stowatt
from stowatt import InputError
from stowatt.base.frames import power_series, price_series
from stowatt.sizing import SizingRequest

ROOT = Path(__file__).parents[4]
OFFICE = ROOT / "examples" / "office"
FILES = OFFICE / "synthetic-prices.csv", OFFICE / "synthetic-load.csv"
TWO_DAYS = {"start": date(2025, 3, 10), "end": date(2025, 3, 12)}


def with_pandas(path):
    return pd.read_csv(path, index_col=0, parse_dates=True).tz_convert("Asia/Kolkata")


READERS = {
    "pandas frame": with_pandas,
    "pandas series": lambda path: with_pandas(path).iloc[::-1, 0],
    "pandas columns": lambda path: with_pandas(path).reset_index(),
    "polars": lambda path: pl.read_csv(path, try_parse_dates=True),
    "polars struct": lambda path: pl.read_csv(path, try_parse_dates=True).to_struct(),
}


def quarters(values, name=None, start="2024-10-27 01:00", **options):
    times = pd.date_range(start, periods=len(values), **{"freq": "15min", "tz": "CET"} | options)
    return pd.Series(values, times, name=name)


@pytest.fixture(scope="module")
def site():
    return stowatt.load_site(OFFICE / "site.yaml")


@pytest.fixture(scope="module")
def from_files():
    return stowatt.read_prices(FILES[0]), stowatt.read_load(FILES[1])


@pytest.mark.parametrize("reader", READERS)
def test_frames_give_what_the_files_do(site, from_files, reader):
    frames = [READERS[reader](path) for path in FILES]
    for study in (stowatt.bill, stowatt.plan):
        assert study(site, *frames).total_cost == pytest.approx(study(site, *from_files).total_cost)


def test_a_comparison_and_a_sizing_take_frames_and_give_them(site, from_files):
    frames = [with_pandas(path) for path in FILES]
    options = {"strategies": ["optimal", "idle"], "foresight": "perfect"} | TWO_DAYS
    backtest = stowatt.compare(site, *frames, **options)
    saving = stowatt.plan(site, *from_files, **TWO_DAYS).saving
    assert backtest.to_pandas()["saving"].tolist() == pytest.approx([saving, 0], abs=0.01)
    assert backtest.runs[1].to_polars()["battery_kw"].to_list() == [0] * 192

    sizing = stowatt.size(site, *frames, request=SizingRequest(foresight="perfect"), **TWO_DAYS)
    assert sizing.to_pandas()["npv"].tolist() == [one.npv for one in sizing.candidates]


def test_results_convert_to_both(site, from_files):
    schedule = stowatt.plan(site, *from_files, **TWO_DAYS)
    frame = schedule.to_pandas()
    assert frame.index[0] == pd.Timestamp("2025-03-10 00:00", tz="Europe/Berlin")
    assert frame["grid_kw"].tolist() == schedule.grid_kw.tolist()
    assert schedule.to_polars()["start"].to_list() == frame.index.tolist()
    bill = stowatt.bill(site, *from_files)
    assert bill.to_polars()["total_cost"].sum() == pytest.approx(bill.total_cost)


def test_a_blank_is_missing_and_the_repeated_hour_counts_twice():
    series = power_series(quarters([1.0, None, *range(10)]), "load")
    assert series.values.tolist() == [1, *range(10)]
    assert np.diff(series.starts).tolist() == [1800] + [900] * 9
    assert set(series.minutes) == {15}


def test_a_market_that_moves_to_quarter_hours_keeps_both_steps():
    hours = quarters([100.0] * 24, start="2025-09-30", freq="h")
    both = pd.concat([hours, quarters([50.0] * 96, start="2025-10-01")]).rename("price_sek_per_mwh")
    prices = price_series(both, "prices")
    assert prices.minutes.tolist() == [60] * 24 + [15] * 96
    assert (prices.values[0], prices.currency) == (0.1, "SEK")


@pytest.mark.parametrize(
    ("load", "cause"),
    [
        (quarters([1, 2], tz=None), "no time zone; .*tz_localize"),
        (pl.DataFrame({"t": [pd.Timestamp("2025-01-01")], "kw": [1]}), "replace_time_zone"),
        (pd.Series([1, 2]), "needs an index or a column of dates"),
        (pl.Series([1, 2]), "a polars Series has no times"),
        ([1, 2], "of the type list"),
        ("load.csv", "stowatt.read_load"),
        (quarters([1, 2], "Verbrauch (kWh)"), "seems to be in kWh"),
        (quarters(["1", "2"]), "needs one column of numbers; it has none"),
        (quarters([1, 2]).to_frame("a").assign(b=1), "it has a, b; select one"),
        (pd.concat([quarters([1, 2])] * 2), "comes twice"),
        (quarters([1, 2], freq="D"), "no regular step"),
        (quarters([1, 2], freq="10s"), "not on a whole minute"),
        (quarters([1, np.inf]), "infinite"),
    ],
)
def test_a_wrong_load_is_refused_with_its_cause(site, from_files, load, cause):
    for study in (stowatt.bill, stowatt.plan, stowatt.compare, stowatt.size):
        with pytest.raises(InputError, match=cause):
            study(site, from_files[0], load)


def test_prices_per_mwh_under_a_plain_name_get_a_warning(site, from_files):
    with pytest.warns(UserWarning, match="implausible"):
        stowatt.bill(site, with_pandas(FILES[0]).iloc[:, 0].rename("spot"), from_files[1])


def test_pandas_is_optional():
    code = (
        "import sys; sys.modules['pandas'] = None; import stowatt, polars as pl;"
        "files = (pl.read_csv(path, try_parse_dates=True) for path in sys.argv[2:]);"
        "bill = stowatt.bill(stowatt.load_site(sys.argv[1]), *files);"
        "print(bill.to_polars().height); bill.to_pandas()"
    )
    command = [sys.executable, "-c", code, OFFICE / "site.yaml", *FILES]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout == "1\n"
    assert "InputError: pandas is not installed" in done.stderr


@pytest.mark.slow
def test_the_manuals_example(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    page = (ROOT / "docs/analyst/data-frames.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    printed = capsys.readouterr().out
    assert "2025-03  5489.6" in printed
    assert "peak-shaving" in printed
