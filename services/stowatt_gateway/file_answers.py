"""What the routes that take a file say about it."""

from typing import Self

from pydantic import BaseModel

from stowatt.readers import Reading
from stowatt_runtime.answers import Accepted


class Gap(BaseModel):
    start: str
    end: str
    missing: int
    """How many intervals, at the step before the gap."""


class FileRead(Accepted):
    """How the file was understood, as `stowatt read` shows it."""

    format: str
    unit: str
    timezone: str
    column: str | None
    notes: list[str]
    """Each default that was applied, and whatever was left out."""
    gaps: list[Gap]

    @classmethod
    def of(cls, reading: Reading, **fields: object) -> Self:
        shown = ("format", "unit", "timezone", "column", "notes")
        found = {name: getattr(reading, name) for name in shown}
        return cls.model_validate({**found, "gaps": reading.series.gaps(), **fields})
