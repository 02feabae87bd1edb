"""What kind of value a column holds, and a cell as that value."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import cache
from typing import Any, Literal

from stowatt import InputError, Site
from stowatt.drivers import METER_OPTIONS
from stowatt.readers.settings_text import Document, Place
from stowatt.readers.text import quoted

Kind = Literal["text", "number", "date", "plugin", "other"]

_KINDS: dict[str, Kind] = {"string": "text", "number": "number", "integer": "number"}
_METER_KINDS: dict[Place, Kind] = {
    (): "plugin",
    **{(name,): "text" for name in ("topic", "username", "password")},
}
_OTHER_MARK = {".": ",", ",": "."}
_TRUTH = {"true": True, "false": False}
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[\{group} '’\xa0\u202f]\d{{3}})+)(?:\{mark}\d*)?"
        rf"|\{mark}\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in _OTHER_MARK.items()
}
_NOT_AN_AMOUNT = re.compile(r"0\d+|\d+(?:\.\d+){3}")  # A code, or an IP address.


@cache
def _site_schema() -> dict[str, Any]:
    return Site.model_json_schema()


def kind_at(place: Place) -> Kind:
    """`other` is also what the site model does not spell out, such as a plugin's option."""
    if place[:2] in [("device", name) for name in METER_OPTIONS] and place[2:] in _METER_KINDS:
        return _METER_KINDS[place[2:]]
    schema = _site_schema()
    for part in place:
        inner = (
            schema.get("items") if isinstance(part, int) else schema.get("properties", {}).get(part)
        )
        forms = [
            one for one in (inner or {}).get("anyOf", [inner or {}]) if one != {"type": "null"}
        ]
        schema = forms[0] if len(forms) == 1 else {}
        if "$ref" in schema:
            schema = _site_schema()["$defs"][schema["$ref"].rpartition("/")[2]]
    if schema.get("title") == "PluginChoice":
        return "plugin"
    if schema.get("format") in ("date", "date-time"):
        return "date"
    return _KINDS.get(schema.get("type", ""), "other")


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that most cells need in order to be numbers. None if nothing tells."""
    cells = [cell for cell in cells if not _NOT_AN_AMOUNT.fullmatch(cell)]
    fits = ([mark for mark, form in _NUMBERS.items() if form.fullmatch(cell)] for cell in cells)
    votes = Counter(marks[0] for marks in fits if len(marks) == 1)
    if votes:
        return votes.most_common(1)[0][0]
    has_commas = any("," in cell and _MAYBE_THOUSANDS.fullmatch(cell) for cell in cells)
    return "." if delimiter == "," and not has_commas else None


def value_of(cell: str, kind: Kind, mark: str | None) -> Any:
    if cell.lower() == "null":
        return None
    if kind == "date" and not re.match(r"\d{4}-\d\d-\d\d", cell):  # 45672 would be read as 1970.
        raise InputError(f"{quoted(cell)} must be written year first, as 2025-03-31")
    if kind in ("text", "date"):
        return cell
    plain = cell.replace("−", "-")
    if kind == "number" or not _NOT_AN_AMOUNT.fullmatch(plain):
        if mark is None and _MAYBE_THOUSANDS.fullmatch(plain):
            raise InputError(
                f"the mark in {quoted(cell)} may set off decimals or thousands; "
                "give --decimal point or comma"
            )
        if _NUMBERS[mark := mark or "."].fullmatch(plain):
            digits = re.sub(rf"[^-+\deE\{mark}]", "", plain).replace(",", ".")
            return int(digits) if re.fullmatch(r"[-+]?\d{1,18}", digits) else float(digits)
    if kind == "number":
        style = f" with a decimal {'comma' if mark == ',' else 'point'}"
        raise InputError(
            f"{quoted(cell)} is not a number{style * (_OTHER_MARK[mark or '.'] in cell)}"
        )
    if cell.startswith(("[", "{")):
        return Document(cell).value
    return _TRUTH.get(cell.lower(), cell)
