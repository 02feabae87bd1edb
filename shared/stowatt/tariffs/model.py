"""A tariff as the site file states it."""

from collections.abc import Iterable, Iterator
from datetime import date
from functools import cache, lru_cache
from itertools import combinations, pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from stowatt.base.errors import InputError
from stowatt.base.model import Currency, NonNegative, input_check
from stowatt.tariffs.cycle import Cycle
from stowatt.tariffs.demand_terms import Demand, EarlierPeak, Ratchet, WindowMinutes
from stowatt.tariffs.price_levels import doubt_rate
from stowatt.tariffs.prices import Priced, PricePart
from stowatt.tariffs.sources import expand
from stowatt.tariffs.terms import CalledDays, CarriedCredit, MarketPrice, Recurring
from stowatt.tariffs.windows import Called, Holidays, Window

Text = Annotated[str, Field(max_length=1000)]


def _as_share(rate: float) -> float:
    if rate >= 1:
        raise ValueError("should be a share, such as 0.19 for 19%")
    return rate


@lru_cache(maxsize=256)
def _flat_demand(rate_per_kw: float) -> Demand:
    return Demand(rate_per_kw=rate_per_kw)


def _ask_for_name(field: str, charges: Iterable[Demand]) -> str:
    names = " or ".join(dict.fromkeys(repr(charge.name) for charge in charges))
    return f"set {field} to {names}" if names else "the tariff has none"


_cycle = cache(Cycle)


class TariffVersion(Priced):
    """The terms in force from one date to the next.

    `preset: NAME` or `urdb: RECORD` fills in the fields, and those given beside it take precedence.
    """

    currency: Currency
    name: Text | None = None
    source: Text | None = None
    valid_from: date | None = None
    """The first local day."""
    parts: Annotated[tuple[PricePart, ...], Field(max_length=20)] = ()
    """Prices that add to the tariff's own, such as a grid fee. Each is a line of the bill."""
    vat_rate: Annotated[float, Field(ge=0), AfterValidator(_as_share)] = 0.0
    """Added to every price and charge, as a share: 0.19 is 19%."""
    carry_credit: CarriedCredit | None = None
    holidays: Holidays | None = None
    demand_rate_per_kw: NonNegative = 0.0
    """Charged on each month's highest interval."""
    demand_charges: Annotated[tuple[Demand, ...], Field(max_length=100)] = ()
    ratchet: Ratchet | None = None
    fixed_charge: Recurring | None = None
    minimum_charge: Recurring | None = None
    """On the whole bill: each month's, or each billing year's if it is stated by the year."""
    unmodelled: Annotated[tuple[Text, ...], Field(max_length=100)] = ()
    """What the source states and the bill leaves out or simplifies."""

    @model_validator(mode="before")
    @classmethod
    def _from_source(cls, fields: Any) -> Any:
        return expand(fields) if isinstance(fields, dict) else fields

    @input_check
    def _check_prices(self) -> Self:
        is_priced = "import_price" in self.model_fields_set or bool(self.parts)
        if not (is_priced or self.periods):
            raise ValueError("a tariff needs import_price, periods, a preset or urdb, or parts")
        self.check_periods(holidays=bool(self.holidays), has_default=is_priced)
        for part in self.parts:
            part.check_periods(holidays=bool(self.holidays), has_default=True)
        for one, other in combinations(self.parts, 2):
            if one.name == other.name:
                raise ValueError(f"two parts are both named {one.name!r}")
        if self.vat_rate and any(part.name.upper() == "VAT" for part in self.parts):
            raise ValueError("a part named VAT beside vat_rate would count the tax twice")
        if self.carry_credit and any(part.yearly_netting for part in self.all_parts):
            raise ValueError("carry_credit and yearly_netting exclude each other")
        for price in self.prices():
            if price.market_currency == self.currency and price.exchange_rate not in (None, 1):
                raise ValueError(f"exchange_rate converts {self.currency} into {self.currency}")
        return self

    @input_check
    def _check_demand(self) -> Self:
        if not (self.demand_charges or self.ratchet):
            return self
        charges = self.all_demand_charges
        for one, other in combinations(charges, 2):
            if one.name == other.name and one.months & other.months:
                raise ValueError(f"two demand charges in one month are both named {one.name!r}")
            if one.name == other.name and "year" in (one.per, other.per):
                raise ValueError(
                    f"the yearly charge {one.name!r} shares its name; list its seasons in one when"
                )
        for name in self.ratchet.charges if self.ratchet else ():
            if all(charge.name != name for charge in charges):
                raise ValueError(
                    f"the ratchet applies to {name!r}, which is not a demand charge; "
                    + _ask_for_name("its charges", charges)
                )
            if any(charge.name == name and charge.per == "year" for charge in charges):
                raise ValueError(f"a ratchet is for monthly charges, and {name!r} is per year")
        return self

    @property
    def all_demand_charges(self) -> tuple[Demand, ...]:
        if not self.demand_rate_per_kw:
            return self.demand_charges
        return (_flat_demand(self.demand_rate_per_kw), *self.demand_charges)

    @property
    def all_parts(self) -> tuple[Priced, ...]:
        """Its own prices, and then its parts."""
        return (self, *self.parts)

    def prices(self) -> list[MarketPrice]:
        """Every formula for a price per kWh."""
        prices = self.own_prices()
        for part in self.parts:
            prices += part.own_prices()
        return prices

    def windows(self) -> Iterator[Window]:
        for part in self.all_parts:
            for period in part.periods:
                yield from period.when
        for charge in self.demand_charges:
            yield from charge.when
            for weight in charge.weights:
                yield from weight.when

    def _doubts(self) -> Iterator[str]:
        """Terms that can be billed, but are hardly what was meant."""
        for price in self.prices():
            if price.may_convert_twice:
                yield (
                    f"market {price.market} is multiplied by both factor {price.factor:g} and "
                    f"exchange_rate {price.exchange_rate:g}; take the rate out of the factor"
                )
        for charge in () if self.holidays else self.demand_charges:
            if all(window.days == ("holidays",) for window in charge.when):
                yield f"demand charge {charge.name!r} is for holidays, and the tariff names none"
        if self.carry_credit and not any(
            part.is_netted or any(one.export_price for one in part.with_periods)
            for part in self.all_parts
        ):
            yield "exports earn no credit to carry; give an export_price, or net_metering"

    def _own_rates(self) -> list[float]:
        """Every price per kWh that the tariff states itself."""
        adders = [price.adder_per_kwh for price in self.prices()]
        return adders + [tier.price_per_kwh for period in self.periods for tier in period.tiers]


