"""Tariffs that are named instead of spelt out: presets and URDB records."""

from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from stowatt.base.errors import InputError
from stowatt.tariffs.urdb import tariff_fields
from stowatt.tariffs.urdb_record import choose_record, decode

MAX_URDB_BYTES = 50_000_000
"""One record is about 20 kB, and the API's largest reply holds 500."""

_PRESETS = files("stowatt.tariffs") / "presets"


def preset_names() -> list[str]:
    return sorted(entry.name.removesuffix(".yaml") for entry in _PRESETS.iterdir())


def expand(fields: dict[str, Any]) -> dict[str, Any]:
    """Replace `preset` or `urdb` by the fields that it stands for. No path is ever opened."""
    if "preset" not in fields and "urdb" not in fields:
        return fields
    if "preset" in fields and "urdb" in fields:
        raise InputError("give either a preset or urdb, not both")
    own = dict(fields)
    if "preset" in own:
        preset = _preset(own.pop("preset"))
        if str(own.get("currency", preset["currency"])).upper() != preset["currency"]:
            raise InputError(f"the preset is in {preset['currency']}, not in {own['currency']}")
        return preset | own
    document, label = own.pop("urdb"), own.pop("urdb_label", None)
    if not isinstance(document, dict | list):
        raise InputError(
            "urdb must hold the URDB record itself; a path is followed only in a site file"
        )
    prices_exports = "export_price" in own or "net_metering" in own
    return tariff_fields(choose_record(document, label), with_exports=not prices_exports) | own


def inline_files(tariff_fields: Any, folder: str | PathLike[str]) -> Any:
    """A site file's raw `tariff` value, with each `urdb` path replaced by the file's record.

    Paths are relative to `folder`. Never call this on a request: it would read the server's files.
    """
    if not isinstance(tariff_fields, dict):
        return tariff_fields
    fields = _inline_urdb(tariff_fields, Path(folder))
    if isinstance(later := fields.get("replaced_by"), list):
        return fields | {"replaced_by": [_inline_urdb(one, Path(folder)) for one in later]}
    return fields


def _inline_urdb(fields: Any, folder: Path) -> Any:
    if not isinstance(fields, dict) or not isinstance(fields.get("urdb"), str):
        return fields
    path = folder / fields["urdb"]
    try:
        with path.open("rb") as file:
            content = file.read(MAX_URDB_BYTES + 1)
        if len(content) > MAX_URDB_BYTES:
            raise InputError(f"is larger than {MAX_URDB_BYTES // 10**6} MB")
        record = choose_record(decode(content), fields.get("urdb_label"))
        tariff_fields(record)  # Only here can a fault in the record be told with its file.
    except OSError as error:
        raise InputError(f"tariff.urdb: {path}: cannot be read: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"tariff.urdb: {path}: {error}") from error
    return fields | {"urdb": record}


def _preset(name: Any) -> dict[str, Any]:
    if name not in preset_names():
        raise InputError(f"there is no preset {name!r}; choose from {', '.join(preset_names())}")
    fields: dict[str, Any] = yaml.safe_load((_PRESETS / f"{name}.yaml").read_bytes())
    return fields
