"""Read the file that describes a family of Modbus devices.

Its content takes the place of its path in the site's `device`, and so travels with the site to
dispatch or to the edge. Never call this on a request: it would read the server's files.
"""

from pathlib import Path
from typing import Any

from stowatt.base.errors import InputError
from stowatt.drivers import METER_OPTIONS
from stowatt.readers.limits import read_bytes
from stowatt.readers.settings_text import Document
from stowatt.readers.text import decode

_MOST_BYTES = 100_000
_SUFFIXES = (".yaml", ".yml", ".json")


def inline_families(device: Any, folder: Path) -> Any:
    """A site file's raw `device`, with its family and its meter's read from under `folder`."""
    if not isinstance(device, dict):
        return device
    fields = dict(device)
    for option in fields.keys() & METER_OPTIONS:
        fields[option] = inline_families(fields[option], folder)
    family = fields.get("family")
    is_path = isinstance(family, str) and family.lower().endswith(_SUFFIXES)
    if is_path and fields.get("name") == "modbus":
        fields["family"] = _read(folder / fields["family"])
    return fields


def _read(path: Path) -> dict[str, Any]:
    try:
        fields = Document(decode(read_bytes(path, _MOST_BYTES))).value
        if not isinstance(fields, dict):
            raise InputError("is not a family file: it should set title, registers and readings")
    except InputError as error:
        # The whole place goes into the cause, since the site file's own is put before it.
        raise InputError(
            f"family: {InputError(error.cause, file=path, line=error.line)}"
        ) from error
    return fields
