"""The distribution `stowatt-edge`: what is in it is enough for the agent, and is light."""

import configparser
import json
import re
import subprocess
import sys
import zipfile
from importlib.metadata import PathDistribution, distribution
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement

from tests.builders import site_fields
from tests.deployment import clean_environment

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "deploy" / "edge"

_LOAD_EVERYTHING = """
import json, sys
import stowatt_cli.commands.edge
from stowatt import Site
from stowatt.drivers import DRIVERS, METERS, driver_for

for registry in (DRIVERS, METERS):
    for name in registry.names():
        registry.load(name)
driver_for(Site.model_validate_json(sys.argv[1]))
print(*DRIVERS.names())
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder with the wheel's files and those of its dependencies, and nothing else."""
    folder = tmp_path_factory.mktemp("edge-wheel")
    [wheel] = WheelBuilder(str(FOLDER)).build(directory=str(folder), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(folder)
    waiting = list(PathDistribution(next(folder.glob("*.dist-info"))).requires)
    while waiting:
        needed = Requirement(waiting.pop())
        if needed.marker is None or needed.marker.evaluate({"extra": ""}):
            found = distribution(needed.name)
            tops = {file.parts[0] for file in found.files} - {"..", "__pycache__"}
            for top in (top for top in tops if not (folder / top).exists()):
                (folder / top).symlink_to(found.locate_file(top))
            waiting += found.requires or []
    return folder


def run_in(folder, *arguments):
    environment = clean_environment() | {"PYTHONPATH": str(folder)}
    command = [sys.executable, "-S", *arguments]  # Without this environment's packages.
    return subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)


def test_it_has_no_server_client_solver_or_reader(installed):
    for name in ("faust", "aiokafka", "kafka", "redis", "numba", "polars", "highspy", "fastapi"):
        assert not (installed / name).exists()


def test_the_agent_and_every_driver_load_from_it_alone(installed):
    device = {"name": "modbus", "family": "goodwe", "host": "192.168.1.20"}
    site = site_fields(control="edge", device=device)
    done = run_in(installed, "-c", _LOAD_EVERYTHING, json.dumps(site))
    assert done.stdout.split() == ["modbus", "sunspec"], done.stderr


def test_its_command_runs_the_agent_and_says_what_it_lacks_for_the_rest(installed):
    assert re.match(r"stowatt \d", run_in(installed, "-m", "stowatt_cli", "--version").stdout)
    for command in ("edge", "device check"):
        done = run_in(installed, "-m", "stowatt_cli", *command.split(), "--help")
        assert done.returncode == 0, done.stderr
    assert "needs the whole of Stowatt" in run_in(installed, "-m", "stowatt_cli", "up").stderr


def test_the_unit_runs_the_agent_on_its_own_state_folder_and_keeps_it_running():
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(FOLDER / "stowatt-edge.service")
    service = unit["Service"]
    folder = f"/var/lib/{service['StateDirectory']}"
    assert service["ExecStart"].split()[1:] == ["edge", "--state", folder]
    assert (service["Restart"], unit["Unit"]["StartLimitIntervalSec"]) == ("always", "0")
