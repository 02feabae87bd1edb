"""Lay each row over the template, and check the site that results."""

from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from stowatt import InputError, Site
from stowatt.base.errors import describe
from stowatt.drivers import driver_for
from stowatt.readers.family_file import inline_families
from stowatt.readers.limits import MAX_SITE_BYTES, read_bytes
from stowatt.readers.settings_text import Document, Place
from stowatt.readers.text import decode, listed, quoted
from stowatt.strategies import strategy_for
from stowatt.tariffs import inline_files
from stowatt_cli.site_table.cells import Kind, decimal_mark, kind_at, value_of
from stowatt_cli.site_table.rows import Row, read_table

Columns = dict[int, tuple[Place, Kind]]
"""By position. A column without a name has no entry."""

_MARKS = {"point": ".", "comma": ","}
_TOTALS = ("total", "totals", "subtotal", "sum", "average", "summe", "gesamt", "totaal", "totale")


def read_site_table(
    path: Path,
    template: Path | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[int, Site]:
    """The sites by their line. One error names every bad row."""
    base, data = _read_template(template) if template else {}, read_bytes(path)
    try:
        header, rows, delimiter = read_table(data, encoding)
        columns = _columns(header)
    except InputError as error:
        raise InputError(error.cause, file=path, line=error.line) from error
    amounts = (
        cell
        for row in rows
        for index, cell in enumerate(row.cells)
        if index in columns and columns[index][1] != "text"
    )
    mark = _MARKS[decimal] if decimal else decimal_mark(amounts, delimiter)
    sites: dict[int, Site] = {}
    lines: dict[str, int] = {}
    faults = []
    for row in rows:
        try:
            sites[row.line] = site = _site(_fields(row, columns, base, mark), path.parent)
            if (first := lines.setdefault(site.id, row.line)) != row.line:
                raise InputError(f"id: {site.id} is also on line {first}")
        except InputError as error:
            faults.append(InputError(error.cause, line=row.line))
    refuse_rows(faults, path)
    return sites


def refuse_rows(faults: Sequence[InputError], path: Path) -> None:
    if faults:
        lines = (str(InputError(one.cause, file=path, line=one.line)) for one in faults)
        raise InputError("\n".join([f"nothing was imported. Bad rows: {len(faults):,}", *lines]))


def _read_template(path: Path) -> dict[str, Any]:
    """As written and perhaps incomplete, so that defaults follow from each row's own values."""
    data = read_bytes(path, MAX_SITE_BYTES)
    try:
        document = Document(decode(data))
        if not isinstance(fields := document.value, dict):
            raise InputError("is not a site file")
        for place, text in list(document.spellings.items()):
            if kind_at(place) == "text":
                document.keep_as_written(place)
            elif kind_at(place) == "number" and text.isalpha():
                cause = f"{_dotted(place)}: should be a number, not {text}"
                raise InputError(cause, line=document.line_of(place))
        if "tariff" in fields:
            fields["tariff"] = inline_files(fields["tariff"], path.parent)
        if "device" in fields:
            fields["device"] = inline_families(fields["device"], path.parent)
    except InputError as error:
        raise InputError(error.cause, file=path, line=error.line) from error
    return {name: value for name, value in fields.items() if name != "id"}


def _columns(header: Row) -> Columns:
    columns: Columns = {}
    for index, name in enumerate(header.cells):
        parts = [part.strip().replace(" ", "_") for part in name.lower().split(".")]
        place: Place = tuple(int(part) if part.isdecimal() else part for part in parts)
        if kind_at(place) == "plugin":
            place = (*place, "name")
        if name and any(place == other for other, _ in columns.values()):
            raise InputError(f"the column {quoted(name)} is given twice", line=header.line)
        if name:
            columns[index] = place, kind_at(place)
    if unknown := [
        header.cells[i] for i, (at, _) in columns.items() if at[0] not in Site.model_fields
    ]:
        raise InputError(
            f"a site has no field {listed(unknown)}; a column's name is its place in a site file, "
            "such as battery.capacity_kwh. Put # before a name to leave its column out",
            line=header.line,
        )
    # A section or a plugin is set before what lies inside it.
    return dict(sorted(columns.items(), key=lambda c: (len(c[1][0]), c[1][0][-1] != "name")))


def _fields(row: Row, columns: Columns, base: dict[str, Any], mark: str | None) -> dict[str, Any]:
    if len(row.cells) <= max(columns):
        raise InputError(f"has {len(row.cells)} cells, but the header has {max(columns) + 1}")
    if stray := [cell for index, cell in enumerate(row.cells) if cell and index not in columns]:
        raise InputError(f"{listed(stray)} lies under no column's name")
    fields, causes = deepcopy(base), []
    for index, (place, kind) in columns.items():
        try:
            if cell := row.cells[index]:
                _put(fields, place, value_of(cell, kind, mark))
        except InputError as error:
            causes.append(f"{_dotted(place)}: {error.cause}")
    if causes:
        raise InputError("; ".join(causes))
    return fields


def _put(section: Any, place: Place, value: Any, depth: int = 0) -> None:
    """None takes the template's value away. Naming another plugin drops the old one's options."""
    key, rest = place[depth], place[depth + 1 :]
    if isinstance(section, list) and isinstance(key, int) and key <= len(section):
        section.extend([None] * (key == len(section)))
    elif not isinstance(section, dict):
        raise InputError(f"{_dotted(place[:depth])} has no such part")
    inner = section.get(key) if isinstance(section, dict) else section[key]
    if rest and kind_at(place[: depth + 1]) == "plugin":
        inner = {"name": inner} if isinstance(inner, str) else inner
        if rest == ("name",) and not (isinstance(inner, dict) and inner.get("name") == value):
            inner, rest = None, rest if value else ()
    if rest and (inner is not None or value is not None):
        section[key] = inner if inner is not None else [] if isinstance(rest[0], int) else {}
        _put(section[key], place, value, depth + 1)
    elif value is not None:
        section[key] = value
    elif isinstance(section, dict):
        section.pop(key, None)
    else:
        raise InputError("an item of a list cannot be null")


def _site(fields: dict[str, Any], folder: Path) -> Site:
    if "tariff" in fields:
        fields["tariff"] = inline_files(fields["tariff"], folder)
    if "device" in fields:
        fields["device"] = inline_families(fields["device"], folder)
    try:
        site = Site.model_validate(fields)
    except ValidationError as error:
        raise InputError(describe(error)) from error
    if site.id.lower() in _TOTALS:
        raise InputError("is taken for a row of totals; add a site of that id from a site file")
    strategy_for(site)
    if site.device:
        driver_for(site)
    return site


def _dotted(place: Place) -> str:
    return ".".join(map(str, place))
