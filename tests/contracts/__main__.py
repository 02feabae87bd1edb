"""Write a snapshot of the public surface and of stored state."""

import argparse
import sys
from importlib.metadata import version

from stowatt.base.errors import StowattError
from tests.contracts.sample import take_sample
from tests.contracts.snapshots import UNRELEASED, write_snapshot
from tests.contracts.surface import describe_surface

parser = argparse.ArgumentParser(prog="python -m tests.contracts", description=__doc__)
parser.add_argument("--release", action="store_true", help="keep it for good, as this version's")
name = version("stowatt") if parser.parse_args().release else UNRELEASED
try:
    print(f"Wrote {write_snapshot(name, lambda: describe_surface() | take_sample())}")
except StowattError as error:
    sys.exit(str(error))
