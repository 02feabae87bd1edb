"""A tariff laid over a timeline: the arrays that strategies and billing work with."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.series import PriceSeries
from stowatt.base.timeline import Bools, Floats, Ints, Timeline, local_date, midnight
from stowatt.tariffs.charges import DemandCharge, EnergyTiers, StandingCharges, Usage
from stowatt.tariffs.model import Tariff, TariffVersion
from stowatt.tariffs.monthly import Month, months_of, stretches_on
from stowatt.tariffs.price_estimates import fill_prices
from stowatt.tariffs.terms import FLAT_DEMAND, MarketPrice, Period
from stowatt.tariffs.windows import NO_PERIOD, Clock

Markets = Mapping[str, PriceSeries]


@dataclass(frozen=True, eq=False)
class Rates:
    tariff: Tariff
    zone: ZoneInfo
    timeline: Timeline
    import_per_kwh: Floats
    """Where energy has tiers, the first tier's price."""
    export_per_kwh: Floats
    estimated: Bools
    """Where a market price was absent, or the tariff has run out, and an estimate stands in."""
    demand: tuple[DemandCharge, ...]
    period_index: Ints | None = None
    """The period in which each interval starts, as an index into `periods`, or −1 for none."""
    tiers: Mapping[str, EnergyTiers] = field(default_factory=dict)
    standing: Mapping[str, StandingCharges] = field(default_factory=dict)
    """Both by month, as in `2024-01`."""

    @property
    def periods(self) -> tuple[Period, ...]:
        return tuple(period for version in self.tariff.versions for period in version.periods)

    @cached_property
    def is_linear(self) -> bool:
        """Whether the prices per kWh, and each `rate_per_kw` above `paid_for_kw`, tell all.

        They do not with tiers, a minimum charge, or a ratchet from one of these months to another.
        """
        if self.tiers or any(month.settled_in for month in self.standing.values()):
            return False
        keys = {charge.key for charge in self.demand}
        return not any(
            charge.steps or any(key in keys for key, _ in charge.looks_back)
            for charge in self.demand
        )

    def paid_for_kw(self, charge: DemandCharge, usage: Usage) -> float:
        """The peak that adds nothing to the month's charge: its own so far, or a ratchet's."""
        return charge.billed_kw(usage.peaks_kw)


def markets_for(tariff: Tariff, prices: PriceSeries | Markets | None) -> Markets:
    """Match prices to the tariff's markets. A lone series supplies a lone market."""
    needed = tariff.markets
    if isinstance(prices, PriceSeries):
        if len(needed) > 1:
            raise InputError(
                f"the tariff follows {' and '.join(needed)}; give prices for each by name"
            )
        return dict.fromkeys(needed, prices)
    for market in needed:
        if not prices or market not in prices:
            raise InputError(f"the tariff follows market {market}, but no prices were given for it")
    return {market: prices[market] for market in needed} if prices else {}


