"""Choose the intervals that a command works on, and take over what went before them."""

from collections.abc import Iterator
from datetime import date
from math import gcd
from operator import itemgetter

from stowatt.base.errors import InputError
from stowatt.base.series import Series, pv_on
from stowatt.base.timeline import Timeline, local_date, midnight, to_text
from stowatt.costs import NO_CARRY, Carry
from stowatt.site import Site
from stowatt.site.flows import baseline_kw
from stowatt.tariffs import NO_USAGE, Markets, Rates, Usage, bill


def shared_timeline(
    site: Site, markets: Markets, load: Series, start: date | None = None, end: date | None = None
) -> Timeline:
    """From local date `start` up to `end`, at the finest step of the prices and the load.

    A date that is left out defaults to the edge of the span that they share.
    """
    site.tariff.check_exchange_rates()
    named = {"the load": load} | {f"market {name}": prices for name, prices in markets.items()}
    starts, ends = [], []
    for name, series in named.items():
        if not len(series):
            raise InputError(f"{name} has no values")
        starts.append(series.start)
        ends.append(series.end)

    def refuse(cause: str) -> InputError:
        spans = (
            f"{name} runs from {to_text(s.start)} to {to_text(s.end)}" for name, s in named.items()
        )
        return InputError(f"{cause}: {'; '.join(spans)}")

    shared_start, shared_end = max(starts), min(ends)
    if shared_start >= shared_end:
        raise refuse("the prices and the load share no time")
    if start and end and start >= end:
        raise InputError(f"the end date {end} must be after the start date {start}")
    first = midnight(start, site.zone) if start else shared_start
    last = midnight(end, site.zone) if end else shared_end
    if not shared_start <= first < last <= shared_end:
        raise refuse(f"the data does not cover {to_text(first)} to {to_text(last)}")

    within = [series.between(first, last) for series in named.values()]
    if not len(within[0]):
        raise refuse(f"the load is missing from {to_text(first)} to {to_text(last)}")
    minutes, aligned = min(map(_shortest_interval, filter(len, within)), key=itemgetter(0))
    # A longer demand window must consist of whole intervals.
    windows = site.tariff.demand_windows(site.meter.interval_minutes)
    minutes = gcd(minutes, *[window for window in windows if window > minutes])
    first += (aligned - first) % (minutes * 60)
    timeline = Timeline.between(first, last, minutes)
    if not timeline.count:
        raise refuse("the prices and the load share less than one interval")
    return timeline


def usage_before(site: Site, markets: Markets, load: Series, timeline: Timeline) -> Usage:
    """The peaks, tiers and credit that the load before the timeline leaves to it."""
    valid_from = site.tariff.valid_from
    since = load.start if len(load) else timeline.start
    since = max(since, midnight(valid_from, site.zone)) if valid_from else since
    if (count := (timeline.start - since) // timeline.seconds) <= 0:
        return NO_USAGE
    earlier = Timeline(timeline.time_at(-count), timeline.minutes, count)
    rates = site.rates_on(earlier, markets)
    return bill(rates, baseline_kw(site, rates, load.on(earlier), pv_on(load, earlier))).usage


def carry_before(site: Site, markets: Markets, load: Series, timeline: Timeline) -> Carry:
    """The battery is taken to be new at the timeline's start, so both bills have the same past."""
    usage = usage_before(site, markets, load, timeline)
    return NO_CARRY if usage is NO_USAGE else Carry(baseline=usage, actual=usage)


def history_notes(site: Site, rates: Rates, before: Usage) -> Iterator[str]:
    """What a reader must know about the load before the span, and about the load's step."""
    if not site.tariff.has_demand_charges:
        return
    timeline, known = rates.timeline, before.peaks_kw
    if any(key in known for charge in rates.demand for key in (charge.key, *charge.remembers)):
        yield (
            f"Peaks before {local_date(timeline.start, site.zone)} count, as the load has them. "
            "The costs are what the span adds to the bill."
        )
    years = sorted({charge.end_day for charge in rates.demand if charge.is_yearly})
    if len(years) > 1:
        yield (
            f"A new billing year begins on {' and '.join(map(str, years[:-1]))}, "
            "and each year pays for its own peak."
        )
    for charge in rates.demand:
        hours = charge.year_so_far(before.year_totals)[1] + len(charge.intervals) * timeline.hours
        if charge.bands and hours < charge.year_hours:
            yield (
                f"The load covers only part of the billing year before {charge.end_day}, so its "
                "usage hours are fewer than the whole year's, and other prices may apply."
            )
    for fault in site.tariff.never_applying(site.meter.interval_minutes):
        yield f"{fault[0].upper()}{fault[1:]}."
    if rates.demand:
        first = rates.demand[0]
        if any(key not in first.with_stated(known) for key in first.remembers):
            yield (
                "The demand charge looks back on months that the load does not cover, so its "
                "first bills can be off. State their peaks in the tariff's earlier_peaks."
            )
        if (window := site.demand_window_minutes) < timeline.minutes:
            yield (
                f"Demand is billed on {window}-minute windows, but the load has {timeline.minutes}-"
                "minute intervals, so its peaks are understated."
            )


def _shortest_interval(series: Series) -> tuple[int, int]:
    """Its length in minutes, and its start."""
    index = series.minutes.argmin()
    return int(series.minutes.item(index)), int(series.starts.item(index))
