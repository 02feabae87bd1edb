"""Peaks that the span's own month or year has already paid for, before any battery ran.

The span stands for every year of the battery's life, and in those the battery meets each peak. Had
sizing kept these, it would take a yearly charge to be lost for good.
"""

from stowatt.base.timeline import Timeline, local_date
from stowatt.site import Site
from stowatt.tariffs import Rates, Usage


def without_stated_peaks(site: Site, timeline: Timeline) -> Site:
    """It keeps the `earlier_peaks` that a ratchet or a mean of months looks back on."""
    tariff, first_day = site.tariff, local_date(timeline.start, site.zone)
    charges = (charge for version in tariff.versions for charge in version.demand_charges)
    yearly = {charge.name for charge in charges if charge.per == "year"}
    month = tariff.cycle.month_of(first_day)
    kept = tuple(p for p in tariff.earlier_peaks if p.charge not in yearly and p.month < month)
    return site.model_copy(update={"tariff": tariff.model_copy(update={"earlier_peaks": kept})})


def without_own_peaks(before: Usage, rates: Rates) -> Usage:
    return before.without_charges({charge.key for charge in rates.demand})
