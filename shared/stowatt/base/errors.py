"""The errors that Stowatt raises on purpose. Each message names its cause."""

from collections.abc import Iterable, Mapping, Sized
from os import PathLike
from typing import Any

from pydantic import ValidationError

from stowatt.base.plain_causes import plain_cause, plain_field


class StowattError(Exception):
    """Base of every error that is meant to be shown to a user as it is."""


class InputError(StowattError, ValueError):
    """A file, a setting or an argument cannot be used."""

    def __init__(
        self, cause: str, *, file: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        self.cause, self.file, self.line = cause, file, line
        place = [str(file)] if file else []
        if line:
            place.append(f"line {line}")
        super().__init__(f"{', '.join(place)}: {cause}" if place else cause)


class PlanError(StowattError):
    """A strategy or a solver failed, or gave a schedule that the battery cannot follow."""


def faults(problems: Iterable[Mapping[str, Any]]) -> list[tuple[str, str]]:
    """The field and the cause of each of pydantic's errors, in plain words."""
    found = [(plain_field(one), one) for one in problems if not _follows_from_another(one)]
    # Where a field has several forms, only the one that was written has anything to say.
    written = {field for field, one in found if not one["type"].endswith("_type")}
    return [
        (field, plain_cause(one))
        for field, one in found
        if not (one["type"].endswith("_type") and field in written)
    ]


def _follows_from_another(problem: Mapping[str, Any]) -> bool:
    """A default may depend on a faulty field, and a list is counted without its faulty items."""
    if problem["type"] == "too_short" and isinstance(items := problem.get("input"), Sized):
        return bool(len(items) >= problem["ctx"]["min_length"])
    return bool(problem["type"] == "default_factory_not_called")


def describe(error: ValidationError, *, most: int = 5) -> str:
    """Put a validation error on one line, as `field: cause` pairs."""
    parts = [f"{field}: {cause}" if field else cause for field, cause in faults(error.errors())]
    parts = list(dict.fromkeys(parts))
    return "; ".join(parts[:most] + [f"and {len(parts) - most} more"] * (len(parts) > most))
