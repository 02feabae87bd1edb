"""The errors that Stowatt raises on purpose. Each message names its cause."""

from os import PathLike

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


def describe(error: ValidationError, *, most: int = 5) -> str:
    """Put a validation error on one line, as `field: cause` pairs."""
    # A default that depends on a faulty field is no fault of its own.
    found = [one for one in error.errors() if one["type"] != "default_factory_not_called"]
    parts = []
    for problem in found:
        field, cause = plain_field(problem), plain_cause(problem)
        parts.append(f"{field}: {cause}" if field else cause)
    parts = list(dict.fromkeys(parts))
    return "; ".join(parts[:most] + [f"and {len(parts) - most} more"] * (len(parts) > most))
