"""The parts that a tariff is made of."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from stowatt.base.booleans import NOT_A_BOOLEAN
from stowatt.base.model import Currency, Fraction, Model, Name, NonNegative, Positive
from stowatt.tariffs.windows import ALWAYS, Label, When

Price = Annotated[float, Field(ge=-1e9, le=1e9)]


def _bare_number_as(field: str, value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(NOT_A_BOOLEAN)
    if isinstance(value, str):
        raise ValueError("should be a number, or a section of names and values")
    return {field: value} if isinstance(value, int | float) else value


class MarketPrice(Model):
    """A price per kWh of `factor` × market + `adder_per_kwh`. A bare number is a flat price."""

    market: Name | None = None
    factor: Price = 1.0
    adder_per_kwh: Price = 0.0
    market_currency: Currency | None = None
    """The market's currency, where it is not the tariff's."""
    exchange_rate: Positive | None = None
    """Units of the tariff's currency for one of the market's."""
    zero_when_negative: Name | None = None
    """A market. While its price is below zero, this export price is zero."""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        return _bare_number_as("adder_per_kwh", value)

    @model_validator(mode="after")
    def _check_exchange(self) -> Self:
        if self.exchange_rate and not (self.market and self.market_currency):
            raise ValueError("exchange_rate needs a market and its market_currency")
        # A site file keeps the spelling of whatever stands where text belongs.
        if (self.zero_when_negative or "").lower() in ("true", "false", "yes"):
            raise ValueError("zero_when_negative should name a market, such as DE-LU")
        return self

    @property
    def may_convert_twice(self) -> bool:
        """Whether `factor` looks like the exchange rate, which it used to hold."""
        rate = self.exchange_rate or 1
        is_near = 2 / 3 < self.factor / rate < 3 / 2
        return self.factor == rate != 1 or (is_near and not 1 / 2 < rate < 2)

    def lacks_exchange_rate(self, currency: str) -> bool:
        is_foreign = self.market is not None and self.market_currency not in (None, currency)
        return is_foreign and self.exchange_rate is None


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


class YearlyNetting(Model):
    """The year's exports cancel its imports."""

    surplus_price: Price = 0.0
    """What a kWh earns once the year's exports exceed its imports."""


class CarriedCredit(Model):
    """Exports offset energy charges only. What is left over goes to the year's later months."""

    paid_out_share: Fraction
    """Of the credit that is left at the end of the billing year. The rest lapses."""


class CalledDays(Model):
    """Dates that are announced as they come, such as critical-peak days."""

    name: Name
    dates: Annotated[tuple[date, ...], Field(max_length=5000)] = ()


class Recurring(Model):
    """An amount for each day, month or year. A bare number is monthly."""

    amount: Annotated[float, Field(ge=-1e12, le=1e12)]
    per: Literal["day", "month", "year"] = "month"

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        return _bare_number_as("amount", value)

    def per_day(self, days_in_month: int) -> float:
        return (
            self.amount / {"day": 1, "month": days_in_month, "year": 12 * days_in_month}[self.per]
        )