def rates_on(timeline: Timeline, tariff: Tariff, zone: ZoneInfo, markets: Markets) -> Rates:
    estimated = np.zeros(timeline.count, dtype=np.bool_)
    if tariff.valid_from and timeline.start < midnight(tariff.valid_from, zone):
        raise InputError(
            f"the tariff is valid from {tariff.valid_from}, "
            f"so it cannot price {local_date(timeline.start, zone)}"
        )
    if tariff.valid_to:
        # A horizon that outruns the tariff must not stop the planner.
        estimated[timeline.starting_in(midnight(tariff.valid_to, zone), timeline.end)] = True

    if _is_plain(tariff):
        per_kwh = _pricer(timeline, tariff.currency, markets, estimated)
        imports = per_kwh(tariff.import_price)
        exports = imports if tariff.net_metering else per_kwh(tariff.export_price)
        rate = tariff.demand_rate_per_kw
        demand = [
            DemandCharge(f"{month}/{FLAT_DEMAND}", rate, np.arange(span.start, span.stop))
            for month, _, span in (months_of(timeline, zone) if rate else ())
        ]
        return Rates(tariff, zone, timeline, imports, exports, estimated, tuple(demand))

    imports, exports = np.empty(timeline.count), np.empty(timeline.count)
    period_index = np.full(timeline.count, NO_PERIOD)
    stretches = stretches_on(timeline, tariff, zone)
    for stretch in stretches:
        span, part = stretch.span, timeline.part(stretch.span)
        if part.count:
            per_kwh = _pricer(part, tariff.currency, markets, estimated[span])
            samples = _sample_periods(part, stretch.version, zone)
            imports[span], exports[span] = _energy_prices(stretch.version, samples, per_kwh)
            period_index[span] = samples[0] + stretch.first_period * (samples[0] != NO_PERIOD)

    demand, tiers, standing = [], {}, {}
    for _, first_day, span in months_of(timeline, zone):
        month = Month(first_day, span, timeline, zone, stretches)
        demand += month.demand_charges()
        standing[month.name] = month.standing_charges()
        if energy_tiers := month.energy_tiers(period_index):
            tiers[month.name] = energy_tiers
    return Rates(
        tariff,
        zone,
        timeline,
        imports,
        exports,
        estimated,
        tuple(demand),
        period_index if any(version.periods for version in tariff.versions) else None,
        tiers,
        standing,
    )


def _is_plain(tariff: Tariff) -> bool:
    """Most sites have one price formula and one demand rate, and those need no calendar."""
    return not (
        tariff.periods
        or tariff.demand_charges
        or tariff.ratchet
        or tariff.fixed_charge
        or tariff.minimum_charge
        or tariff.replaced_by
    )


_Pricer = Callable[[MarketPrice | None], Floats]


def _pricer(timeline: Timeline, currency: str, markets: Markets, estimated: Bools) -> _Pricer:
    """A function from a formula to its prices, which marks in `estimated` what it fills in."""
    curves: dict[str, Floats] = {}

    def per_kwh(price: MarketPrice | None) -> Floats:
        if price is None or price.market is None:
            return np.full(timeline.count, price.adder_per_kwh if price else 0.0)
        series = markets.get(price.market)
        if series is None or not len(series):
            raise InputError(f"there are no prices for market {price.market}")
        expected = price.market_currency or currency
        if series.currency not in (None, expected):
            raise InputError(
                f"the prices for market {price.market} are in {series.currency}, but the tariff "
                f"expects {expected}; to convert, set market_currency and put the rate in factor"
            )
        if price.market not in curves:
            curves[price.market], absent = fill_prices(series, timeline)
            np.logical_or(estimated, absent, out=estimated)
        return price.factor * curves[price.market] + price.adder_per_kwh

    return per_kwh


def _sample_periods(timeline: Timeline, version: TariffVersion, zone: ZoneInfo) -> Ints:
    """The period of each interval (a column), in as many equal parts (rows) as its edges need."""
    if not version.periods:
        return np.full((1, timeline.count), NO_PERIOD)
    table, starts = version.timetable, timeline.local_seconds(zone)
    step = max(math.gcd(timeline.seconds, table.slot_seconds, int(np.gcd.reduce(starts))), 60)
    parts = starts + np.arange(0, timeline.seconds, step)[:, None]
    return table.period_at(Clock.at(parts, version.holidays))


def _energy_prices(
    version: TariffVersion, samples: Ints, per_kwh: _Pricer
) -> tuple[Floats, Floats]:
    """Import and export prices. An interval that spans two periods pays each for its time."""
    imports, exports = np.zeros(samples.shape[1]), np.zeros(samples.shape[1])
    for index in (np.flatnonzero(np.bincount(samples.ravel() - NO_PERIOD)) + NO_PERIOD).tolist():
        period = version if index == NO_PERIOD else version.periods[index]
        share = (samples == index).sum(axis=0) / len(samples)
        imports += share * per_kwh(period.import_price or version.import_price)
        if export_price := period.export_price or version.export_price:
            exports += share * per_kwh(export_price)
    return imports, imports if version.net_metering else exports
