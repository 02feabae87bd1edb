"""Real files give the readings that their README states."""

import json
import re

import numpy as np
import pytest

from stowatt.base.timeline import to_text
from stowatt.readers import NoDataError, ReadOptions, parse_file, read_file
from stowatt_cli.main import main

PACIFIC = ReadOptions(timezone="America/Los_Angeles")
NEEDED = {
    "pge_import_export_hour.csv": PACIFIC.model_copy(update={"column": "import"}),
    "pge_usage_15min.csv": PACIFIC,
    "nem12_month_solar.csv": ReadOptions(column="B1"),
    "smard_grosshandelspreise_2024_hour.csv": ReadOptions(market="DE-LU"),
}
PART = re.compile(
    r"(\d+) x (\d+) min, first (\S+), last (\S+);.*?(?:sum|net) (-?\d+(?:\.(\d+))?)",
)


def stated(data, folder):
    """Each file's unit and reading, from its row of the README."""
    text = (data / "README.md").read_text(encoding="utf-8")
    cells = (line.split(" | ") for line in text.splitlines() if line.startswith("| `"))
    rows = {row[0].strip("| `"): row for row in cells}
    return {path: (rows[path.name][2], rows[path.name][4]) for path in (data / folder).iterdir()}


@pytest.mark.parametrize("folder", ["formats", "prices", "loads"])
def test_every_file_gives_its_reading(data, folder):
    for path, (unit, text) in stated(data, folder).items():
        if text.startswith("No prices"):
            with pytest.raises(NoDataError, match=r"999.*No matching data found"):
                read_file(path)
            continue
        reading = read_file(path, NEEDED.get(path.name))
        series, parts = reading.series, PART.findall(text)
        parts = parts if "then" in path.name else parts[:1]
        assert len(series) == sum(int(part[0]) for part in parts), path.name
        if reading.kind == "prices":
            amounts = series.values * (1000 if "MWh" in unit else 100)
            assert series.currency == {"p/k": "GBP", "US ": "USD"}.get(unit[:3], unit[:3])
        else:
            amounts = series.values * series.minutes / 60 * (-1 if "B1" in text else 1)
        for _, minutes, first, last, total, decimals in parts:
            part = series.minutes == int(minutes)
            assert tuple(map(to_text, series.starts[part][[0, -1]])) == (first, last), path.name
            rounding = 0.51 * 10 ** -max(len(decimals), 1)
            assert amounts[part].sum() == pytest.approx(float(total), abs=rounding), path.name


@pytest.mark.parametrize(
    "name", ["loads/us_ucsd_warehouse_pv_battery_2018.csv", "prices/nl_2024.csv"]
)
def test_a_real_file_saved_by_a_german_spreadsheet(data, name):
    text = (data / name).read_text(encoding="utf-8").replace(",", ";").replace(".", ",")
    series, wanted = parse_file(text.encode("utf-16"), name).series, read_file(data / name).series
    for field in ("starts", "minutes", "values"):
        np.testing.assert_array_equal(getattr(series, field), getattr(wanted, field))


@pytest.mark.parametrize(
    ("name", "market", "plain"),
    [
        ("smard_grosshandelspreise_2024_hour.csv", "DK1", "dk1_2024.csv"),
        ("gme_mgp_anno_2014.xlsx", None, "it_pun_2014.csv"),
    ],
)
def test_a_publishers_file_agrees_hour_for_hour_whatever_the_sites_zone(data, name, market, plain):
    options = ReadOptions(market=market, timezone="Asia/Seoul")
    series = read_file(data / "formats" / name, options).series
    wanted = read_file(data / "prices" / plain).series
    np.testing.assert_array_equal(series.starts, wanted.starts)
    np.testing.assert_allclose(series.values, wanted.values, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "net_kwh"),
    [("nem12_month_solar.csv", 270.738 - 589.172), ("pge_import_export_hour.csv", 225.8 - 153.11)],
)
def test_export_is_taken_off_import(data, name, net_kwh):
    series = read_file(data / "formats" / name, PACIFIC).series
    assert series.values @ series.minutes / 60 == pytest.approx(net_kwh)


def test_utilities_files_give_their_manifests_readings(data, capsys):
    folder = data / "more-formats"
    for entry in json.loads((folder / "manifest.json").read_text(encoding="utf-8")):
        assert main(["read", str(folder / entry["file"]), *entry["options"], "--json"]) == 0
        found = json.loads(capsys.readouterr().out)
        hours = np.array([interval["minutes"] / 60 for interval in found["intervals"]])
        total = hours @ [interval["value"] for interval in found["intervals"]]
        assert (found["kind"], found["start"]) == (entry["kind"], entry["first"]), entry["file"]
        wanted = pytest.approx((entry["hours"], entry["total"]), abs=1e-6)
        assert (hours.sum(), total) == wanted, entry["file"]
