"""Refuse true and false in place of a number. Pydantic would take them for 1 and 0."""

from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, get_args, get_origin

from pydantic import BaseModel, ValidationError, model_validator

_Place = tuple[str | int, ...]
_SUSPECTS = frozenset((bool, list, tuple, dict))


class RefusesBooleans(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _refuse_booleans(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and not _SUSPECTS.isdisjoint(map(type, fields.values())):
            for name in _number_fields(cls):
                if type(value := fields.get(name)) in _SUSPECTS:
                    for place in _booleans_in(value, (name,)):
                        raise _refusal(cls.__name__, place, value)
        return fields


def _refusal(title: str, place: _Place, value: object) -> ValidationError:
    """Unlike a ValueError, it names the field."""
    cause = {"error": ValueError("should be a number, not true or false")}
    return ValidationError.from_exception_data(
        title, [{"type": "value_error", "loc": place, "input": value, "ctx": cause}]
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


def _booleans_in(value: object, place: _Place) -> Iterator[_Place]:
    if isinstance(value, bool):
        yield place
    elif isinstance(value, list | tuple | dict):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if type(item) in _SUSPECTS:
                yield from _booleans_in(item, (*place, key))
