"""A tariff as the site file states it."""

import calendar
from datetime import date
from itertools import combinations, pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from stowatt.base.model import Currency, Model, NonNegative
from stowatt.base.timeline import Ints
from stowatt.tariffs.price_levels import doubt_rate
from stowatt.tariffs.sources import expand
from stowatt.tariffs.terms import Demand, MarketPrice, Period, Ratchet, Recurring
from stowatt.tariffs.windows import DAY_KINDS, HOLIDAY, Holidays, Timetable, timetable

Text = Annotated[str, Field(max_length=1000)]

_NO_PRICE = MarketPrice()


class TariffVersion(Model):
    """The terms in force from one date to the next.

    `preset: NAME` or `urdb: RECORD` fills in the fields, and those given beside it take precedence.
    """

    currency: Currency
    name: Text | None = None
    source: Text | None = None
    valid_from: date | None = None
    """The first local day."""
    import_price: MarketPrice = _NO_PRICE
    """May be left out when the periods price every hour."""
    export_price: MarketPrice | None = None
    """Exports earn nothing when left out."""
    net_metering: bool = False
    """Exports earn the import price of their hour, and tiers fill with imports less exports."""
    periods: Annotated[tuple[Period, ...], Field(max_length=300)] = ()
    """Time of use. Where periods overlap, the first applies."""
    holidays: Holidays | None = None
    demand_rate_per_kw: NonNegative = 0.0
    """Charged on each month's highest interval."""
    demand_charges: Annotated[tuple[Demand, ...], Field(max_length=100)] = ()
    ratchet: Ratchet | None = None
    fixed_charge: Recurring | None = None
    minimum_charge: Recurring | None = None
    """On the whole bill: each month's, or each calendar year's if it is stated by the year."""
    unmodelled: Annotated[tuple[Text, ...], Field(max_length=100)] = ()
    """What the source states and the bill leaves out or simplifies."""

    @model_validator(mode="before")
    @classmethod
    def _from_source(cls, fields: Any) -> Any:
        return expand(fields) if isinstance(fields, dict) else fields

    @model_validator(mode="after")
    def _check_prices(self) -> Self:
        if self.net_metering and any(part.export_price for part in self._priced_parts()):
            raise ValueError("net_metering and export_price exclude each other")
        if not self.periods:
            if "import_price" not in self.model_fields_set:
                raise ValueError("a tariff needs import_price, periods, a preset or urdb")
            return self
        table = self._reachable_periods()
        for index, period in enumerate(self.periods):
            if index not in table:
                raise ValueError(
                    f"period {period.name!r} never applies: earlier periods take all its hours, "
                    "or it is for holidays and the tariff names none"
                )
        unpriced = np.array([*(not period.import_price for period in self.periods), True])[table]
        if not unpriced.any() and self.import_price != _NO_PRICE:
            raise ValueError("import_price never applies, since the periods price every hour")
        if unpriced.any() and "import_price" not in self.model_fields_set:
            month, kind, slot = np.argwhere(unpriced)[0]
            hour, minute = divmod(slot * self.timetable.slot_seconds // 60, 60)
            raise ValueError(
                f"no period prices {hour:02}:{minute:02} on {DAY_KINDS[kind]} in "
                f"{calendar.month_name[month + 1]}; add one, or an import_price for all other times"
            )
        return self

    @model_validator(mode="after")
    def _check_demand(self) -> Self:
        charges = self.all_demand_charges
        for one, other in combinations(charges, 2):
            if one.name == other.name and one.months & other.months:
                raise ValueError(f"two demand charges in one month are both named {one.name!r}")
        for name in self.ratchet.charges if self.ratchet else ():
            if all(charge.name != name for charge in charges):
                raise ValueError(f"the ratchet applies to {name!r}, which is not a demand charge")
        return self

    @property
    def timetable(self) -> Timetable:
        return timetable(tuple(period.when for period in self.periods))

    @property
    def all_demand_charges(self) -> tuple[Demand, ...]:
        if not self.demand_rate_per_kw:
            return self.demand_charges
        return (Demand(rate_per_kw=self.demand_rate_per_kw), *self.demand_charges)

    def _priced_parts(self) -> tuple[Self | Period, ...]:
        return (self, *self.periods)

    def _own_rates(self) -> list[float]:
        """Every price per kWh that the tariff states itself."""
        pairs = ((part.import_price, part.export_price) for part in self._priced_parts())
        adders = [price.adder_per_kwh for pair in pairs for price in pair if price]
        return adders + [tier.price_per_kwh for period in self.periods for tier in period.tiers]

    def _reachable_periods(self) -> Ints:
        return self.timetable.period if self.holidays else self.timetable.period[:, :HOLIDAY]


class Tariff(TariffVersion):
    """What a site pays for its grid flow. `preset: NAME` or `urdb: RECORD` fills in the fields."""

    replaced_by: Annotated[tuple[TariffVersion, ...], Field(max_length=100)] = ()
    """Later tariffs in order, each complete in itself and in force from its `valid_from`."""
    valid_to: date | None = None
    """The local day on which the last of them no longer applies."""

    @model_validator(mode="before")
    @classmethod
    def _pass_currency_on(cls, fields: Any) -> Any:
        if not isinstance(fields, dict) or not isinstance(fields.get("replaced_by"), list):
            return fields
        fields = expand(fields)
        currency = {"currency": fields["currency"]} if "currency" in fields else {}
        later = [currency | one if isinstance(one, dict) else one for one in fields["replaced_by"]]
        return {**fields, "replaced_by": later}

    @model_validator(mode="after")
    def _check_versions(self) -> Self:
        for version in self.replaced_by:
            if version.valid_from is None:
                raise ValueError("each tariff in replaced_by needs a valid_from date")
            if version.currency != self.currency:
                raise ValueError(f"a tariff in {version.currency} replaces one in {self.currency}")
        dates = [*(version.valid_from for version in self.versions), self.valid_to]
        for earlier, later in pairwise(filter(None, dates)):
            if earlier >= later:
                raise ValueError(f"validity dates must rise, but {later} follows {earlier}")
        return self

    @property
    def versions(self) -> tuple[TariffVersion, ...]:
        return (self, *self.replaced_by)

    @property
    def markets(self) -> tuple[str, ...]:
        """The markets whose prices this tariff needs."""
        markets = {
            price.market: None
            for version in self.versions
            for part in version._priced_parts()
            for price in (part.import_price, part.export_price)
            if price and price.market
        }
        return tuple(markets)

    @property
    def has_demand_charges(self) -> bool:
        return any(version.all_demand_charges for version in self.versions)

    @property
    def has_time_of_use(self) -> bool:
        """Whether some day has more than one period. Seasons and tiers alone do not count."""
        tables = (version.timetable.period for version in self.versions if version.periods)
        return any((table != table[:, :, :1]).any() for table in tables)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should be told that the bill leaves out, simplifies or may have wrong."""
        texts = [text for version in self.versions for text in version.unmodelled]
        rates = [rate for version in self.versions for rate in version._own_rates()]
        doubt = doubt_rate(max(rates, key=abs, default=0), self.currency)
        return tuple(dict.fromkeys([doubt, *texts] if doubt else texts))
