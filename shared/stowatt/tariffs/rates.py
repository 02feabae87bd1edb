"""A tariff laid over a timeline: the arrays that strategies and billing work with."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from stowatt.base.errors import InputError
from stowatt.base.series import PriceSeries
from stowatt.base.timeline import Bools, Floats, Ints, Timeline, local_date, midnight
from stowatt.tariffs.charges import EnergyTiers, StandingCharges
from stowatt.tariffs.cycle import BillingMonth, months_later, months_of
from stowatt.tariffs.demand import DemandCharge
from stowatt.tariffs.demand_layout import demand_charges
from stowatt.tariffs.demand_terms import FLAT_DEMAND
from stowatt.tariffs.energy import Markets, Pricer, sample_periods
from stowatt.tariffs.layout import Layout
from stowatt.tariffs.model import Tariff
from stowatt.tariffs.monthly import energy_tiers, standing_charges
from stowatt.tariffs.settlement import Settlement
from stowatt.tariffs.terms import Period
from stowatt.tariffs.usage import Usage
from stowatt.tariffs.windows import NO_PERIOD


@dataclass(frozen=True, eq=False)
class Rates:
    """Every price and rate here includes VAT, where VAT is due on it."""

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
    parts_per_kwh: Mapping[str, Floats] = field(default_factory=dict)
    """What each of the tariff's parts has in `import_per_kwh`."""
    export_vat_per_kwh: Floats | None = None
    """The VAT in `export_per_kwh`, where exports cancel imports."""
    billed: "Rates | None" = None
    """The rates that are billed, where these only stand in for them in a plan."""

    @cached_property
    def months(self) -> tuple[BillingMonth, ...]:
        return months_of(self.timeline, self.zone, self.tariff.cycle)

    @property
    def settlements(self) -> list[Settlement]:
        return [month.settlement for month in self.standing.values() if month.settlement]

    @property
    def periods(self) -> tuple[Period, ...]:
        return tuple(period for version in self.tariff.versions for period in version.periods)

    @cached_property
    def is_linear(self) -> bool:
        """Whether the prices per kWh, and each `rate_per_kw` above `paid_for_kw`, tell all.

        They do not with tiers, a minimum charge, a yearly settlement of exports, a demand charge
        that is not simple, or a ratchet from one of these months to another.
        """
        for month in self.standing.values():
            if month.settled_in or month.settlement:
                return False
        for charge in self.demand:
            if charge.steps or not charge.is_simple:
                return False
            if charge.looks_back and dict(charge.looks_back).keys() & {c.key for c in self.demand}:
                return False
        return not self.tiers

    def paid_for_kw(self, charge: DemandCharge, usage: Usage) -> float:
        """The peak that adds nothing to the charge: its own so far, or a floor."""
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


def rates_on(
    timeline: Timeline, tariff: Tariff, zone: ZoneInfo, markets: Markets, meter_minutes: int = 0
) -> Rates:
    """Without `meter_minutes`, the timeline's intervals are taken to be the meter's."""
    estimated = np.zeros(timeline.count, dtype=np.bool_)
    if tariff.valid_from and timeline.start < midnight(tariff.valid_from, zone):
        raise InputError(
            f"the tariff is valid from {tariff.valid_from}, "
            f"so it cannot price {local_date(timeline.start, zone)}"
        )
    if tariff.valid_to:
        # A horizon that outruns the tariff must not stop the planner.
        estimated[timeline.starting_in(midnight(tariff.valid_to, zone), timeline.end)] = True

    meter_minutes = meter_minutes or timeline.minutes
    rate, window = tariff.demand_rate_per_kw, tariff.demand_window_minutes or meter_minutes
    if not _is_plain(tariff) or (rate and window > timeline.minutes):
        return _laid_out(Layout(timeline, tariff, zone, meter_minutes), markets, estimated)
    imports, exports = Pricer(timeline, tariff.currency, markets, estimated).of_part(tariff)
    demand = [
        DemandCharge(
            f"{month}/{FLAT_DEMAND}",
            rate,
            np.arange(span.start, span.stop),
            end_day=months_later(first_day, 1),
        )
        for month, first_day, span in (months_of(timeline, zone, tariff.cycle) if rate else ())
    ]
    return Rates(tariff, zone, timeline, imports, exports, estimated, tuple(demand))


def _is_plain(tariff: Tariff) -> bool:
    """Most sites have one price formula and one demand rate, and those need no calendar."""
    return not (
        tariff.periods
        or tariff.demand_charges
        or tariff.ratchet
        or tariff.fixed_charge
        or tariff.minimum_charge
        or tariff.replaced_by
        or tariff.parts
        or tariff.vat_rate
        or tariff.yearly_netting
        or tariff.carry_credit
        or tariff.earlier_peaks
    )


def _laid_out(layout: Layout, markets: Markets, estimated: Bools) -> Rates:
    timeline, tariff, zone = layout.timeline, layout.tariff, layout.zone
    months = [layout.month(month.first_day) for month in months_of(timeline, zone, tariff.cycle)]
    prices = _EnergyPrices(layout, markets, estimated)
    vat_rate = np.zeros(timeline.count)
    demand: list[DemandCharge] = []
    tiers, standing = {}, {}
    for month in months:
        vat_rate[month.span] = month.vat_rate
        demand += demand_charges(month, yearly=False)
        standing[month.name] = standing_charges(month)
        if months_tiers := energy_tiers(month, prices.period_index):
            tiers[month.name] = months_tiers
    if any(one.per == "year" for version in tariff.versions for one in version.demand_charges):
        for first_day in sorted({tariff.cycle.year_opening(month.first_day) for month in months}):
            demand += demand_charges(layout.year(first_day), yearly=True)
    export_vat, gross = prices.netted * vat_rate, 1 + vat_rate
    return Rates(
        tariff,
        zone,
        timeline,
        prices.imports * gross,
        prices.exports + export_vat,
        estimated,
        tuple(charge for charge in demand if len(charge.intervals)),
        prices.period_index if any(version.periods for version in tariff.versions) else None,
        tiers,
        standing,
        {name: per_kwh * gross for name, per_kwh in prices.parts.items()},
        export_vat if np.count_nonzero(export_vat) else None,
    )


class _EnergyPrices:
    """The sum of a tariff's own prices and its parts', without VAT."""

    def __init__(self, layout: Layout, markets: Markets, estimated: Bools) -> None:
        timeline, tariff = layout.timeline, layout.tariff
        self.imports, self.exports, self.netted = np.zeros((3, timeline.count))
        self.period_index = np.full(timeline.count, NO_PERIOD)
        self.parts: dict[str, Floats] = {}
        for stretch in layout.stretches:
            span, version = stretch.span, stretch.version
            if span.start == span.stop:
                continue
            pricer = Pricer(timeline.part(span), tariff.currency, markets, estimated[span])
            for name, part in (("", version), *((part.name, part) for part in version.parts)):
                samples = None
                if part.periods:
                    clock = layout.local_seconds[span], timeline.seconds
                    samples = sample_periods(part, *clock, version.holidays, tariff.called)
                imports, exports = pricer.of_part(part, samples)
                self.imports[span] += imports
                self.exports[span] += exports
                if part.is_netted:
                    self.netted[span] += exports
                if name:
                    self.parts.setdefault(name, np.zeros(timeline.count))[span] = imports
                elif samples is not None:
                    offset = stretch.first_period * (samples[0] != NO_PERIOD)
                    self.period_index[span] = samples[0] + offset
