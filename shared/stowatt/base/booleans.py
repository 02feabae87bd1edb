"""Refuse what pydantic would misread as a number: true for 1, false for 0, and "1_5" for 15."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, get_args, get_origin

from pydantic import BaseModel, ValidationError, ValidationInfo, model_validator

CHECKED_BEFORE = object()
"""The validation context of a document that we stored ourselves."""
NOT_A_BOOLEAN = "should be a number, not true or false"

_Place = tuple[str | int, ...]
_SUSPECTS = frozenset((bool, str, list, tuple, dict))
_GROUPED_DIGITS = re.compile(r"(?=.*_)[\s\d_.eE+-]+")


class RefusesBooleans(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _refuse_misread_numbers(cls, fields: Any, info: ValidationInfo) -> Any:
        if info.context is not CHECKED_BEFORE and isinstance(fields, dict):
            for name in _number_fields(cls):
                if type(value := fields.get(name)) in _SUSPECTS:
                    for place, cause in _misreadings(value, (name,)):
                        raise _refusal(cls.__name__, place, value, cause)
        return fields


def _refusal(title: str, place: _Place, value: object, cause: str) -> ValidationError:
    """Unlike a ValueError, it names the field."""
    details = {"error": ValueError(cause)}
    return ValidationError.from_exception_data(
        title, [{"type": "value_error", "loc": place, "input": value, "ctx": details}]
    )


@cache
def _number_fields(model: type[BaseModel]) -> tuple[str, ...]:
    """Those that hold only numbers, alone or in a list or a mapping."""
    return tuple(
        field.alias or name
        for name, field in model.model_fields.items()
        if (kinds := set(_leaves(field.annotation))) & {int, float}
        and kinds <= {int, float, str, type(None), Ellipsis}
    )


def _leaves(annotation: Any) -> Iterator[Any]:
    parts = get_args(annotation)
    if not parts:
        yield annotation
    for part in parts[:1] if get_origin(annotation) is Annotated else parts:
        yield from _leaves(part)


def _misreadings(value: object, place: _Place) -> Iterator[tuple[_Place, str]]:
    if isinstance(value, bool):
        yield place, NOT_A_BOOLEAN
    elif isinstance(value, str):
        if _GROUPED_DIGITS.fullmatch(value):
            yield place, "should be a number, without _ between its digits"
    elif isinstance(value, list | tuple | dict):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if type(item) in _SUSPECTS:
                yield from _misreadings(item, (*place, key))
