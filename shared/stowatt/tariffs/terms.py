"""The parts that a tariff is made of."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from stowatt.base.model import Currency, Fraction, Model, Name, NonNegative
from stowatt.tariffs.windows import ALL_MONTHS, ALWAYS, Months, When

Price = Annotated[float, Field(ge=-1e9, le=1e9)]
Label = Annotated[str, StringConstraints(min_length=1, max_length=64)]

FLAT_DEMAND = "demand"
"""The name of the charge on the month's highest interval, whatever its hour."""


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


class MarketPrice(Model):
    """A price per kWh of `factor` × market + `adder_per_kwh`. A bare number is a flat price."""

    market: Name | None = None
    factor: Price = 1.0
    adder_per_kwh: Price = 0.0
    market_currency: Currency | None = None
    """The market's currency, where `factor` converts it into the tariff's."""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        return {"adder_per_kwh": value} if _is_number(value) else value


class EnergyTier(Model):
    """The price once the month's imports pass a limit. Of several limits, the lowest counts."""

    price_per_kwh: Price
    above_kwh: NonNegative | None = None
    above_kwh_per_day: NonNegative | None = None
    """Times the days of the month."""
    above_kwh_per_kw: NonNegative | None = None
    """Times the month's billed demand."""
    above_kwh_per_kw_day: NonNegative | None = None
    """Times both."""

    @model_validator(mode="after")
    def _check_limit(self) -> Self:
        if all(limit is None for limit in self.limits):
            raise ValueError("a tier needs a limit, such as above_kwh")
        return self

    @property
    def limits(self) -> tuple[float | None, ...]:
        per_kw = (self.above_kwh_per_kw, self.above_kwh_per_kw_day)
        return (self.above_kwh, self.above_kwh_per_day, *per_kw)


class Period(Model):
    """Times in which other prices take the place of the tariff's own."""

    name: Label
    when: When = ALWAYS
    import_price: MarketPrice | None = None
    export_price: MarketPrice | None = None
    tiers: Annotated[tuple[EnergyTier, ...], Field(max_length=20)] = ()
    """`import_price` is the first tier, and these follow it."""

    @model_validator(mode="after")
    def _check_tiers(self) -> Self:
        if self.tiers and (self.import_price is None or self.import_price.market):
            raise ValueError("a period with tiers needs a flat import_price as its first tier")
        for lower, upper in pairwise(self.tiers):
            pairs = zip(lower.limits, upper.limits, strict=True)
            if any(low is not None and high is not None and low > high for low, high in pairs):
                raise ValueError("tiers must be listed from the lowest limit to the highest")
        return self


class DemandTier(Model):
    above_kw: NonNegative
    rate_per_kw: NonNegative


class Demand(Model):
    """A charge on each month's highest import within some hours."""

    name: Label = FLAT_DEMAND
    """Entries may share a name in different months, and are then one charge to a ratchet."""
    when: When = ALWAYS
    rate_per_kw: NonNegative
    tiers: Annotated[tuple[DemandTier, ...], Field(max_length=20)] = ()
    """`rate_per_kw` is the first tier, and these follow it."""
    per: Literal["month", "day"] = "month"
    """With `day`, the rates are multiplied by the days of the month."""

    @model_validator(mode="after")
    def _check_tiers(self) -> Self:
        if any(lower.above_kw > upper.above_kw for lower, upper in pairwise(self.tiers)):
            raise ValueError("tiers must be listed from the lowest limit to the highest")
        return self

    @property
    def months(self) -> set[int]:
        return {month for window in self.when for month in window.months}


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


class Recurring(Model):
    """An amount for each day, month or year. A bare number is monthly."""

    amount: Annotated[float, Field(ge=-1e12, le=1e12)]
    per: Literal["day", "month", "year"] = "month"

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        return {"amount": value} if _is_number(value) else value

    def per_day(self, days_in_month: int) -> float:
        return (
            self.amount / {"day": 1, "month": days_in_month, "year": 12 * days_in_month}[self.per]
        )
