"""The prices per kWh that a tariff states, and that each of its parts does."""

import calendar
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from stowatt.base.model import Model, input_check
from stowatt.tariffs.terms import MarketPrice, Period, YearlyNetting
from stowatt.tariffs.windows import DAY_KINDS, HOLIDAY, Label, Timetable, timetable

_NO_PRICE = MarketPrice()


class Priced(Model):
    import_price: MarketPrice = _NO_PRICE
    """May be left out when the periods price every hour."""
    export_price: MarketPrice | None = None
    """Exports earn nothing when left out."""
    net_metering: bool = False
    """Exports earn the import price of their hour, and tiers fill with imports less exports."""
    yearly_netting: YearlyNetting | None = None
    """Exports earn the import price too, but only as far as the year's imports go."""
    periods: Annotated[tuple[Period, ...], Field(max_length=2000)] = ()
    """Time of use. Where periods overlap, the first applies."""

    @input_check
    def _check_exports(self) -> Self:
        if self.is_netted and any(part.export_price for part in self.with_periods):
            field = "yearly_netting" if self.yearly_netting else "net_metering"
            raise ValueError(f"{field} and export_price exclude each other")
        for part in self.with_periods:
            if part.import_price and part.import_price.zero_when_negative:
                raise ValueError("zero_when_negative is for an export_price")
        if self.yearly_netting and (self.periods or self.import_price.market):
            raise ValueError(
                "yearly_netting needs one flat import_price; "
                "state what varies as another part, with net_metering"
            )
        if (
            self.yearly_netting
            and self.yearly_netting.surplus_price > self.import_price.adder_per_kwh
        ):
            raise ValueError("surplus_price is above the import_price that exports cancel")
        return self

    @property
    def is_netted(self) -> bool:
        return self.net_metering or self.yearly_netting is not None

    @property
    def with_periods(self) -> tuple[Self | Period, ...]:
        """Everything in it that can state an import or an export price."""
        return (self, *self.periods)

    @property
    def timetable(self) -> Timetable:
        return timetable(tuple(period.when for period in self.periods))

    def own_prices(self) -> list[MarketPrice]:
        prices = [self.import_price, self.export_price]
        for period in self.periods:
            prices += period.import_price, period.export_price
        return list(filter(None, prices))

    def check_periods(self, *, holidays: bool, has_default: bool) -> None:
        """Every period must apply at some time, and every time must have a price."""
        if not self.periods:
            return
        table = self.timetable
        reachable = table.reachable(holidays=holidays)
        for index, period in enumerate(self.periods):
            if index not in reachable:
                raise ValueError(
                    f"period {period.name!r} never applies: earlier periods take all its hours, "
                    "or it is for holidays and the tariff names none"
                )
        lacks_price = np.array([*(not period.import_price for period in self.periods), True])
        if not lacks_price[list(reachable)].any() and self.import_price != _NO_PRICE:
            raise ValueError("import_price never applies, since the periods price every hour")
        if has_default:
            return
        unpriced = lacks_price[table.period]
        for index, _, cells in table.dated:
            unpriced |= cells & lacks_price[index]
        for month, kind, slot in np.argwhere(unpriced[:, : None if holidays else HOLIDAY])[:1]:
            hour, minute = divmod(slot * table.slot_seconds // 60, 60)
            raise ValueError(
                f"no period prices {hour:02}:{minute:02} on {DAY_KINDS[kind]} in "
                f"{calendar.month_name[month + 1]}; add one, or an import_price for all other times"
            )


class PricePart(Priced):
    """A price that adds to the tariff's own, such as a grid fee or a levy."""

    name: Label

    @model_validator(mode="after")
    def _check_part(self) -> Self:
        if not ("import_price" in self.model_fields_set or self.export_price or self.periods):
            raise ValueError("a part needs import_price, export_price or periods")
        if any(period.tiers for period in self.periods):
            raise ValueError("tiers belong in the tariff's own periods, not in a part's")
        return self