class Tariff(TariffVersion):
    """What a site pays for its grid flow. `preset: NAME` or `urdb: RECORD` fills in the fields."""

    replaced_by: Annotated[tuple[TariffVersion, ...], Field(max_length=100)] = ()
    """Later tariffs in order, each complete in itself and in force from its `valid_from`."""
    valid_to: date | None = None
    """The local day on which the last of them no longer applies."""
    billing_day: int = Field(default=1, ge=1, le=28)
    """The day of the month on which each billing month begins."""
    billing_year_from: int = Field(default=1, ge=1, le=12)
    """The month with which each billing year begins."""
    demand_window_minutes: WindowMinutes | None = None
    """For every demand charge without `window_minutes`. Left out, it is the meter's interval."""
    called_days: Annotated[tuple[CalledDays, ...], Field(max_length=20)] = ()
    """The dates so far, for each name that a `when` has as `called`."""
    earlier_peaks: Annotated[tuple[EarlierPeak, ...], Field(max_length=240)] = ()
    """For a ratchet, a mean of months or a yearly charge to start from."""

    @model_validator(mode="before")
    @classmethod
    def _pass_currency_on(cls, fields: Any) -> Any:
        later = fields.get("replaced_by") if isinstance(fields, dict) else None
        if not (later and isinstance(later, list)):
            return fields
        fields = expand(fields)
        currency = {"currency": fields["currency"]} if "currency" in fields else {}
        later = [currency | one if isinstance(one, dict) else one for one in fields["replaced_by"]]
        return {**fields, "replaced_by": later}

    @input_check
    def _check_versions(self) -> Self:
        for version in self.replaced_by:
            if version.valid_from is None:
                raise ValueError("each tariff in replaced_by needs a valid_from date")
            if version.currency != self.currency:
                raise ValueError(f"a tariff in {version.currency} replaces one in {self.currency}")
        dates = [version.valid_from for version in self.versions]
        for earlier, later in pairwise(filter(None, (*dates, self.valid_to))):
            if earlier >= later:
                raise ValueError(f"validity dates must rise, but {later} follows {earlier}")
        return self

    @model_validator(mode="after")
    def _check_called_days(self) -> Self:
        if not self.called_days:
            return self
        if len(self.called) < len(self.called_days):
            raise ValueError("called_days lists a name twice")
        if unused := self.called.keys() - self.callable_days:
            raise ValueError(f"called_days has {min(unused)!r}, but no when has it as called")
        return self

    @model_validator(mode="after")
    def _check_earlier_peaks(self) -> Self:
        if not self.earlier_peaks:
            return self
        charges = [charge for version in self.versions for charge in version.all_demand_charges]
        for peak in self.earlier_peaks:
            if all(charge.name != peak.charge for charge in charges):
                raise ValueError(
                    f"earlier_peaks names {peak.charge!r}, which is no demand charge; "
                    + _ask_for_name("each entry's charge", charges)
                )
        if len({(one.month, one.charge) for one in self.earlier_peaks}) < len(self.earlier_peaks):
            raise ValueError("earlier_peaks gives one charge two peaks in the same month")
        return self

    def check_exchange_rates(self) -> None:
        """Not part of the model, because a site that was stored without a rate must still open."""
        for price in self._without_exchange_rate():
            if price.factor == 1:
                raise InputError(self._ask_for_rate(price))

    def _without_exchange_rate(self) -> list[MarketPrice]:
        return [
            price
            for version in self.versions
            for price in version.prices()
            if price.market_currency and price.lacks_exchange_rate(self.currency)
        ]

    def _ask_for_rate(self, price: MarketPrice) -> str:
        ours, theirs = self.currency, price.market_currency
        return (
            f"market {price.market} is in {theirs} and the tariff in {ours}; "
            f"give exchange_rate, in {ours} per {theirs}"
        )

    @property
    def cycle(self) -> Cycle:
        return _cycle(self.billing_day, self.billing_year_from)

    @property
    def called(self) -> Called:
        return {days.name: days.dates for days in self.called_days}

    @property
    def callable_days(self) -> set[str]:
        """The names under which days can be called."""
        return {w.called for version in self.versions for w in version.windows() if w.called}

    def with_called_day(self, name: str, day: date, *, is_called: bool) -> Self:
        """Unchanged if no `when` has that name."""
        dates = set(self.called.get(name, ()))
        if name not in self.callable_days or (day in dates) == is_called:
            return self
        others = (days for days in self.called_days if days.name != name)
        own = CalledDays(name=name, dates=tuple(sorted(dates ^ {day})))
        return self.model_copy(update={"called_days": (*others, own)})

    def window_minutes(self, charge: Demand, meter_minutes: int) -> int:
        return charge.window_minutes or self.demand_window_minutes or meter_minutes

    def demand_windows(self, meter_minutes: int) -> set[int]:
        """The lengths in minutes on which its charges measure demand."""
        windows = set()
        for version in self.versions:
            if version.demand_rate_per_kw:
                windows.add(self.demand_window_minutes or meter_minutes)
            for charge in version.demand_charges:
                windows.add(self.window_minutes(charge, meter_minutes))
        return windows

    def never_applying(self, meter_minutes: int | None) -> Iterator[str]:
        """Charges and weights whose hours fall between the starts of two demand windows.

        Without `meter_minutes`, only of the charges whose window the tariff itself states.
        """
        for charge in (one for version in self.versions for one in version.demand_charges):
            if not (minutes := self.window_minutes(charge, meter_minutes or 0)):
                continue
            name = f"demand charge {charge.name!r}"
            weights = ((f"a weight of {name}", weight.when) for weight in charge.weights)
            for term, when in ((name, charge.when), *weights):
                if not any(window.holds_a_start(minutes) for window in when):
                    yield (
                        f"{term} never applies: none of its {minutes}-minute windows starts "
                        "within its hours"
                    )

    @property
    def versions(self) -> tuple[TariffVersion, ...]:
        return (self, *self.replaced_by)

    @property
    def markets(self) -> tuple[str, ...]:
        """The markets whose prices this tariff needs."""
        markets = {
            market: None
            for version in self.versions
            for price in version.prices()
            for market in (price.market, price.zero_when_negative)
            if market
        }
        return tuple(markets)

    @property
    def has_demand_charges(self) -> bool:
        return any(one.demand_rate_per_kw or one.demand_charges for one in self.versions)

    @property
    def has_time_of_use(self) -> bool:
        """Whether some day has more than one period. Seasons and tiers alone do not count."""
        parts = (part for version in self.versions for part in version.all_parts)
        return any(part.periods and part.timetable.varies_within_a_day for part in parts)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should be told that the bill leaves out, simplifies or may have wrong."""
        texts = [text for version in self.versions for text in version.unmodelled]
        texts += [
            f"{self._ask_for_rate(price)}. Until then factor {price.factor:g} is taken to hold it"
            for price in self._without_exchange_rate()
        ]
        texts += [text for version in self.versions for text in version._doubts()]
        rates = [rate for version in self.versions for rate in version._own_rates()]
        doubt = doubt_rate(max(rates, key=abs, default=0), self.currency)
        return tuple(dict.fromkeys([doubt, *texts] if doubt else texts))
