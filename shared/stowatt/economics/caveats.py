"""What a reader must be told before trusting a projection."""

from collections import Counter

from stowatt.battery.presets import BATTERY_PRESETS
from stowatt.site import Site
from stowatt.tariffs import Rates

_NEARLY_A_YEAR_DAYS = 350


def span_notes(days: float) -> list[str]:
    """A warning if `days` are too few to stand for a year."""
    span = "one day" if round(days) <= 1 else f"{days:.0f} days"
    note = f"Less than a year of data: yearly figures are scaled up from {span}, and miss seasons."
    return [note] * (days < _NEARLY_A_YEAR_DAYS)


def season_notes(rates: Rates) -> list[str]:
    """A warning for each seasonal demand charge that part of a year scales to too many months."""
    if len(rates.months) >= 12:
        return []
    seasons: dict[str, set[int]] = {}
    for charge in (one for version in rates.tariff.versions for one in version.demand_charges):
        seasons.setdefault(charge.name, set()).update(charge.months)
    billed = Counter(charge.name for charge in rates.demand if not charge.is_yearly)
    return [
        f"The demand charge {name!r} applies in {len(months)} of 12 months, but yearly figures "
        f"count its saving {counted} times, which overstates it."
        for name, months in seasons.items()
        if (counted := round(12 * billed[name] / len(rates.months))) > len(months)
    ]


def default_price_notes(site: Site, *, assumed: bool = False) -> list[str]:
    """A warning if the battery's price is `assumed`, or is its preset's."""
    battery = site.require_battery()
    listed = BATTERY_PRESETS[battery.preset].prices if battery.preset else {}
    if not (assumed or battery.price_per_kwh == listed.get("price_per_kwh", -1)):
        return []
    is_installed = site.economics.installation_cost or battery.bop_price_per_kw
    left_out = "delivery, permits and taxes"
    if not is_installed:
        left_out = f"installation, grid connection, {left_out}"
    return [
        f"The battery's price is a default, not a quote. It leaves out {left_out}, "
        "so a real system will cost more."
    ]
