"""The package in examples/ is built, installed and found like any third party's."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.builders import site_fields

EXAMPLE = Path(__file__).parents[4] / "examples" / "stowatt-threshold"


@pytest.fixture(scope="module")
def python_with_plugin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    source, target = shutil.copytree(EXAMPLE, folder / "source"), folder / "installed"

    def run(*arguments):
        command = [sys.executable, "-m", *map(str, arguments)]
        environment = {**os.environ, "PYTHONPATH": str(target)}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--disable-pip-version-check"]
    run("pip", "install", *offline, "--target", target, source)
    (source / "stowatt_threshold.py").unlink()
    return run


@pytest.mark.slow
def test_a_site_picks_it_by_name_with_its_options(python_with_plugin, tmp_path):
    strategy = {"name": "threshold", "discharge_above_per_kwh": 0.3}
    (tmp_path / "site.json").write_text(json.dumps(site_fields(strategy=strategy)))
    for name, column, values in (
        ("prices", "price_eur_per_mwh", [10, 200, 400, 100]),
        ("load", "load_kw", [5, 5, 5, 5]),
    ):
        rows = [f"2024-01-08T{hour:02}:00:00Z,{value}" for hour, value in enumerate(values)]
        (tmp_path / f"{name}.csv").write_text("\n".join([f"timestamp,{column}", *rows]))
    files = ["--prices", tmp_path / "prices.csv", "--load", tmp_path / "load.csv"]
    plan = json.loads(
        python_with_plugin("stowatt_cli", "plan", tmp_path / "site.json", *files, "--json")
    )
    assert [interval["battery_kw"] for interval in plan["intervals"]] == [5, 0, -5, 0]
    assert plan["saving"] == pytest.approx(5 * (0.4 - 0.01))


def test_its_own_tests_run_the_contract(python_with_plugin):
    assert "8 passed" in python_with_plugin("pytest", "-q", "source/test_threshold.py")
