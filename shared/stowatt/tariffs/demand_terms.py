"""Demand charges as the site file states them."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from stowatt.base.model import Fraction, Model, NonNegative
from stowatt.tariffs.windows import ALL_MONTHS, ALWAYS, Label, Months, When

FLAT_DEMAND = "demand"
"""The name of the charge on the month's highest interval, whatever its hour."""


def _dividing_a_day(minutes: int) -> int:
    if 1440 % minutes:
        raise ValueError(f"a day does not divide into windows of {minutes} minutes")
    return minutes


def _month(text: str) -> str:
    if not re.fullmatch(r"[12]\d{3}-(0[1-9]|1[0-2])", text):
        raise ValueError("should be a month such as 2025-07")
    return text


def _multiplier(factor: float) -> float:
    if factor >= 10:
        raise ValueError("should be a multiplier below 10, such as 0.5 for 50%")
    return factor


WindowMinutes = Annotated[int, Field(ge=1, le=1440), AfterValidator(_dividing_a_day)]


class DemandTier(Model):
    above_kw: NonNegative
    rate_per_kw: NonNegative


class DemandStep(Model):
    from_kw: NonNegative
    amount: NonNegative


class Weight(Model):
    when: When
    factor: Annotated[float, Field(ge=0), AfterValidator(_multiplier)]


class UsageBand(Model):
    """The prices from some usage hours on. Those are the year's kWh over its demand."""

    from_hours: float = Field(ge=0, le=8784)
    rate_per_kw: NonNegative
    price_per_kwh: NonNegative = 0.0
    """On the year's imports, on top of the tariff's import price."""


class Demand(Model):
    """A charge on each month's or year's highest import within some hours."""

    name: Label = FLAT_DEMAND
    """Entries may share a name in different months, and are then one charge to a ratchet."""
    when: When = ALWAYS
    rate_per_kw: NonNegative
    """Leave it out, or at 0, beside `steps` or `by_usage_hours`."""
    tiers: Annotated[tuple[DemandTier, ...], Field(max_length=20)] = ()
    """`rate_per_kw` is the first tier, and these follow it."""
    per: Literal["month", "day", "year"] = "month"
    """With `day`, the rates are multiplied by the days of the month. With `year`, they apply once,
    to the year's demand."""
    window_minutes: WindowMinutes | None = None
    """Demand is the mean import over clock windows of this length."""
    top_days: int = Field(default=1, ge=1, le=366)
    """Demand is the mean of the peaks of this many highest days."""
    weights: Annotated[tuple[Weight, ...], Field(max_length=20)] = ()
    """A window counts at the `factor` of the first entry in which it starts, or else in full."""
    steps: Annotated[tuple[DemandStep, ...], Field(max_length=30)] = ()
    """In place of a rate: the flat amount of the highest step that demand reaches."""
    minimum_kw: NonNegative = 0.0
    """Demand counts as at least this."""
    mean_of_months: int = Field(default=1, ge=1, le=60)
    """The month is billed on the mean demand of this many months, its own being the last."""
    by_usage_hours: Annotated[tuple[UsageBand, ...], Field(max_length=5)] = ()
    """In place of a rate: the prices of the highest band that the year's usage hours reach."""

    @model_validator(mode="before")
    @classmethod
    def _without_rate(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and (fields.get("steps") or fields.get("by_usage_hours")):
            return {"rate_per_kw": 0.0} | fields
        return fields

    @model_validator(mode="after")
    def _check_price(self) -> Self:
        stated = {
            "rate_per_kw": self.rate_per_kw and not self.tiers,
            "tiers": self.tiers,
            "steps": self.steps,
            "by_usage_hours": self.by_usage_hours,
        }
        if len(names := [name for name, value in stated.items() if value]) > 1:
            raise ValueError(f"{names[0]} and {names[1]} exclude each other")
        if any(lower.above_kw > upper.above_kw for lower, upper in pairwise(self.tiers)):
            raise ValueError("tiers must be listed from the lowest limit to the highest")
        if not _rises([step.from_kw for step in self.steps]):
            raise ValueError("steps must be listed by rising from_kw, each once")
        if any(lower.amount > upper.amount for lower, upper in pairwise(self.steps)):
            raise ValueError("a higher step cannot cost less than a lower one")
        hours = [band.from_hours for band in self.by_usage_hours]
        if hours and (hours[0] or not _rises(hours)):
            raise ValueError("by_usage_hours must begin at from_hours 0, and rise from there")
        return self

    @model_validator(mode="after")
    def _check_period(self) -> Self:
        if self.per == "year" and self.mean_of_months > 1:
            raise ValueError("mean_of_months is for a monthly charge, and this one is per year")
        if self.per != "year" and self.top_days > 31:
            raise ValueError(f"top_days is {self.top_days}, but no month has that many days")
        if self.by_usage_hours and (self.per != "year" or self.when != ALWAYS):
            raise ValueError("by_usage_hours counts a whole year, so needs per: year and no when")
        return self

    @property
    def months(self) -> set[int]:
        return {month for window in self.when for month in window.possible_months}


def _rises(values: Sequence[float]) -> bool:
    return all(lower < upper for lower, upper in pairwise(values))


class EarlierPeak(Model):
    """The demand of a month that Stowatt has no readings of, as its invoice gives it."""

    month: Annotated[str, AfterValidator(_month)]
    peak_kw: NonNegative
    charge: Label = FLAT_DEMAND


class Ratchet(Model):
    """Billed demand is at least `share` of the highest peak of the months before."""

    share: Fraction | Annotated[tuple[Fraction, ...], Field(min_length=12, max_length=12)]
    """One share, or one for the peak of each month from January."""
    lookback_months: int = Field(default=11, ge=1, le=60)
    """Not counting the month that is billed."""
    months: Months = ALL_MONTHS
    """The months whose peaks are remembered."""
    charges: Annotated[tuple[Label, ...], Field(min_length=1, max_length=100)] = (FLAT_DEMAND,)
    """The demand charges that it applies to. Each looks back on its own peaks."""

    def share_of(self, month: int) -> float:
        if month not in self.months:
            return 0.0
        return self.share[month - 1] if isinstance(self.share, tuple) else self.share
