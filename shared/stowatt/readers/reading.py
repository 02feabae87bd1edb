"""What a reader makes of a file."""

from dataclasses import dataclass
from typing import Literal

from stowatt.base.series import PriceSeries, Series

Kind = Literal["prices", "load"]


@dataclass(frozen=True)
class Reading:
    """A series, and how the file was understood."""

    series: Series
    """A `PriceSeries` in currency per kWh, or net load in kW."""
    format: str
    unit: str
    """The file's own unit."""
    timezone: str = "UTC"
    """The zone in which the file's times were read."""
    column: str | None = None
    notes: tuple[str, ...] = ()
    """Each default that was applied, and whatever was left out."""

    @property
    def kind(self) -> Kind:
        return "prices" if isinstance(self.series, PriceSeries) else "load"
