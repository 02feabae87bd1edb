"""Pydantic's findings in plain words, without its patterns and its names for Python's types."""

import re
from collections.abc import Mapping
from typing import Any

_SECTION, _LIST = "should be a section of names and values", "should be a list"
_DATE, _TIME = "should be a date such as 2024-03-31", "should be a time such as 2024-03-31T12:00Z"
_CAUSES = {
    **dict.fromkeys(("model_type", "model_attributes_type", "dict_type", "mapping_type"), _SECTION),
    **dict.fromkeys(("list_type", "tuple_type", "set_type", "frozen_set_type"), _LIST),
    **dict.fromkeys(("float_type", "float_parsing"), "should be a number"),
    **dict.fromkeys(("int_type", "int_parsing", "int_from_float"), "should be a whole number"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "should be true or false"),
    **dict.fromkeys(("date_type", "date_parsing", "date_from_datetime_parsing"), _DATE),
    **dict.fromkeys(("datetime_type", "datetime_parsing", "datetime_from_date_parsing"), _TIME),
    **dict.fromkeys(("time_type", "time_parsing"), "should be a time of day such as 17:00"),
    "missing": "must be given",
    "extra_forbidden": "is not a known setting",
    "date_from_datetime_inexact": _DATE,
    "string_type": "should be text",
    "string_too_short": "should have at least {min_length} character(s)",
    "string_too_long": "should have at most {max_length} characters",
    "too_short": "should have at least {min_length} item(s)",
    "too_long": "should have at most {max_length} items",
    "union_tag_invalid": "should be one of {expected_tags}",
    "union_tag_not_found": "should say which kind it is",
}
# By how the pattern begins.
_FORMS = {
    "^[A-Za-z0-9][": "may hold only letters and digits, and after the first also . _ and -",
    "^[A-Za-z]{3}": "should be a currency's three letters, such as EUR",
    "^[A-Z]{2,3}": "should be a country's code in capitals, such as DE",
    "^(199[0-9]|": "should be a month such as 2026-06",
    "^[^\\x00": "may not hold line breaks or other control characters",
}
_PYTHON_TYPE = re.compile(r"str|int|float|bool|constrained-\w+|[a-z-]*\[.*\]")


def plain_cause(problem: Mapping[str, Any]) -> str:
    kind, details = problem["type"], problem.get("ctx", {})
    if kind == "string_pattern_mismatch":
        forms = (form for start, form in _FORMS.items() if details["pattern"].startswith(start))
        return next(forms, "is not written in the expected form")
    if kind == "string_type" and isinstance(problem.get("input"), int | float):
        return f"{_CAUSES[kind]}, so put it in quotes"
    if kind == "less_than_equal" and details["le"] == 1:
        return "should be less than or equal to 1, as a share: 80% is 0.8"
    if kind in _CAUSES:
        return _CAUSES[kind].format_map(details)
    return str(problem["msg"]).removeprefix("Value error, ").replace("Input should", "should")


def plain_field(problem: Mapping[str, Any]) -> str:
    """Where the fault is. Pydantic also names each type that it tried there."""
    parts = list(map(str, problem["loc"]))
    is_key = problem["type"] in ("missing", "extra_forbidden")
    keys = parts[:1] + parts[-1:] * is_key
    return ".".join(part for part in parts if part in keys or not _PYTHON_TYPE.fullmatch(part))
