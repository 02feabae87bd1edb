"""The financial assumptions, as the site file states them."""

from typing import Annotated

from pydantic import Field

from stowatt.base.model import Fraction, Model, NonNegative

MOST_YEARS = 100

YearlyRate = Annotated[float, Field(ge=-0.5, le=1)]
"""A fraction: 0.03 is 3% a year."""


class Economics(Model):
    """Money is in the tariff's currency, at the first year's prices."""

    discount_rate: YearlyRate | None = None
    years: int | None = Field(default=None, ge=1, le=MOST_YEARS)
    """The span that is appraised. The battery's expected life when left out."""
    installation_cost: NonNegative = 0.0
    """Paid once, whatever the size. It is part of the capital cost."""
    savings_fade: bool = True
    """Whether each year's saving shrinks with the capacity that is left."""
    grant_fraction: Fraction = 0.0
    """The share of the capital cost that someone else pays. It does not cover replacements."""
    maintenance_fraction: Fraction = 0.0
    """Spent each year, as a share of the capital cost."""
    disposal_cost_per_kwh: Annotated[float, Field(ge=-1e12, le=1e12)] = 0.0
    """Paid whenever the storage is retired. Negative where recycling earns money."""
    escalation_rate: YearlyRate = 0.0
    """The yearly change of every price."""
    load_growth_rate: YearlyRate = 0.0
    first_year_discounted: bool = True
    """Money moves at each year's end (Telaretti 2015), or else at its start (Carpinelli 2014)."""
