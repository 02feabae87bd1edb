"""Where snapshots are kept: a folder for each release, and one for what is to come."""

import json
import shutil
from pathlib import Path

from stowatt.base.errors import InputError

FOLDER = Path(__file__).parent / "snapshots"
UNRELEASED = "unreleased"


def snapshot_names():
    return sorted(folder.name for folder in FOLDER.iterdir() if folder.is_dir())


def read_part(snapshot, part):
    return json.loads((FOLDER / snapshot / f"{part}.json").read_text())


def write_snapshot(name, take_parts, within=FOLDER):
    """A release takes the place of the unreleased snapshot, and is never written again."""
    folder = within / name
    if name != UNRELEASED and folder.exists():
        raise InputError(f"{name} is released and stays as it is; raise the version first")
    parts = take_parts()
    shutil.rmtree(within / UNRELEASED, ignore_errors=True)
    folder.mkdir(parents=True)
    for part, content in parts.items():
        (folder / f"{part}.json").write_text(_as_text(content) + "\n")
    return folder


def _as_text(value, depth=3):
    """A line for each route, schema or record, so that a diff shows which have changed."""
    if not (depth and value and isinstance(value, dict | list)):
        return json.dumps(value)
    if isinstance(value, list):
        return "[\n" + ",\n".join(map(json.dumps, value)) + "\n]"
    lines = (f"{json.dumps(name)}: {_as_text(inner, depth - 1)}" for name, inner in value.items())
    return "{\n" + ",\n".join(lines) + "\n}"
