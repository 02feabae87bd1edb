"""Peers from npm, which `make test` installs beside this file."""

import os
import shutil
from pathlib import Path

import pytest

MODULES = Path(__file__).parent / "node_modules"


def node_peer(path):
    """A file of an npm package, such as `axe-core/axe.min.js`. Without it the test is skipped."""
    if not (shutil.which("node") and (MODULES / path).exists()):
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up(f"this test needs Node.js and {path}; run `make peers`")
    return MODULES / path
